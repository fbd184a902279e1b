"""What `convert` prints."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from daq.outputs.text.columns import aligned, figure
from daq.records import Json
from daq.thermometry.assessment import Measurement, budget_rows, monte_carlo
from daq.thermometry.budget import combine
from daq.thermometry.real import Array, Real
from daq.thermometry.thermometer import Conversion, Thermometer

_NO_TEMPERATURE: Json = {
    **dict.fromkeys(("t90_c", "u_mk", "k", "expanded_mk", "dof", "w")),
    "status": "out-of-range",
    "flags": "",
}


def results(
    thermometer: Thermometer, u_r_ohm: float | None, u_t_k: float | None, r_ohm: Array
) -> list[Json]:
    """A line for each resistance."""
    converted = thermometer.convert(r_ohm)
    numbers = {"r_ohm": r_ohm, "t90_c": converted.t90_c, "w": converted.w}
    return budgeted_lines(numbers, converted, budget_terms(converted, u_r_ohm, u_t_k))


def budget_terms(
    converted: Conversion, u_r_ohm: float | None, u_t_k: float | None
) -> dict[str, Real | None]:
    """The thermometer's terms, with the user's two uncertainties under the daemon's names."""
    return {
        "instrument": None if u_r_ohm is None else u_r_ohm * converted.mk_per_ohm,
        **converted.terms,
        "immersion": None if u_t_k is None else 1000 * u_t_k,
    }


def budgeted_lines(
    numbers: Json, converted: Conversion, terms: dict[str, Real | None]
) -> list[Json]:
    """A line for each row of the columns `numbers`, with its budget, total and flags."""
    u_mk, dof, k = combine(terms, converted.dof)
    numbers = numbers | {"u_mk": u_mk, "k": k, "expanded_mk": k * u_mk, "dof": dof}
    length = len(numbers["r_ohm"])
    lines = []
    for line, budget, raised in zip(
        *(_rows(columns, length) for columns in (numbers, terms, converted.flags)), strict=True
    ):
        if line["t90_c"] is None:
            lines.append(line | _NO_TEMPERATURE | {"budget": {}})
            continue
        unstated = [u is None for u in budget.values()]
        if all(unstated):
            line |= dict.fromkeys(("u_mk", "k", "expanded_mk"))
        raised["budget-incomplete"] = raised.get("budget-incomplete") or any(unstated)
        flags = ",".join(flag for flag, up in raised.items() if up)
        lines.append(line | {"status": "ok", "flags": flags, "budget": budget})
    return lines


def _rows(columns: dict[str, Any], length: int) -> list[Json]:
    """With None for what is not finite."""
    lists = []
    for values in columns.values():
        column = np.broadcast_to(math.nan if values is None else values, length)
        lists.append(np.where(np.isfinite(column), column, np.array(None)).tolist())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def assessed(
    thermometer: Thermometer, line: Json, measurement: Measurement, budget: bool, simulate: bool
) -> Json:
    """`line` with its budget's rows and its Monte Carlo check, as asked for."""
    known = line["t90_c"] is not None
    more: Json = {}
    if budget:
        rows = budget_rows(thermometer, measurement) if known else []
        more["quantities"] = [row._asdict() for row in rows]
    if simulate:
        result = monte_carlo(thermometer, measurement) if known else None
        # Uncertainties of tens of percent can throw trials off the curve.
        sound = result is not None and all(map(math.isfinite, result))
        more["monte_carlo"] = result._asdict() if result and sound else None
    return line | more


def conversions_text(lines: Sequence[Json]) -> str:
    if "quantities" not in lines[0] and "monte_carlo" not in lines[0]:
        return _summary(lines)
    parts = []
    for line in lines:
        parts.append(_summary([line]))
        if line.get("quantities"):
            parts.append(_budget(line))
        if "monte_carlo" in line and line["t90_c"] is not None:
            parts.append(_monte_carlo(line))
    return "\n\n".join(parts)


def _summary(lines: Sequence[Json]) -> str:
    rows = [
        (
            figure(line["r_ohm"], ".12g"),
            figure(line["t90_c"], "z.6f"),
            *(figure(line[name], ".2f") for name in ("u_mk", "k", "expanded_mk")),
            line["flags"] if line["status"] == "ok" else line["status"],
        )
        for line in lines
    ]
    return aligned([("R / Ω", "t90 / °C", "u / mK", "k", "U / mK", "flags"), *rows], left=[5])


def _budget(line: Json) -> str:
    rows = [
        ("quantity", "value", "u", "unit", "sensitivity / mK per unit", "contribution / mK", "dof")
    ]
    for row in line["quantities"]:
        signed = row["quantity"] == "correlations"
        rows.append(
            (
                row["quantity"],
                figure(row["value"], ".10g", ""),
                figure(row["u"], ".3g", "" if signed else "unstated"),
                row["unit"],
                figure(row["mk_per_unit"], ".6g", ""),
                figure(row["contribution_mk"], "+.3f" if signed else ".3f"),
                "" if row["u"] is None else figure(row["dof"], ".1f", "inf"),
            )
        )
    total = figure(line["u_mk"], ".3f"), figure(line["dof"], ".1f", "inf")
    rows.append(("t90", f"{line['t90_c']:z.6f}", "", "°C", "", *total))
    return aligned(rows, left=[0, 3])


def _monte_carlo(line: Json) -> str:
    if (result := line["monte_carlo"]) is None:
        return "Monte Carlo: some trials have no temperature, so the uncertainties are too large."
    low_mk, high_mk = (1000 * (result[end] - line["t90_c"]) for end in ("low_c", "high_c"))
    against = f" ({100 * (result['u_mk'] / line['u_mk'] - 1):+.1f} %)" if line["u_mk"] else ""
    return (
        f"Monte Carlo, {result['trials']:,} trials: u = {result['u_mk']:.3f} mK{against}; "
        f"95.45 % lie from {low_mk:+.2f} to {high_mk:+.2f} mK"
    )
