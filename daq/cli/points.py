"""`t90daq points`"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, From, Record, Reevaluate, To, note, open_record
from daq.cli.read_as import ReadAs, ResistorOhm, SettleS, UResistorPpm, ValueColumn, progress_bar
from daq.errors import InputError
from daq.evaluation import declaring
from daq.evaluation.log_results import as_logged, from_log, text_as_logged
from daq.evaluation.logs import LogOptions
from daq.evaluation.plateaus import results_of
from daq.evaluation.points import missed_levels, point_rows
from daq.evaluation.record import parse_time
from daq.evaluation.replay import chosen_watches
from daq.files.times import Clock
from daq.outputs.tables.points import write_csv
from daq.settings.station import load_station
from daq.store.reader import EVERYTHING, Period


def points(
    station: Record,
    start: From = None,
    end: To = None,
    bath: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this bath. May be repeated.")
    ] = None,
    cell: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this cell. May be repeated.")
    ] = None,
    serial: Annotated[str | None, typer.Option(metavar="S", help="Only this thermometer.")] = None,
    reevaluate: Reevaluate = False,
    log: Annotated[
        Path | None,
        typer.Option("--input", metavar="FILE", help="Evaluate the baths on this log of readings."),
    ] = None,
    void: Annotated[
        str | None, typer.Option(metavar="TIME", help="Withdraw the point of this time.")
    ] = None,
    why: Annotated[
        str | None, typer.Option("--note", metavar="WHY", help="The reason for --void.")
    ] = None,
    as_json: AsJson = False,
    column: ValueColumn = None,
    resistor_ohm: ResistorOhm = None,
    u_resistor_ppm: UResistorPpm = None,
    settle_s: SettleS = 0.0,
    read_as: ReadAs = None,
) -> None:
    """Print the calibration points of baths and plateaus, as a table that `fit` reads."""
    baths, cells = bath or [], cell or []
    sources = [*(f"bath/{name}" for name in baths), *(f"cell/{name}" for name in cells)]
    if (void_s := parse_time(void, "--void")) is not None:
        if log or reevaluate or start or end:
            raise InputError("--void does not go with --input, --reevaluate, --from or --to")
        decide = declaring.voiding_point(void_s, serial, sources, why)
        event = declaring.record(load_station(station), decide, note).stored[0]
        print(json.dumps(dict(event.data)) if as_json else event.message)
        return
    if why is not None:
        raise InputError("--note goes with --void")

    period = EVERYTHING
    clock: Clock | None = "utc"
    if log:
        settings = load_station(station)
        watches = chosen_watches(settings, baths, cells)
        with progress_bar(log) as progress:
            options = LogOptions(
                column=column,
                resistor_ohm=resistor_ohm,
                u_resistor_ppm=u_resistor_ppm,
                settle_s=settle_s,
                read_as=read_as,
                progress=progress,
            )
            events, clock = from_log(log, options, settings, watches, start, end)
        found = point_rows(
            events, lambda text: note(text_as_logged(text, clock)), period, sources, serial
        )
    elif any([column, resistor_ohm, u_resistor_ppm, settle_s]):
        raise InputError("the options for reading a log need --input")
    else:
        period = Period((), parse_time(start, "--from"), parse_time(end, "--to"))
        with open_record(station) as reader:
            today = load_station(station) if reevaluate else None
            results = results_of(reader, period, note, today, baths, cells)
            events = [*results.all, *results.missed]
            found = point_rows(events, note, period, sources, serial, results)
    missed = [text_as_logged(level, clock) for level in missed_levels(events, period, sources)]
    if not (rows := [as_logged(row, clock) for row in found]):
        lack = f"{log or station}: there is no point{' in this period' * bool(start or end)}"
        raise InputError("\n".join([lack, *missed]))
    for level in missed:
        note(level)
    if as_json:
        print(json.dumps({"points": rows}, allow_nan=False))
    else:
        write_csv(rows, sys.stdout)
