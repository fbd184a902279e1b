"""Making a backup, and putting one in the store's place."""

import os
import signal
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from daq.errors import InputError
from daq.files.writing import new_file
from daq.store import connecting, folder, lock, schema
from daq.store.audit import audit
from daq.store.reader import Reader
from daq.store.verdict import Verdict

_PAGES_AT_ONCE = 1000  # between them, a signal can be acted on


@contextmanager
def tidy_on_termination() -> Iterator[None]:
    """Make SIGTERM and a hang-up unwind the program, so that no half-made file is left."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def back_up(reader: Reader, target: Path) -> Verdict:
    """Copy the store to one new file, and verify that. The copy of a damaged store is kept too."""
    if target.parent.resolve() == reader.path.parent.resolve() and schema.is_store_name(target):
        raise InputError(f"{target}: the daemon would take that for its store; choose another")
    if target.parent.is_dir() and not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"{target} cannot be written: {folder.refusal(target.parent)}")
    with new_file(target) as draft:
        _copy(reader, draft, target)
        with Reader(draft) as copy:
            return audit(copy)


def restore(backup: Reader, data_dir: Path) -> Path | None:
    """Make a copy of it the store, and return the folder that holds what was there before."""
    store = data_dir / "store.sqlite"
    if backup.path.parent.resolve() == data_dir.resolve() and _belongs_to_a_store(backup.path):
        raise InputError(
            f"{backup.path} is among the files to be replaced; move it elsewhere first"
        )
    with lock.hold(data_dir), new_file(store, overwrite=True) as draft:
        _copy(backup, draft, store)
        old = [f for f in data_dir.glob("store*") if _belongs_to_a_store(f)]
        aside = data_dir / time.strftime("replaced-%Y%m%dT%H%M%SZ", time.gmtime())
        _give_to_owner(draft)
        if old:
            aside.mkdir()
            _give_to_owner(aside)
        for file in old:
            file.rename(aside / file.name)
    return aside if old else None


def _copy(reader: Reader, draft: Path, target: Path) -> None:
    draft.touch()  # the system says why this fails, which SQLite would not
    try:
        with closing(connecting.connect(draft, "mode=rw")) as copy:
            copy.execute("PRAGMA writable_schema = ON")  # or one that has lost its end is refused
            # No other file is made, so that none can be left behind.
            copy.execute("PRAGMA locking_mode = EXCLUSIVE")
            copy.execute("PRAGMA journal_mode = OFF")
            # Held to one moment, or it would start again after each commit of the daemon.
            reader.db.execute("BEGIN")
            reader.meta("store_id")
            reader.db.backup(copy, pages=_PAGES_AT_ONCE, progress=lambda *_: None)
            copy.execute("PRAGMA journal_mode = OFF")
            copy.execute(
                "REPLACE INTO meta SELECT 'backup', coalesce(max(value), 1) FROM meta"
                " WHERE key IN ('identity', 'backup')"
            )
            copy.execute("DELETE FROM meta WHERE key IN ('identity', 'mark')")
    except sqlite3.OperationalError as error:
        if "READ" in error.sqlite_errorname.split("_") or schema.is_damage(error):
            raise
        raise InputError(f"{target} cannot be written: {error}") from None
    finally:
        reader.db.rollback()
        for ending in "journal", "wal":
            connecting.beside(draft, ending).unlink(missing_ok=True)


def _belongs_to_a_store(file: Path) -> bool:
    name, ending, _ = file.name.partition(".sqlite")
    return schema.is_store_name(Path(name + ending))


def _give_to_owner(path: Path) -> None:
    """Whoever restores, the file is for the user who owns its folder: that of the service."""
    parent = path.parent.stat()
    if hasattr(os, "chown") and path.stat().st_uid != parent.st_uid:
        try:
            os.chown(path, parent.st_uid, parent.st_gid)
        except PermissionError:
            raise InputError(
                f"{path.parent} is another user's; restore as that user, or as root"
            ) from None
    with suppress(OSError):
        path.chmod(parent.st_mode & (0o777 if path.is_dir() else 0o664))
