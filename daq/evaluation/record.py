"""Opening the record that a path stands for, and naming a period of it."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from daq.errors import InputError
from daq.records import utc_seconds
from daq.settings.header import read_header
from daq.settings.toml import nearest
from daq.store import schema
from daq.store.reader import Period, Reader

TIME_HINT = "such as 2026-03-01 or 2026-03-01T14:30. UTC, unless it has an offset such as +01:00."
Tell = Callable[[str], None]  # takes a remark for the user


@contextmanager
def open_store(path: Path, tell: Tell) -> Iterator[Reader]:
    """The store of a station file, or a store by its own name, such as a backup."""
    header = None if _is_store(path) else read_header(path)
    store = schema.current_store(header.folder(path)) if header else path
    for earlier in schema.store_files(store.parent)[:-1] if header else ():
        tell(f"{earlier} holds earlier readings; name it in place of the station to export them")
    try:
        with Reader(store) as reader:
            if header:
                check_name(path, header.name, reader, tell)
            if (revision := reader.meta("revision")) not in reader.whole_revisions:
                tell(
                    f"Revision {revision} is unfinished, so none of it is used. Unless "
                    "`t90daq reprocess` is still at work, run it again."
                )
            yield reader
    except sqlite3.Error as error:
        raise InputError(f"{store}: {error}") from None


def parse_time(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    try:
        return utc_seconds(text.strip())
    except (ValueError, OverflowError):
        raise InputError(f"{option}: {text!r} is no time. Write one {TIME_HINT}") from None


def period_of(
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


def check_name(path: Path, name: str, reader: Reader, tell: Tell) -> None:
    """A store under another name was either renamed, or belongs to the station next door."""
    stored, reader.station = reader.station, name
    if name == stored or any(e.data.get("station") == name for e in reader.events(["started"])):
        return
    mismatch = f"{reader.path} is the record of station {stored!r}, not of {name!r}"
    for other in sorted(path.absolute().parent.glob("*.toml")):
        owner = None
        with suppress(InputError, OSError):
            owner = read_header(other)
        if owner and (owner.name, owner.folder(other)) == (stored, reader.path.parent):
            raise InputError(
                f"{mismatch}: {other.name} has the same data_dir. Give each station its own, or "
                "name the store's file in place of the station"
            )
    tell(f"{mismatch}. It is taken that the station has been renamed.")


def _is_store(path: Path) -> bool:
    # Closing a file drops this process's locks on it, so a store is not opened to find out.
    if path.suffix == ".sqlite":
        return bool(path.stat())
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"
