"""Stores whose writer died at an awkward moment."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from daq.errors import InputError
from daq.records import Event
from daq.store.copies import back_up
from daq.store.reader import Reader
from daq.store.writer import Writer

OLD, NEW = (Event(1.0, kind, "station", "", {}) for kind in ("old", "new"))


def interrupt(path):
    """Leave a hot rollback journal, as a kill does while a file is being switched to WAL."""
    twin = path.with_name("twin")
    path.touch()
    shutil.copy(path, twin)
    with closing(sqlite3.connect(twin, isolation_level=None)) as db:
        db.execute("PRAGMA cache_size = 1")  # so that pages reach the file before the commit
        db.execute("BEGIN")
        db.execute("CREATE TABLE unfinished AS SELECT zeroblob(200000)")
        for suffix in ("", "-journal"):
            shutil.copy(f"{twin}{suffix}", f"{path}{suffix}")
    read_only = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
    with closing(read_only), pytest.raises(sqlite3.OperationalError, match="readonly"):
        read_only.execute("PRAGMA user_version")


def kinds(path):
    with Reader(path) as reader:
        return [event.kind for event in reader.events()]


@pytest.fixture
def restored(tmp_path):
    with Writer(tmp_path / "original.sqlite", "lab1") as writer:
        writer.append(events=[OLD])
        with Reader(writer.path) as reader:
            back_up(reader, tmp_path / "copy.sqlite")
    return (tmp_path / "copy.sqlite").rename(tmp_path / "store.sqlite")


def test_a_store_that_was_being_made_is_made_again(tmp_path):
    interrupt(path := tmp_path / "store.sqlite")
    with Writer(path, "lab1") as writer:
        writer.append(events=[NEW])
    assert kinds(path) == ["new"]


def test_a_backup_that_was_being_taken_into_use_is_whole(restored):
    interrupt(restored)
    assert kinds(restored) == ["old"]
    interrupt(restored)
    with Writer(restored, "lab1") as writer:
        writer.append(events=[NEW])
    assert kinds(restored) == ["old", "store-renamed", "new"]


def test_another_programs_file_is_refused_with_all_that_it_had_committed(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "store.sqlite")) as db:
        db.execute("CREATE TABLE theirs (x)")
    committed = path.read_bytes()
    interrupt(path)
    with pytest.raises(InputError, match="not a t90daq store"):
        Writer(path, "lab1")
    assert path.read_bytes() == committed


def test_a_store_that_is_moved_without_its_log_can_be_made_whole_again(tmp_path):
    path, moved = tmp_path / "store.sqlite", tmp_path / "moved.sqlite"
    with Writer(path, "lab1") as old, Reader(path):
        old.append(events=[OLD])
        shared = (tmp_path / "store.sqlite-shm").stat().st_ino
        path.rename(moved)
        with Writer(path, "lab1") as new:
            new.append(events=[NEW])
            assert (tmp_path / "store.sqlite-shm").stat().st_ino != shared
    (log,) = tmp_path.glob("store.sqlite-wal.*")
    log.rename(tmp_path / "moved.sqlite-wal")
    assert (kinds(moved), kinds(path)) == (["old"], ["log-set-aside", "new"])
