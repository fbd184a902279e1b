"""What `table` prints, a line at a time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from daq.outputs.text.columns import figure, padded, widths_of
from daq.outputs.text.conversions import budgeted_lines
from daq.records import Json
from daq.thermometry.real import Array
from daq.thermometry.table import Steps
from daq.thermometry.thermometer import Thermometer


def table_lines(thermometer: Thermometer, blocks: Iterable[Array], with_w: bool) -> Iterator[Json]:
    """R against t90. The uncertainty is that of the thermometer alone."""
    for t90_c in blocks:
        r_ohm = thermometer.r_ohm(t90_c)
        converted = thermometer.convert(r_ohm)
        ohm_per_k = 1000 / converted.mk_per_ohm
        numbers = {"t90_c": t90_c, "r_ohm": r_ohm, "w": converted.w, "ohm_per_k": ohm_per_k}
        if with_w:
            r_tpw_ohm = thermometer.r_tpw_ohm
            numbers |= {"w": r_ohm / r_tpw_ohm, "k_per_w": r_tpw_ohm / ohm_per_k}
        yield from budgeted_lines(numbers, converted, converted.terms)


def table_text(
    thermometer: Thermometer, steps: Steps, with_w: bool, expanded: bool
) -> Iterator[str]:
    # The two ends show how wide the columns are.
    ends_c = steps.t90_c(np.array([0.0, steps.rows - 1]))
    ends = list(table_lines(thermometer, [ends_c], with_w))
    places = max(3, 8 - round(math.log10(thermometer.r_tpw_ohm) + 0.5))
    columns = [
        ("t90 / °C", "t90_c", f"z.{steps.decimals}f"),
        ("R / Ω", "r_ohm", f".{places}f"),
        *[("W", "w", ".8f")] * (ends[0]["w"] is not None),
        *[("dt/dW / K", "k_per_w", ".3f")] * with_w,
        ("dR/dt / Ω/K", "ohm_per_k", "#.6g"),
        ("u / mK", "u_mk", ".2f"),
        *[("k", "k", ".2f"), ("U / mK", "expanded_mk", ".2f")] * expanded,
    ]
    # What holds for the whole thermometer is said once.
    unstated = None in thermometer.convert(ends[0]["r_ohm"]).terms.values()
    everywhere = dict.fromkeys([*thermometer.flags, *["budget-incomplete"] * unstated])

    def cells(line: Json) -> list[str]:
        flags = ",".join(flag for flag in line["flags"].split(",") if flag not in everywhere)
        return [*(figure(line[key], style) for _, key, style in columns), flags]

    current = f"{thermometer.current_ma:g} mA" if thermometer.current_ma else "zero power"
    title = f"Thermometer {thermometer.calibration}, {thermometer.model}, at {current}"
    yield f"{title} ({', '.join(everywhere)})\n" if everywhere else f"{title}\n"
    header = [*(heading for heading, _, _ in columns), ""]
    widths = widths_of([header, *map(cells, ends)])
    yield padded(header, widths)
    for line in table_lines(thermometer, steps.blocks(), with_w):
        yield padded(cells(line), widths, left=[len(columns)])
