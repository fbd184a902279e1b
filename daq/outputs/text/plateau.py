"""A plateau's result, for reading in a terminal."""

from daq.monitors.plateau.result import settling_options, visit_command
from daq.outputs.text.columns import aligned, figure
from daq.records import Json, flags_of

_KINDS = {"triple": "triple point", "undetermined": "level of undetermined kind"}
_TITLES = {"maximum": "Maximum", "liquidus": "Liquidus", "mean": "Mean"}
# Label, key, format and unit. A line whose value is unknown is left out.
_LINES = (
    ("Offset from assigned", "offset_mk", "+z.3f", "mK"),
    ("Corrected R", "r_ohm", ".7f", "Ω"),
    ("W", "w", ".8f", ""),
    ("Supercool", "supercool_mk", ".1f", "mK"),
    ("Slope, 20 to 80 %", "slope_mk_per_h", "+z.3f", "mK/h"),
    ("Range, 20 to 80 %", "range_mk", ".3f", "mK"),
    ("1/F line at F = 1", "inverse_f_liquidus_c", "z.6f", "°C"),
    ("1/F slope", "inverse_f_slope_mk", "+z.3f", "mK"),
    ("Melt minus freeze", "melt_minus_freeze_mk", "+z.3f", "mK"),
    ("Noise of a reading", "noise_mk", ".3f", "mK"),
)


def plateau_text(result: Json) -> str:
    kind = _KINDS.get(result["kind"], result["kind"])
    title = f"{result['fixed_point']} {kind}, {_when(result['start'])} to {_when(result['end'])}"
    title += f" ({_length(result['duration_s'])}, {result['readings']} readings)"
    lines = [(_TITLES[result["method"]], "t90_c", "z.6f", "°C"), *_LINES]
    rows = [
        (label, format(result[key], style), unit)
        for label, key, style, unit in lines
        if result[key] is not None
    ]
    budget = result["budget"]
    rows += [(f"u({name})", figure(u, ".3f"), "mK") for name, u in budget.items() if u is not None]
    rows.append((f"U, k = {result['k']:.2f}", f"{result['expanded_mk']:.3f}", "mK"))
    text = aligned(rows, left=(0, 2)).splitlines()
    if unstated := [name for name, u in budget.items() if u is None]:
        text.append(f"Unstated, so not in U: {', '.join(unstated)}")
    if flags := [flag for flag in flags_of(result) if flag != "budget-incomplete"]:
        text.append(f"Flags: {', '.join(flags)}")
    if "ambiguous" in flags:
        text.append("This may be a bath, a furnace, a plateau's tail or another cell.")
        settling = visit_command(result) if result["cell"] else settling_options(result)
        text.append(f"If the thermometer was in the cell, say so: {settling}")
    return "\n  ".join([title, *text])


def _when(time: str | float) -> str:
    if isinstance(time, str):
        return time[:19].replace("T", " ") + " UTC" * time.endswith("Z")
    return f"{time:.0f} s"


def _length(duration_s: float) -> str:
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 7200 else f"{duration_s / 3600:.1f} h"
