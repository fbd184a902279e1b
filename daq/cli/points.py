"""`t90daq points`"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, From, Record, Reevaluate, To, note, open_record, parse_time
from daq.cli.read_as import ReadAs
from daq.errors import InputError
from daq.evaluation.log_results import from_log
from daq.evaluation.replay import from_store, subjects
from daq.outputs.tables.points import KINDS, is_outdated, point_rows, write_csv
from daq.records import Json, utc_text
from daq.settings.station import load_station
from daq.settings.toml import nearest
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
    as_json: AsJson = False,
    read_as: ReadAs = None,
) -> None:
    """Print the calibration points of baths and plateaus, as a table that `fit` reads."""
    baths, cells = bath or [], cell or []
    period = Period((), parse_time(start, "--from"), parse_time(end, "--to"))
    outdated = set()
    if log:
        settings = load_station(station)
        events = from_log(log, read_as, settings, subjects(settings, baths, cells), period)
    else:
        with open_record(station) as reader:
            if reevaluate:
                events = from_store(reader, subjects(load_station(station), baths, cells), period)
            else:
                # Without an end, as the water point that belongs to a plateau may come later.
                events = list(reader.events(KINDS, period._replace(to_s=None)))
                stale = (event for event in events if is_outdated(reader, event.data))
                outdated = {(event.source, event.data["end"]) for event in stale}
    rows = [row for row in point_rows(events) if _is_within(row, period)]
    sources = [*(f"bath/{name}" for name in baths), *(f"cell/{name}" for name in cells)]
    rows = _select(_select(rows, "source", sources), "serial", [serial] if serial else [])
    if not rows:
        raise InputError(
            f"{log or station}: there is no point{' in this period' * bool(start or end)}"
        )
    for row in rows:
        if (row["source"], row["time"]) in outdated:
            row["flags"] = f"{row['flags']},reprocessed".lstrip(",")
    if as_json:
        print(json.dumps({"points": rows}, allow_nan=False))
    else:
        write_csv(rows, sys.stdout)
    _warn(rows)


def _is_within(row: Json, period: Period) -> bool:
    after = period.from_s is None or row["time"] >= utc_text(period.from_s)
    return after and (period.to_s is None or row["time"] < utc_text(period.to_s))


def _select(rows: list[Json], key: str, wanted: list[str]) -> list[Json]:
    known = list(dict.fromkeys(row[key] for row in rows))
    for name in wanted:
        if known and name not in known:
            raise InputError(f"there is no point of {name!r}; {nearest(name, known)}")
    return [row for row in rows if not wanted or row[key] in wanted]


def _warn(rows: list[Json]) -> None:
    """`fit` does not read the flags, so this is where they are seen."""
    counts = Counter(flag for row in rows for flag in row["flags"].split(",") if flag)
    del counts["uncalibrated"]
    for flag, count in counts.items():
        advice = ": use --reevaluate for their newest values" if flag == "reprocessed" else ""
        note(f"{count} of {len(rows)} points are flagged {flag}{advice}")
