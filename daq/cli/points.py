"""`t90daq points`"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, From, Record, Reevaluate, To, note, open_record
from daq.cli.read_as import ReadAs
from daq.errors import InputError
from daq.evaluation import declaring
from daq.evaluation.log_results import from_log
from daq.evaluation.plateaus import results_of
from daq.evaluation.points import missed_levels, point_rows
from daq.evaluation.record import parse_time
from daq.evaluation.replay import chosen_watches
from daq.outputs.tables.points import write_csv
from daq.settings.station import load_station
from daq.store.reader import Period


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

    period = Period((), parse_time(start, "--from"), parse_time(end, "--to"))
    if log:
        settings = load_station(station)
        events = from_log(log, read_as, settings, chosen_watches(settings, baths, cells), period)
    else:
        with open_record(station) as reader:
            today = load_station(station) if reevaluate else None
            results = results_of(reader, period, note, today, baths, cells)
            events = [*results.all, *results.missed]
    if not (rows := point_rows(events, note, period, sources, serial)):
        lack = f"{log or station}: there is no point{' in this period' * bool(start or end)}"
        raise InputError("\n".join([lack, *missed_levels(events, period, sources)]))
    for level in missed_levels(events, period, sources):
        note(level)
    if as_json:
        print(json.dumps({"points": rows}, allow_nan=False))
    else:
        write_csv(rows, sys.stdout)
