"""`t90daq convert`"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from daq.cli.read_as import ReadAs, ResistorOhm, SettleS, UResistorPpm, ValueColumn, progress_bar
from daq.errors import InputError
from daq.outputs.text.conversions import assessed, conversions_text, results
from daq.records import Json
from daq.settings.thermometer import load_thermometer
from daq.thermometry.assessment import Measurement
from daq.thermometry.thermometer import Thermometer

_OPTIONS = {"instrument": "--u-r", "immersion": "--u-t"}


def _ohms(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no number; write one such as 25.5012") from None


def convert(
    thermometer: Annotated[Path, typer.Argument(help="The thermometer's file.")],
    ohms: Annotated[
        list[float] | None,
        typer.Argument(
            metavar="OHM", parser=_ohms, help="Resistances at the certificate's current."
        ),
    ] = None,
    u_r: Annotated[
        float | None, typer.Option(metavar="OHM", help="The standard uncertainty of each.")
    ] = None,
    u_t: Annotated[
        float | None,
        typer.Option(metavar="K", help="That of the sensor's temperature: immersion and the like."),
    ] = None,
    budget: Annotated[
        bool, typer.Option("--budget", help="Show the budget, quantity by quantity.")
    ] = False,
    monte_carlo: Annotated[
        bool, typer.Option("--monte-carlo", help="Check it as in GUM Supplement 1.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line for each.")] = False,
    path: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="Convert a log instead.")
    ] = None,
    column: ValueColumn = None,
    channel: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Only this channel of several.", rich_help_panel="Reading a log"
        ),
    ] = None,
    resistor_ohm: ResistorOhm = None,
    u_resistor_ppm: UResistorPpm = None,
    settle_s: SettleS = 0.0,
    read_as: ReadAs = None,
) -> None:
    """Turn resistances into temperatures, each with its uncertainty budget."""
    for name, u in ("--u-r", u_r), ("--u-t", u_t):
        if u is not None and not 0 <= u < 1e6:
            raise InputError(f"{name} should be 0 or more, and below a million, not {u:g}")
    loaded = load_thermometer(thermometer)
    for warning in loaded.warnings:
        print(warning, file=sys.stderr)
    if path is not None:
        if ohms or budget or monte_carlo:
            raise InputError("--input takes no resistances beside it, --budget or --monte-carlo")
        # Imported here, since one value should not wait for the readers of tables to load.
        from daq.evaluation.log_conversions import LogConversion
        from daq.evaluation.logs import LogOptions
        from daq.outputs.tables.conversions import write_conversion

        # Where the results scroll by on the same screen, they show the progress themselves.
        with progress_bar(path, wanted=not sys.stdout.isatty()) as progress:
            options = LogOptions(
                column=column,
                channel=channel,
                resistor_ohm=resistor_ohm,
                u_resistor_ppm=u_resistor_ppm,
                settle_s=settle_s,
                read_as=read_as,
                progress=progress,
            )
            conversion = LogConversion(loaded, path, options, u_r_ohm=u_r, u_t_k=u_t)
            statuses = write_conversion(conversion, sys.stdout, as_json)
        _count_faults(path, statuses)
        return
    if not ohms:
        raise InputError("give resistances in ohms, or a log with --input")
    if any([column, channel, resistor_ohm, u_resistor_ppm, settle_s, read_as]):
        raise InputError("the options for reading a log need --input")
    if not np.isfinite(ohms).all():
        raise InputError("a resistance should be a finite number")
    lines = [
        assessed(loaded, line, Measurement(line["r_ohm"], u_r, u_t), budget, monte_carlo)
        for line in results(loaded, u_r, u_t, np.array(ohms))
    ]
    if as_json:
        print("\n".join(json.dumps(line, allow_nan=False) for line in lines))
    else:
        print(conversions_text(lines))
        _explain(loaded, lines)


def _count_faults(path: Path, statuses: Counter[str]) -> None:
    if faults := {status: count for status, count in statuses.items() if status != "ok"}:
        listed = ", ".join(f"{count:,} {status}" for status, count in faults.items())
        share = f"{sum(faults.values()):,} of {statuses.total():,}"
        sys.stdout.flush()
        print(f"{path}: no temperature in {share}: {listed}", file=sys.stderr)


def _explain(thermometer: Thermometer, lines: list[Json]) -> None:
    notes = []
    keys = thermometer.keys | _OPTIONS
    unstated = {t: keys[t] for line in lines for t, u in line["budget"].items() if u is None}
    if unstated:
        notes.append(f"Unstated: {'; '.join(f'{t} ({key})' for t, key in unstated.items())}.")
    if any(line["t90_c"] is None for line in lines):
        low, *_, high = thermometer.layout.edges_ohm
        notes.append(f"There are temperatures only from {low:.6g} to {high:.6g} Ω.")
    sys.stdout.flush()
    for note in notes:
        print(note, file=sys.stderr)
