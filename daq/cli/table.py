"""`t90daq table`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from daq.outputs.text.table import table_lines, table_text
from daq.settings.thermometer import load_thermometer
from daq.settings.thermometer.common import at
from daq.thermometry.table import table_steps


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
    with_w: Annotated[
        bool, typer.Option("--w", help="Give W and dt/dW, whatever the model.")
    ] = False,
    expanded: Annotated[
        bool, typer.Option("--expanded", help="Give the expanded uncertainty U, with its k.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line a row.")] = False,
) -> None:
    """Print a table of resistance against temperature."""
    loaded = load_thermometer(thermometer)
    with at(thermometer):
        steps = table_steps(loaded, first, last, step)
    if as_json:
        for line in table_lines(loaded, steps.blocks(), with_w):
            print(json.dumps(line, allow_nan=False))
    else:
        for text in table_text(loaded, steps, with_w, expanded):
            print(text)
