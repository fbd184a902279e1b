"""Opening the record that a path stands for, and naming a period of it."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from daq.errors import InputError
from daq.records import utc_seconds
from daq.settings.header import Header, read_header
from daq.settings.toml import nearest
from daq.store import folder, schema, waiting
from daq.store.reader import Period, Reader

TIME_HINT = "such as 2026-03-01 or 2026-03-01T14:30. UTC, unless it has an offset such as +01:00."
Tell = Callable[[str], None]  # takes a remark for the user


def find_store(path: Path, tell: Tell) -> tuple[Path, Header | None]:
    """The store of a station file, or a store by its own name, such as a backup."""
    if _is_store(path):
        return path, None
    header = read_header(path)
    data_dir = header.folder(path)
    for earlier in schema.store_files(data_dir)[:-1]:
        tell(f"{earlier} holds earlier readings; name it in place of the station to work on them")
    for file in waiting.files(data_dir):
        tell(f"{file} holds readings that will be stored when the daemon next starts")
    return schema.current_store(data_dir), header


@contextmanager
def open_store(path: Path, tell: Tell) -> Iterator[Reader]:
    """A reader of what `find_store` finds. Damage that stops the work is bad input."""
    store, header = find_store(path, tell)
    try:
        with Reader(store, tell) as reader, _blaming_damage(reader):
            if header:
                check_name(path, header.name, reader, tell)
            _remark_on_revisions(reader, tell)
            yield reader
    except sqlite3.Error as error:
        raise folder.explained(store, error) from None


def _remark_on_revisions(reader: Reader, tell: Tell) -> None:
    try:
        whole = reader.whole_revisions
    except (sqlite3.Error, schema.UnusableStoreError) as error:
        if not schema.is_damage(error):
            raise
        tell("Which revisions were finished cannot be read. `export --revision 0` needs none.")
        return
    if (revision := reader.meta("revision")) not in whole:
        tell(
            f"Revision {revision} is unfinished, so none of it is used. Unless "
            "`t90daq reprocess` is still at work, run it again."
        )


@contextmanager
def _blaming_damage(reader: Reader) -> Iterator[None]:
    """A damaged value can fail anywhere. In a sound store the same error is ours, and stays."""
    try:
        yield
    except InputError:
        raise
    except schema.NONSENSE as error:
        from daq.store.audit import audit

        if not (verdict := audit(reader)).as_written:
            cause = "damaged; `t90daq verify` names the rows"
        elif verdict.unsealed:
            cause = "either a row without a seal is damaged, or t90daq is at fault"
        else:
            raise
        raise InputError(f"{reader.path}: {cause} ({error!r:.80})") from None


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


def is_of_station(reader: Reader, name: str) -> bool:
    """Whether a station of this name made the store, or has run on it."""
    starts = reader.events(["started"])
    return name == reader.station or any(event.data.get("station") == name for event in starts)


def check_name(path: Path, name: str, reader: Reader, tell: Tell) -> None:
    """A store under another name was either renamed, or belongs to the station next door."""
    known, stored, reader.station = is_of_station(reader, name), reader.station, name
    if known:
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
