"""A measured R(TPW) put into a thermometer file, which otherwise stays as its owner wrote it."""

import math
from collections.abc import Mapping
from typing import Any

from daq.errors import InputError
from daq.evaluation.water import unstated_terms
from daq.records import Json
from daq.thermometry.fixed_points import shift_mk
from daq.thermometry.thermometer import Thermometer

# Beyond this an SPRT wants annealing and a new calibration, or the cell was no water cell.
LARGEST_SHIFT_MK = 5.0


def check_adoptable(
    table: Mapping[str, Any], thermometer: Thermometer, result: Json, force: bool
) -> None:
    if "range" not in table:
        raise InputError(f"the model {thermometer.model} has no r_tpw_ohm; fit it again instead")
    measured_ma = result["current_ma"]
    if abs(measured_ma - thermometer.current_ma) > 0.01 * thermometer.current_ma:
        raise InputError(
            f"its certificate is for {thermometer.current_ma:g} mA, but the water value is for "
            f"{measured_ma:g} mA; the difference in self-heating would go into every reading"
        )
    shift = shift_mk(result["r_ohm"], thermometer.r_tpw_ohm)
    if abs(shift) > LARGEST_SHIFT_MK and not force:
        raise InputError(
            f"the water value is {shift:+.1f} mK from the one in use. Rule out an ice bath, "
            "a melted mantle, another thermometer and a shock; then give --force"
        )


def new_keys(table: Mapping[str, Any], result: Json, resistor: str | None, cancelled: bool) -> Json:
    """The keys about R(TPW) with their new values, None for one that has to go.

    `resistor` is the one that the water value was measured against. `cancelled` says that the
    result's budget had only that resistor's instability, and not its value.
    """
    budget, ohm_per_mk = result["budget"], result["u_r_ohm"] / result["u_r_mk"]
    # From now on the resistor's value cancels in W, so it is no part of this uncertainty.
    value_mk = (budget.get("resistor") or 0.0) if resistor and not cancelled else 0.0
    u_ohm = math.sqrt(max(result["u_r_mk"] ** 2 - value_mk**2, 0.0)) * ohm_per_mk
    keys: Json = {
        "r_tpw_ohm": float(f"{result['r_ohm']:.10g}"),
        "u_r_tpw_ohm": float(f"{u_ohm:.3g}"),
        "u_tpw_mk": None,  # the cell's terms are in u_r_tpw_ohm
        "r_tpw_resistor": resistor,
    }
    if missing_terms(result, resistor):
        # An incomplete budget may raise what the file states, but never lower or replace it.
        old_ohm = table.get("u_r_tpw_ohm")
        keys["u_r_tpw_ohm"] = None if old_ohm is None else max(old_ohm, keys["u_r_tpw_ohm"])
        keys["u_tpw_mk"] = table.get("u_tpw_mk")
    return keys


def missing_terms(result: Json, resistor: str | None) -> list[str]:
    return [name for name in unstated_terms(result) if not (resistor and name == "resistor")]


def rewritten(text: str, keys: Json) -> str:
    import tomlkit

    try:
        document = tomlkit.parse(text)
    except ValueError:
        raise InputError("it is not plain TOML, so it has to be edited by hand") from None
    for key, value in keys.items():
        if value is None:
            document.pop(key, None)
        elif document.get(key) != value:
            document[key] = value
    changed = tomlkit.dumps(document)
    return changed.replace("\r\n", "\n").replace("\n", "\r\n") if "\r\n" in text else changed
