"""The data folder: whether it can be written, and whether it is the one that was last in use."""

import os
import sqlite3
import sys
from contextlib import suppress
from pathlib import Path

from daq.errors import InputError
from daq.settings.header import read_header
from daq.store import schema
from daq.store.connecting import beside, check_sqlite, error_code


def check_writable(data_dir: Path) -> None:
    """Raise InputError unless this user could keep a store there. Nothing is made."""
    check_sqlite()
    if reason := why_unwritable(data_dir):
        raise InputError(f"data_dir cannot be written: {reason}")


def check_expected(station_path: Path) -> None:
    """Raise InputError if there is no store, and the station forbids making one."""
    header = read_header(station_path)
    store = schema.current_store(header.folder(station_path))
    if not header.create_store and not store.exists():
        raise InputError(
            f"{store} is not there, and {station_path.name} has create_store = false. Is its disk "
            "mounted?"
        )


def why_unwritable(data_dir: Path) -> str:
    """Which file is in the way, and whose it is. Empty if none is."""
    nearest = next(each for each in (data_dir, *data_dir.parents) if os.path.lexists(each))
    if not nearest.is_dir():
        return f"{nearest} is no folder"
    if not os.access(nearest, os.W_OK | os.X_OK):
        return refusal(nearest)
    store = schema.current_store(data_dir)
    for file in store, beside(store, "wal"), beside(store, "shm"):
        if file.exists() and not os.access(file, os.R_OK | os.W_OK):
            return refusal(file)
    return ""


def explained(store: Path, error: Exception) -> InputError:
    """SQLite's few words, with what lies behind them."""
    more = ""
    if schema.is_damage(error):
        more = "`t90daq verify` says more"
    elif store.exists() and not os.access(store, os.R_OK):
        more = refusal(store, "read")
    elif error_code(error) in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
        more = why_unwritable(store.parent)
    return InputError(f"{store}: {error}" + (f"; {more}" if more else ""))


def refusal(path: Path, verb: str = "write to") -> str:
    """Why this user may not do that to a file or folder."""
    if sys.platform == "win32":
        return f"this user may not {verb} {path}"
    if verb != "read" and os.statvfs(path).f_flag & os.ST_RDONLY:
        return f"{path} is on a disk that is read-only here"
    status = path.stat()
    return (
        f"{path} belongs to {_user(status.st_uid)}, with mode {status.st_mode & 0o777:o}, "
        f"and {_user(os.geteuid())} may not {verb} it"
    )


def _user(uid: int) -> str:
    if sys.platform != "win32":
        import pwd

        with suppress(KeyError):
            return pwd.getpwuid(uid).pw_name
    return f"user {uid}"


def identity(path: Path) -> tuple[int, int]:
    """It changes when another file takes the name, or a disk is mounted over it."""
    status = path.stat()
    return status.st_dev, status.st_ino


def mark(store: Path) -> int | None:
    """When the store's mark file last changed. No way of copying a file can keep that time."""
    try:
        return beside(store, "mark").stat().st_ctime_ns
    except FileNotFoundError:
        return None


def renew_mark(store: Path, text: str) -> int | None:
    beside(store, "mark").unlink(missing_ok=True)  # it may be another user's
    with beside(store, "mark").open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    return mark(store)
