"""Arguments and options that several commands share."""

import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from daq.records import utc_seconds
from daq.settings.header import read_header
from daq.settings.toml import nearest
from daq.store import schema
from daq.store.reader import Period, Reader, Revision

_TIME = "such as 2026-03-01 or 2026-03-01T14:30. UTC, unless it ends in an offset such as +01:00."

StationFile = Annotated[Path, typer.Argument(metavar="STATION", help="The station file.")]
Record = Annotated[
    Path, typer.Argument(metavar="STATION", help="The station file, or a store's .sqlite file.")
]
Channels = Annotated[
    list[str] | None, typer.Option("--channel", help="Only this channel. May be repeated.")
]
From = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help=f"From this time, {_TIME}")
]
To = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="Until just before this time.")
]
Revisions = Annotated[
    str, typer.Option(help="`newest`, `all`, or a number; 0 is the readings as first stored.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Reevaluate = Annotated[
    bool,
    typer.Option(
        "--reevaluate",
        help="Work the results out again, from the newest revision of the stored readings and "
        "with the station's present settings for its baths and cells.",
    ),
]


def parse_time(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    try:
        return utc_seconds(text.strip())
    except (ValueError, OverflowError):
        raise InputError(f"{option}: {text!r} is no time. Write one {_TIME}") from None


def parse_period(
    reader: Reader, channels: Sequence[str] | None, start: str | None, end: str | None
) -> Period:
    known = list(reader.channels())
    for channel in channels or ():
        if channel not in known:
            raise InputError(
                f"--channel: nothing is stored of {channel!r}; {nearest(channel, known)}"
            )
    from_s, to_s = parse_time(start, "--from"), parse_time(end, "--to")
    if from_s is not None and to_s is not None and from_s >= to_s:
        raise InputError(f"--from {start} is not before --to {end}")
    return Period(tuple(channels or ()), from_s, to_s)


def parse_revision(reader: Reader, text: str) -> Revision:
    known: dict[str, Revision] = {"newest": "newest", "all": "all"}
    known |= {str(number): number for number in range(reader.meta("revision") + 1)}
    if text not in known:
        raise InputError(f"--revision: there is no {text!r}; choose from {', '.join(known)}")
    return known[text]


@contextmanager
def open_record(path: Path) -> Iterator[Reader]:
    """The store of a station file, or a store by its own name, such as a backup."""
    store, name = path, None
    if not _is_store(path):
        header = read_header(path)
        store, name = schema.current_store(header.folder(path)), header.name
        for earlier in schema.store_files(store.parent)[:-1]:
            note(
                f"{earlier} holds earlier readings; name it in place of the station to export them"
            )
    try:
        with Reader(store) as reader:
            reader.station = name or reader.station
            yield reader
    except sqlite3.Error as error:
        raise InputError(f"{store}: {error}") from None


def note(message: str) -> None:
    print(message, file=sys.stderr)


def _is_store(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix == ".sqlite" or file.read(15) == b"SQLite format 3"
