"""The store's tables, and the files that hold them. docs/store.md describes the format."""

import re
import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

from daq.errors import InputError
from daq.store.connecting import error_code

APPLICATION_ID = int.from_bytes(b"t90d")
VERSION = 1
# What using a damaged value may raise.
NONSENSE = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, struct.error
_TYPES = {"INTEGER": int, "REAL": float, "TEXT": str, "BLOB": bytes, "": object}

TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID;
CREATE TABLE channels (name TEXT PRIMARY KEY, seq INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE settings (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
CREATE TABLE term_lists (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY,
    channel TEXT NOT NULL,
    seq INTEGER NOT NULL,
    time_us INTEGER NOT NULL,
    clock_steps_s REAL NOT NULL,
    start_s REAL NOT NULL,
    status TEXT NOT NULL,
    detail TEXT NOT NULL,
    samples BLOB NOT NULL
);
CREATE INDEX cycles_by_time ON cycles (channel, time_us);
CREATE TABLE readings (
    cycle INTEGER NOT NULL REFERENCES cycles,
    revision INTEGER NOT NULL,
    settings INTEGER NOT NULL REFERENCES settings,
    status TEXT NOT NULL,
    flags TEXT NOT NULL,
    t90_c REAL,
    u_mk REAL,
    k REAL,
    r_ohm REAL,
    current_ma REAL,
    w REAL,
    self_heating_mk REAL,
    cell TEXT,
    hydrostatic_mk REAL,
    calibration TEXT,
    u_noise_ohm REAL,
    u_systematic_ohm REAL,
    term_list INTEGER NOT NULL REFERENCES term_lists,
    terms_mk BLOB NOT NULL,
    PRIMARY KEY (cycle, revision)
) WITHOUT ROWID;
CREATE TABLE overview (
    channel TEXT NOT NULL,
    width_us INTEGER NOT NULL,
    start_us INTEGER NOT NULL,
    first_us INTEGER NOT NULL,
    last_us INTEGER NOT NULL,
    readings INTEGER NOT NULL,
    faults INTEGER NOT NULL,
    t90_c_count INTEGER NOT NULL,
    t90_c_sum REAL,
    t90_c_min REAL,
    t90_c_max REAL,
    expanded_mk REAL,
    r_ohm_count INTEGER NOT NULL,
    r_ohm_sum REAL,
    r_ohm_min REAL,
    r_ohm_max REAL,
    variance_ohm2 REAL,
    PRIMARY KEY (channel, width_us, start_us)
) WITHOUT ROWID;
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    time_us INTEGER NOT NULL,
    kind TEXT NOT NULL,
    source TEXT NOT NULL,
    message TEXT NOT NULL,
    data TEXT NOT NULL
);
CREATE INDEX events_by_kind ON events (kind, time_us);
CREATE TABLE snapshots (monitor TEXT PRIMARY KEY, cycle INTEGER NOT NULL, json TEXT NOT NULL);
"""


class UnusableStoreError(InputError):
    """The file is damaged, or not a store that this release understands. Leave it alone."""


def store_files(data_dir: Path) -> list[Path]:
    """Oldest first. There is more than one only after a store became unusable."""
    return sorted(filter(is_store_name, data_dir.glob("store*.sqlite")), key=_number)


def is_store_name(path: Path) -> bool:
    """Three digits at most, so that a copy with a date in its name is not taken for one."""
    return bool(re.fullmatch(r"store(-[0-9]{1,3})?\.sqlite", path.name))


def current_store(data_dir: Path) -> Path:
    return (store_files(data_dir) or [data_dir / "store.sqlite"])[-1]


def successor(path: Path) -> Path:
    return path.with_stem(f"store-{_number(path) + 1}")


@cache
def columns() -> dict[str, dict[str, type]]:
    """Each table's columns, with their types."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(TABLES)
        return {
            table: {row[1]: _TYPES[row[2]] for row in db.execute(f"PRAGMA table_info({table})")}
            for table in re.findall(r"CREATE TABLE (\w+)", TABLES)
        }


def changed_tables(db: sqlite3.Connection, among: Collection[str] = ()) -> list[str]:
    """Those that have gone, or have other columns than they were made with."""
    return [
        table
        for table in among or columns()
        if [row[1] for row in db.execute(f"PRAGMA table_info({table})")] != list(columns()[table])
    ]


def is_blank(db: sqlite3.Connection, path: Path) -> bool:
    """True for a new file and false for a store of this version. Anything else is refused."""
    with decoding(path):
        application, version, tables = db.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    if not (application or version or tables):
        return True
    if application != APPLICATION_ID:
        raise UnusableStoreError(f"{path}: not a t90daq store")
    if version != VERSION:
        raise UnusableStoreError(
            f"{path}: written by a newer t90daq (format {version}; this release knows {VERSION})"
        )
    return False


def is_damage(error: BaseException) -> bool:
    """Whether the file itself is at fault, so that trying again cannot help."""
    code = error_code(error)
    # Python raises these itself, without a code, for text that is no longer UTF-8.
    if not code and isinstance(error, UnicodeDecodeError | sqlite3.OperationalError):
        return "decode" in str(error)
    # Any other error in a statement is ours, or that of an SQLite which lacks something.
    return (
        isinstance(error, UnusableStoreError)
        or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or str(error) == "unsupported file format"
    )


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """SQLite checks its pages but not their values, so other damage shows only in using them."""
    try:
        yield
    except InputError:
        raise
    except NONSENSE as error:
        raise UnusableStoreError(f"{path}: damaged: a value is nonsense ({error!r:.80})") from None


def _number(path: Path) -> int:
    return int(path.stem.partition("-")[2] or 1)
