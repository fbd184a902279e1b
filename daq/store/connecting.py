"""Connections to a store, also on a disk that is full or may only be read."""

import os
import re
import sqlite3
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

from daq.errors import InputError

OLDEST_SQLITE = 3, 24  # for the overview's ON CONFLICT
BUSY_S = 10.0
_NO_SHARING = sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR


def connect(path: Path, options: str, busy_s: float = BUSY_S) -> sqlite3.Connection:
    """Each connection is used by one thread at a time, though not always by the same one."""
    check_sqlite()
    # SQLite takes a Windows share as part of the path, and not as the URI's host.
    uri = re.sub("^file://(?!/)", "file:////", path.absolute().as_uri()) + f"?{options}"
    return sqlite3.connect(
        uri, uri=True, timeout=busy_s, isolation_level=None, check_same_thread=False
    )


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        needed = ".".join(map(str, OLDEST_SQLITE))
        raise InputError(
            f"this Python has SQLite {sqlite3.sqlite_version}; the store needs {needed} or later"
        )


def for_reading(
    path: Path, busy_s: float = BUSY_S, *, cut_short: bool = False
) -> tuple[sqlite3.Connection, bool]:
    """A read-only connection, and whether writers know of it and so leave its pages alone.

    They share a file `-shm`, which a stopped store lacks and which cannot always be made.
    With `cut_short`, a file that has lost its end opens, and fails only where a page is missing.
    """

    def opened(options: str) -> sqlite3.Connection:
        db = connect(path, options, busy_s)
        db.execute(f"PRAGMA writable_schema = {cut_short}")
        return db

    if beside(path, "journal").exists():
        # A writer died while it switched a new file or a restored backup to WAL. Until a connection
        # that may write has rolled that back, SQLite refuses every one that may not.
        _tried(connect(path, "mode=rw", busy_s)).close()
    if has_foreign_log(path):
        return opened("immutable=1"), False
    # Files that another user made beside the store would shut its owner out.
    if beside(path, "wal").exists() or os.access(path, os.W_OK):
        try:
            return _tried(opened("mode=ro")), True
        except sqlite3.OperationalError as error:
            if error_code(error) not in _NO_SHARING:
                raise
    if not log_bytes(path):
        return opened("immutable=1"), False
    if beside(path, "shm").exists():
        return opened("mode=ro&readonly_shm=1"), False
    db = opened(f"mode=ro&vfs={'win32' if os.name == 'nt' else 'unix'}-none")
    db.execute("PRAGMA locking_mode = EXCLUSIVE")  # which keeps the log's index in memory
    return db, False


def has_foreign_log(path: Path) -> bool:
    """Whether a backup lies beside another store's `-wal`, which SQLite would mix into it."""
    if not log_bytes(path):
        return False
    with suppress(sqlite3.Error, ValueError), closing(connect(path, "immutable=1")) as db:
        if db.execute("SELECT 1 FROM meta WHERE key = 'backup'").fetchone():
            return _never_had_a_log(path.resolve(), path.stat().st_ino)
    return False


@cache
def _never_had_a_log(path: Path, _inode: int) -> bool:
    """Closing a file drops this process's locks on it, so it is read once, before there are any."""
    with path.open("rb") as file:
        return file.read(20)[18:] == b"\1\1"


def beside(path: Path, ending: str) -> Path:
    """A file that belongs to the store, such as its "wal"."""
    return Path(f"{path.resolve() if path.is_symlink() else path}-{ending}")


def log_bytes(path: Path) -> int:
    try:
        return beside(path, "wal").stat().st_size
    except FileNotFoundError:
        return 0


def error_code(error: BaseException) -> int:
    """SQLite's primary code, or 0 if the error is not SQLite's."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _tried(db: sqlite3.Connection) -> sqlite3.Connection:
    try:
        db.execute("PRAGMA user_version")
    except BaseException:
        db.close()
        raise
    return db
