"""A measured R(TPW) put into a thermometer file, which otherwise stays as its owner wrote it."""

import math
import shutil
import sqlite3
import time
import tomllib
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit

from daq.errors import InputError
from daq.evaluation.record import Tell
from daq.evaluation.results import Results, serial_of
from daq.evaluation.water import ADOPTED, unstated_terms
from daq.files.writing import new_file
from daq.records import Event, Json, has_flag, utc_text
from daq.settings.chain import Chain
from daq.settings.station import Station
from daq.settings.thermometer import build_thermometer
from daq.settings.thermometer.common import at
from daq.settings.toml import nearest
from daq.store.reader import Reader
from daq.store.writer import Writer
from daq.thermometry.fixed_points import shift_mk
from daq.thermometry.thermometer import Thermometer

# Beyond this an SPRT wants annealing and a new calibration, or the cell was no water cell.
LARGEST_SHIFT_MK = 5.0


def adopt(station: Station, results: Results, waters: list[Json], force: bool, tell: Tell) -> None:
    """Put the newest of one thermometer's `waters` into its file, and record that."""
    if len(serials := list(dict.fromkeys(map(serial_of, waters)))) != 1:
        known = nearest("", serials)
        raise InputError(
            f"--adopt needs one thermometer with a water result; with --serial, {known}"
        )
    [serial], result = serials, waters[-1]
    plans = [p for p in station.plans.values() if p.serial == serial and p.channel.thermometer]
    plan = min(plans, key=lambda p: p.chain.channel != result["channel"], default=None)
    if not (
        plan and plan.channel.thermometer and plan.chain.thermometer and plan.chain.certificate
    ):
        raise InputError(f"{station.path}: no channel has a thermometer file for {serial!r}")
    path = (station.path.parent / plan.channel.thermometer).resolve()
    old, table = plan.chain.thermometer, plan.chain.certificate
    measured = _chain_behind(results.chains(result), plan.chain)
    with at(path):
        _check_adoptable(table, old, result, force)
        keys = _new_keys(table, result, measured.resistor_id, measured.resistor_cancels)
        if keys["r_tpw_ohm"] == old.r_tpw_ohm:
            raise InputError("it has the newest water value already")
        raw = path.read_bytes()
        mark = "\ufeff" if raw.startswith(b"\xef\xbb\xbf") else ""
        # Bytes that are not UTF-8, as in an old editor's comment, go back as they came.
        text = _rewritten(raw.decode("utf-8-sig", "surrogateescape"), keys)
    new = build_thermometer(tomllib.loads(text), path)

    now_s = time.time()
    backups = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    backup = next(name for name in backups if not name.exists())
    shift = shift_mk(new.r_tpw_ohm, old.r_tpw_ohm)
    message = (
        f"R(TPW) of {serial} went from {old.r_tpw_ohm:.7f} Ω to {new.r_tpw_ohm:.7f} Ω "
        f"({shift:+z.3f} mK)."
    )
    before = {key: table.get(key) for key in keys} | {"r_tpw_ohm": old.r_tpw_ohm}
    data = {
        "time": utc_text(now_s),
        "serial": serial,
        "current_ma": result["current_ma"],
        "plateau_end": result["end"],
        "shift_mk": shift,
        **keys,
        "calibration": new.calibration,
        **{f"old_{key}": value for key, value in before.items()},
        "old_calibration": old.calibration,
        "backup": backup.name,
    }
    event = Event(now_s, ADOPTED, f"channel/{plan.chain.channel}", message, data)
    _replace(path, (mark + text).encode("utf-8", "surrogateescape"), backup, results.reader, event)
    tell(f"{message}\nThe old file is {backup}. A running daemon goes on as before until a reload.")
    if unstated := _missing_terms(result, measured.resistor_name):
        tell(
            f"The file's uncertainty was not lowered, as these are unstated: {', '.join(unstated)}."
        )


def _chain_behind(chains: list[Chain], present: Chain) -> Chain:
    """The last of the settings behind a water value, whose resistor must be today's."""
    compared = chains + [present for c in chains if c.resistor_name == present.resistor_name]
    if len({(c.resistor_name, c.resistor and c.resistor.ohm) for c in compared}) != 1:
        raise InputError(
            "the standard resistor or its stated value has changed since the water plateau began, "
            "so it would not cancel in W; reprocess the water point, or measure it again"
        )
    return chains[-1]


def _replace(path: Path, content: bytes, backup: Path, reader: Reader, event: Event) -> None:
    """The file changes only once the store says so, and only by a rename."""
    with new_file(backup) as partial:
        shutil.copy2(path, partial)
    try:
        with new_file(path, overwrite=True) as draft:
            draft.write_bytes(content)
            shutil.copymode(path, draft)
            with Writer(reader.path, reader.station) as writer:
                writer.append(events=[event])
    except (sqlite3.Error, InputError):
        backup.unlink()
        raise


def _check_adoptable(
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
    if has_flag(result, "unsettled") and not force:
        raise InputError("the thermometer had not settled in the water cell; wait, or give --force")
    shift = shift_mk(result["r_ohm"], thermometer.r_tpw_ohm)
    if (abs(shift) > LARGEST_SHIFT_MK or has_flag(result, "off-point")) and not force:
        raise InputError(
            f"the water value is {shift:+.1f} mK from the one in use. Rule out an ice bath, "
            "a melted mantle, another thermometer and a shock; then give --force"
        )


def _new_keys(
    table: Mapping[str, Any], result: Json, resistor: str | None, cancelled: bool
) -> Json:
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
    if _missing_terms(result, resistor):
        # An incomplete budget may raise what the file states, but never lower or replace it.
        old_ohm = table.get("u_r_tpw_ohm")
        keys["u_r_tpw_ohm"] = None if old_ohm is None else max(old_ohm, keys["u_r_tpw_ohm"])
        keys["u_tpw_mk"] = table.get("u_tpw_mk")
    return keys


def _missing_terms(result: Json, resistor: str | None) -> list[str]:
    return [name for name in unstated_terms(result) if not (resistor and name == "resistor")]


def _rewritten(text: str, keys: Json) -> str:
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
