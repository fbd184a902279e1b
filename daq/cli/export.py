import sys
from enum import StrEnum
from typing import Annotated, TextIO

import typer

from daq.cli.options import (
    Channels,
    From,
    Record,
    Revisions,
    To,
    open_record,
    parse_revision,
)
from daq.errors import InputError
from daq.evaluation.record import period_of
from daq.outputs.tables import export as exports
from daq.store.reader import Period
from daq.store.salvage import named


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"
    line = "line"


def export(
    station: Record,
    form: Annotated[
        Format, typer.Option("--format", help="`line` is InfluxDB's line protocol.")
    ] = Format.csv,
    channels: Channels = None,
    start: From = None,
    end: To = None,
    revision: Revisions = "newest",
    budget: Annotated[bool, typer.Option("--budget", help="Add each budget term.")] = False,
    raw: Annotated[bool, typer.Option("--raw", help="Samples instead of readings.")] = False,
    events: Annotated[bool, typer.Option("--events", help="Events instead of readings.")] = False,
) -> None:
    """Print stored readings, raw samples or events."""
    if budget + raw + events + (form is Format.line) > 1:
        raise InputError("choose one of --budget, --raw, --events and --format line")
    if events and channels:
        raise InputError("events belong to the station, so --channel does not go with --events")
    with open_record(station) as reader:
        period, chosen = (
            period_of(reader, channels, start, end),
            parse_revision(reader, revision),
        )

        def rows(part: Period) -> exports.Rows:
            if raw or events:
                return (exports.samples if raw else exports.events)(reader, part)
            return exports.readings(reader, part, chosen, budget)

        def write(part: Period, out: TextIO) -> None:
            if form is Format.line:
                exports.write_lines(reader, part, chosen, out)
            else:
                (exports.write_csv if form is Format.csv else exports.write_jsonl)(rows(part), out)

        if chosen == "newest" and not (raw or events):
            _ = reader.whole_revisions  # if these are unknown, say so once and not for each row
        if form is Format.csv:
            exports.write_csv_header(rows(period), sys.stdout)
        table = "events" if events else "cycles"
        if lost := exports.write_salvaged(reader, period, table, write, sys.stdout):
            raise InputError(
                f"{reader.path}: {named(table, zip(lost, lost, strict=True))} cannot be read, and "
                "were left out. All the rest was printed. `t90daq verify` says more."
            )
