"""`t90daq table`"""

import json
import math
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from daq.errors import InputError
from daq.outputs.text.conversions import table_lines, table_text
from daq.settings.thermometer import load_thermometer

MAX_ROWS = 200_000
_USUAL_ROWS = 120
_STEPS_K = (0.01, 0.1, 1.0, 2.0, 5.0, 10.0, 20.0)


def table(
    thermometer: Annotated[Path, typer.Argument(help="The thermometer's file.")],
    first: Annotated[
        float | None,
        typer.Option("--from", metavar="°C", help="By default, where its span starts."),
    ] = None,
    last: Annotated[
        float | None, typer.Option("--to", metavar="°C", help="By default, where its span ends.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="K", help="By default, a round one for two pages.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line a row.")] = False,
) -> None:
    """Print a table of resistance against temperature."""
    loaded = load_thermometer(thermometer)
    low = loaded.span_c[0] if first is None else first
    high = loaded.span_c[1] if last is None else last
    if np.isnan(loaded.r_ohm([low, high])).any():
        start, *_, end = loaded.layout.edges_c
        raise InputError(f"{thermometer} has resistances only from {start:.6g} to {end:.6g} °C")
    if high < low:
        raise InputError(f"the table would start at {low:g} °C, above its end at {high:g} °C")
    if step is None:
        step = next(size for size in _STEPS_K if (high - low) / size <= _USUAL_ROWS)
    if not 1e-6 <= step < 1e4 or (high - low) / step > MAX_ROWS:
        raise InputError(f"--step should be above 0 and make at most {MAX_ROWS:,} rows")
    if first is None:
        low = min(math.ceil(low / step - 1e-9) * step, high)
    decimals = max(_decimals(step), _decimals(low))
    t90_c = (low + step * np.arange(int((high - low) / step + 1e-9) + 1)).round(decimals)
    lines = table_lines(loaded, t90_c)
    if as_json:
        print("\n".join(json.dumps(line, allow_nan=False) for line in lines))
    else:
        print(table_text(loaded, lines, decimals))


def _decimals(value: float) -> int:
    return max(0, -int(Decimal(f"{value:.9f}").normalize().as_tuple().exponent))
