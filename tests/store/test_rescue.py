"""Getting readings out of a store, and a backup back in, when the surroundings are against it."""

import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from daq.errors import InputError
from daq.records import Event
from daq.store import connecting, copies, folder, lock, schema, writer
from daq.store.reader import Reader
from daq.store.writer import Writer
from tests.store.stores import ADDRESSES, add_events, edit, verdict
from tests.support import records, stations
from tests.support.processes import T90DAQ

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="it takes root to be two users")


def kinds(path):
    with Reader(path) as reader:
        return [event.kind for event in reader.events()]


def killed_copy(store, target, endings):
    """The files as a kill leaves them, with an event that is only in the log."""
    target.parent.mkdir(exist_ok=True)
    with Writer(store, "lab1") as running:
        running.append(events=[Event(1.0, "last", "station", "")])
        for ending in endings:
            shutil.copy(f"{store}{ending}", f"{target}{ending}")


@pytest.fixture
def public():
    """A station in a folder that another user can reach."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        records.fill(stations.write_station(Path(name), ADDRESSES), 5)
        yield Path(name)


def as_nobody(work):
    """The text that it returns or raises."""
    out, into = os.pipe()
    if not (child := os.fork()):
        try:
            os.setgid(NOBODY), os.setuid(NOBODY)
            os.write(into, str(work()).encode())
        except Exception as error:
            os.write(into, str(error).encode())
        finally:
            os._exit(0)
    os.close(into), os.waitpid(child, 0)
    with os.fdopen(out) as text:
        return text.read()


@as_root
@pytest.mark.parametrize("endings", [[""], ["", "-wal"], ["", "-wal", "-shm"]])
def test_one_who_may_only_read_gets_all_and_leaves_nothing(public, endings):
    copy = public / "closed/store.sqlite"
    killed_copy(public / "data/store.sqlite", copy, endings)
    copy.parent.chmod(0o755 if endings[1:] else 0o777)
    assert as_nobody(lambda: kinds(copy)) == str(["last"] if endings[1:] else [])
    assert len(list(copy.parent.iterdir())) == len(endings)


@as_root
def test_root_restores_for_the_owner_and_a_plain_copy_of_roots_is_named(public, t90daq):
    station, data = public / "station.toml", public / "data"
    assert t90daq("backup", station, "copy.sqlite").returncode == 0
    os.chown(data, NOBODY, NOBODY)
    refusal = as_nobody(lambda: folder.check_writable(data))
    assert "store.sqlite belongs to root, with mode 644, and nobody may not write" in refusal
    assert t90daq("restore", station, "copy.sqlite").returncode == 0
    assert as_nobody(lambda: add_events(data / "store.sqlite", 1)) == "None"
    assert kinds(data / "store.sqlite") == ["store-renamed", "reloaded"]


@as_root
def test_a_closed_folder_is_named_as_the_target(public):
    def back_up():
        with Reader(public / "data/store.sqlite") as reader:
            copies.back_up(reader, public / "copy.sqlite")

    assert f"copy.sqlite cannot be written: {public} belongs to root" in as_nobody(back_up)


def test_a_data_dir_that_cannot_be_made_is_refused_and_nothing_is_made(tmp_path):
    folder.check_writable(tmp_path / "a/b")
    assert not (tmp_path / "a").exists()
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="a is no folder"):
        folder.check_writable(tmp_path / "a/b")


def limited(size, *arguments, cwd):
    """No file may grow past this size, which is how a full disk looks to SQLite."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return subprocess.run(
        [T90DAQ, *arguments], cwd=cwd, preexec_fn=limit, capture_output=True, text=True
    )


def test_a_full_disk_can_be_exported_from_and_is_named_as_a_target(store, tmp_path):
    done = limited(0, "export", store, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("\n")) == (0, 301), done.stderr
    done = limited(50_000, "backup", store, "copy.sqlite", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("t90daq: copy.sqlite cannot be written")
    assert list(tmp_path.glob("*copy*")) == []


def test_a_reader_that_writers_cannot_see_notices_one(store, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    os.utime(store, (0, 0))
    with pytest.raises(InputError, match="written to while it was read"), Reader(store):
        add_events(store)


def test_a_backup_that_is_terminated_leaves_nothing(store, t90daq, tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "audit", lambda _: signal.raise_signal(signal.SIGTERM))
    assert t90daq("backup", store, "copy.sqlite").returncode == 128 + signal.SIGTERM
    assert list(tmp_path.glob("*copy*")) == []


def test_a_damaged_store_is_copied_but_not_passed(store, t90daq):
    edit(store, "UPDATE readings SET t90_c = 1 WHERE cycle = 5")
    done = t90daq("backup", store, "copy.sqlite")
    assert (done.returncode, "cycles 5 (" in done.stderr) == (1, True)
    assert t90daq("restore", "station.toml", "copy.sqlite").returncode == 2
    assert t90daq("restore", "station.toml", "copy.sqlite", "--force").returncode == 0


def test_restoring_deletes_nothing_and_waits_for_the_daemon_to_stop(store, t90daq, tmp_path):
    assert t90daq("backup", store, "copy.sqlite").returncode == 0
    add_events(store, 1)
    with lock.hold(store.parent):
        assert "already running" in t90daq("restore", "station.toml", "copy.sqlite").stderr
    assert t90daq("restore", "station.toml", store).returncode == 2
    assert t90daq("restore", "station.toml", "copy.sqlite").returncode == 0
    [before] = store.parent.glob("replaced-*/store.sqlite")
    assert (kinds(before), kinds(store)) == (["reloaded"], [])
    Writer(other := tmp_path / "other.sqlite", "lab2").close()
    assert "is of station 'lab2'" in t90daq("restore", "station.toml", other).stderr


def test_a_leftover_log_is_not_mixed_into_a_backup(store, t90daq, tmp_path):
    assert t90daq("backup", store, "copy.sqlite").returncode == 0
    records.fill(tmp_path / "station.toml", 50)
    killed_copy(store, restored := tmp_path / "new/store.sqlite", ["-wal", "-shm"])
    shutil.copy(tmp_path / "copy.sqlite", restored)
    assert kinds(restored) == []
    add_events(restored, 1)
    assert kinds(restored) == ["store-renamed", "log-set-aside", "reloaded"]
    assert verdict(t90daq, restored)["ok"]
    # Its own log is not taken for another's.
    killed_copy(restored, again := tmp_path / "again/store.sqlite", ["", "-wal"])
    add_events(again, 0)
    assert kinds(again)[-1] == "last"


def test_a_copy_that_is_put_back_is_a_new_store(store, tmp_path):
    def start():
        with Writer(store, "lab1") as daemon:
            daemon.resume()
            return daemon.store_id

    first = start()
    shutil.copytree(store.parent, tmp_path / "copy")
    assert start() == first
    shutil.copytree(tmp_path / "copy", store.parent, dirs_exist_ok=True)
    assert first != start() == start()
    assert kinds(store) == ["store-renamed"]


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ("DELETE FROM readings WHERE cycle = 7", 0, "cycles 7 are missing"),
        ("UPDATE cycles SET time_us = 'x' WHERE id = 7", 0, "cycles 7 are missing"),
        ("UPDATE cycles SET id = 1 << 60 WHERE id = 7", 0, "cycles 7, 301 to"),
        ("UPDATE cycles SET time_us = 1 << 61 WHERE id = 7", 2, "cycles 7 cannot be read"),
        ("UPDATE readings SET flags = CAST(x'ff' AS TEXT) WHERE cycle = 7", 2, "cycles 7 cannot"),
    ],
)
def test_export_prints_the_rest_and_names_what_it_leaves_out(store, t90daq, change, code, words):
    edit(store, change)
    done = t90daq("export", store)
    assert (done.returncode, done.stdout.count("\n")) == (code, 300)
    assert words in done.stderr


def test_export_reads_past_a_ruined_page(store, t90daq):
    whole, content = t90daq("export", store).stdout.splitlines(), bytearray(store.read_bytes())
    with closing(sqlite3.connect(store)) as db:
        [samples] = db.execute("SELECT samples FROM cycles WHERE id = 151").fetchone()
    page = content.index(samples) // 4096 * 4096
    content[page : page + 4096] = bytes(4096)
    store.write_bytes(content)
    done = t90daq("export", store)
    assert (done.returncode, "cannot be read" in done.stderr) == (2, True)
    assert set(done.stdout.splitlines()) < set(whole)
    assert done.stdout.count("\n") > 250
    assert done.stdout.splitlines()[-1] == whole[-1]


def test_export_reads_what_is_left_of_a_file_that_was_cut_short(store, t90daq):
    whole = t90daq("export", store).stdout.splitlines()
    os.truncate(store, store.stat().st_size - 5 * 4096)
    done = t90daq("export", store)
    assert (done.returncode, "to 300 cannot be read" in done.stderr) == (2, True)
    assert done.stdout.splitlines()[:100] == whole[:100]
    assert not verdict(t90daq)["ok"]


def test_an_older_revision_does_not_stand_in_unsaid(store, t90daq):
    assert t90daq("reprocess", "station.toml", "--channel", "sprt").returncode == 0
    assert t90daq("export", store).stderr == ""
    edit(store, "DELETE FROM readings WHERE cycle = 201 AND revision = 1")
    assert "revision 1 of cycles 201 are missing" in t90daq("export", store).stderr
    edit(store, "UPDATE events SET data = '{' WHERE kind = 'reprocessed'")
    assert "`export --revision 0` needs none" in t90daq("export", store).stderr
    assert t90daq("export", store, "--revision", "0").stdout.count("\n") == 301


def test_a_damaged_value_is_no_traceback_and_our_own_error_is_no_damage(store, t90daq):
    with closing(sqlite3.connect(store)) as db, pytest.raises(sqlite3.Error) as ours:
        db.execute("SELECT * FROM sqlite_of_a_later_version")
    assert not schema.is_damage(ours.value)
    edit(store, "UPDATE cycles SET samples = x'00' WHERE id = 7")
    done = t90daq("reprocess", "station.toml")
    assert (done.returncode, "`t90daq verify` names the rows" in done.stderr) == (2, True)


def test_the_log_is_emptied_only_while_no_other_can_write(store, monkeypatch):
    monkeypatch.setattr(writer, "LOG_BYTES", 50_000)
    connect, tries = connecting.connect, []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(store, timeout=0)) as rival:
                try:
                    tries.append(rival.execute("BEGIN IMMEDIATE"))
                except sqlite3.OperationalError as error:
                    tries.append(str(error))

    def watched(*arguments):
        (db := connect(*arguments)).set_trace_callback(try_to_write)
        return db

    monkeypatch.setattr(connecting, "connect", watched)
    with Writer(store, "lab1") as running:
        assert running._db.execute("PRAGMA wal_autocheckpoint").fetchone() == (0,)
        for _ in range(40):
            running.append(events=[Event(1.0, "reloaded", "station", "")])
            assert connecting.log_bytes(store) < 100_000
    assert set(tries) == {"database is locked"}


def test_a_store_that_has_lost_its_end_is_still_copied(store, t90daq, tmp_path):
    store.write_bytes(store.read_bytes()[: 20 * 4096])
    done = t90daq("backup", "station.toml", "copy.sqlite")
    assert (done.returncode, "--accept" in done.stderr) == (1, False)
    assert (tmp_path / "copy.sqlite").stat().st_size >= 20 * 4096
