import json
import multiprocessing
import os
import random
import re
import resource
import sqlite3
import time
from contextlib import closing

import pytest

from daq.acquisition.timebase import Timebase
from daq.cli.run import run
from daq.outputs.live import Live
from daq.outputs.mqtt.topics import Topics
from daq.outputs.payloads import reading_payload
from daq.records import Event
from daq.service import process, recorder, status_file, store_watch
from daq.service.monitoring import Monitoring
from daq.settings.station import load_station
from daq.store import waiting, writer
from daq.store.writer import Writer
from drivers.clock import Clock
from tests.store.stores import ADDRESSES, add_events, edit, verdict
from tests.support import records, stations
from tests.support.processes import until, wait_for

ANY_SIZE = resource.RLIM_INFINITY


def gapless(readings):
    return [reading.seq for reading in readings] == list(range(1, len(readings) + 1))


def alarm_names(health):
    return " ".join(f"{alarm['alarm']} {alarm['message']}" for alarm in health["alarms"])


def test_kill_9_at_50_random_moments(tmp_path, serve_lab, mosquitto, heard, t90daq):
    fast = {name: {"interval_s": 0.01} for name in ("sprt", "pt100")}
    path = stations.write_station(
        tmp_path, serve_lab()[1], mqtt={"port": mosquitto.port}, channel=fast
    )
    # Forked from a process that has done the imports, so that the time goes into measuring.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["daq.cli.run", "daq.service.process"])
    dice = random.Random(9)

    def start():
        daemon = processes.Process(target=run, args=[path], daemon=True)
        daemon.start()
        return daemon

    def states():
        return [len(set(heard.texts(f"{channel}/state"))) for channel in fast]

    for life in range(50):
        daemon, before = start(), states()
        if life > 4 and life % 10:  # the rest die while they start, or while the store is made
            wait_for(lambda old=before: all(map(int.__gt__, states(), old)))
        time.sleep(dice.uniform(0, 0.15))
        daemon.kill()
        daemon.join()

    count = len(stations.stored(tmp_path, "sprt"))
    daemon = start()
    heard.wait("sprt/reading", where=lambda reading: reading["seq"] > count)
    daemon.terminate()
    daemon.join()
    assert [file.name for file in (tmp_path / "data").glob("*.sqlite")] == ["store.sqlite"]
    found = verdict(t90daq)
    assert (found["ok"], found["unsealed"]) == (1, {})
    for channel in ("sprt", "pt100"):
        stored = stations.stored(tmp_path, channel)
        published = heard.json(f"{channel}/reading")
        assert gapless(stored)
        assert all(each == reading_payload("lab1", stored[each["seq"] - 1]) for each in published)
        seqs = list(dict.fromkeys(each["seq"] for each in published))
        assert seqs == list(range(1, len(seqs) + 1))
        assert len(seqs) > 40


def test_a_full_disk_raises_an_alarm_and_loses_nothing(
    tmp_path, serve_lab, mosquitto, heard, spawn, t90daq
):
    stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": mosquitto.port})
    daemon = spawn("run", "station.toml")
    heard.wait("sprt/reading", 3)
    # No write past this offset succeeds, which is how a full disk looks to SQLite.
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (30_000, ANY_SIZE))
    health = heard.wait("/health", where=lambda health: "store-failing" in alarm_names(health))[0]
    assert health["store"]["state"] == "failing"
    unstored = heard.wait("sprt/state", 10, where=lambda state: state["seq"] is None)
    assert unstored[-1]["t90_c"] == pytest.approx(419.527, abs=3e-4)
    wait_for(lambda: "cannot be written" in t90daq("status", "station.toml").stdout)

    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (ANY_SIZE, ANY_SIZE))
    heard.wait("sprt/reading", where=lambda reading: reading["time"] > unstored[-1]["time"])
    assert {state["time"] for state in unstored} <= {r["time"] for r in heard.json("sprt/reading")}
    assert gapless(stations.stored(tmp_path, "sprt"))
    heard.wait("/event", where=lambda event: event["kind"] == "alarm-raised")
    times = [state["time"] for state in heard.json("sprt/state")]
    assert times == sorted(times)


async def test_the_buffer_is_bounded_and_what_it_cannot_hold_is_counted(
    tmp_path, serve_lab, monkeypatch
):
    monkeypatch.setattr(recorder, "MAX_WAITING", 10)
    path = stations.write_station(tmp_path, {"meter": serve_lab()[1]["meter"]})
    (tmp_path / "data").write_text("a file where the folder should be")
    added, add = [], recorder.Recorder.add
    monkeypatch.setattr(recorder.Recorder, "add", lambda self, e: added.append(e) or add(self, e))
    async with stations.running(path) as daemon:
        store = await until(lambda: (s := daemon.live.health.get("store")) and s["lost"] > 3 and s)
        assert store["waiting"] == 10
        (tmp_path / "data").unlink()
        await until(lambda: stations.stored_events(tmp_path, "readings-lost"))
    lost = sum(event.data["count"] for event in stations.stored_events(tmp_path, "readings-lost"))
    stored = stations.stored(tmp_path)
    assert gapless(stored)
    assert len(stored) + lost == len(added)


async def test_events_that_the_buffer_cannot_hold_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_WAITING", 3)
    live = Live(load_station(stations.write_station(tmp_path, {"meter": "tcp://127.0.0.1:1"})))
    kept = recorder.Recorder(live, Timebase(Clock(), print), dict)
    for second in range(5):
        kept.note(Event(float(second), "reloaded", "station", "", {}))
    kept.stop()
    await kept.run()
    assert len(stations.stored_events(tmp_path, "reloaded")) == 3
    [loss] = stations.stored_events(tmp_path, "readings-lost")
    period = {"from": "1970-01-01T00:00:03.000000Z", "to": "1970-01-01T00:00:04.000000Z"}
    assert loss.data == {"count": 0, "events": 2, **period}


def from_the_future(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


def overwrite(path, offset, size):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(random.Random(1).randbytes(size))


@pytest.mark.parametrize(
    "spoil",
    [
        from_the_future,
        lambda path: overwrite(path, 0, 100),
        lambda path: overwrite(path, 4096, path.stat().st_size - 4096),
        lambda path: os.truncate(path, path.stat().st_size // 2),
    ],
    ids=["newer", "header", "pages", "truncated"],
)
def test_an_unusable_store_is_left_as_it_is(
    tmp_path, serve_lab, mosquitto, heard, spawn, t90daq, spoil
):
    path = stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": mosquitto.port})
    records.fill(path, 200)
    old = tmp_path / "data/store.sqlite"
    spoil(old)
    before = old.read_bytes()
    refused = t90daq("export", "station.toml")
    assert (refused.returncode, "store.sqlite" in refused.stderr) == (2, True)

    daemon = spawn("run", "station.toml")
    heard.wait("/health", where=lambda health: "store.sqlite is damaged or" in alarm_names(health))
    assert heard.wait("sprt/reading")[0]["seq"] == 1
    assert daemon.stop() == 0
    assert old.read_bytes() == before
    exported = t90daq("export", "station.toml", "--format", "jsonl")
    assert (
        json.loads(exported.stdout.splitlines()[0])["store_id"]
        == heard.json("/reading")[0]["store_id"]
    )
    assert "holds earlier readings" in exported.stderr


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE readings SET calibration = CAST(x'ff' AS TEXT)",
        "UPDATE readings SET term_list = 99",
        "UPDATE readings SET t90_c = 9e999",
        "UPDATE meta SET value = CAST(x'ff' AS TEXT) WHERE key = 'store_id'",
    ],
    ids=["text", "reference", "number", "identity"],
)
async def test_damage_that_sqlite_cannot_see_stops_neither_the_start_nor_publishing(
    tmp_path, serve_lab, mosquitto, heard, change
):
    path = stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": mosquitto.port})
    (tmp_path / "data").mkdir()
    with Writer(tmp_path / "data/store.sqlite", "lab1") as writer:
        writer.append(snapshots=Monitoring(load_station(path)).snapshots())
        records.fill(path, 3)
        writer._db.execute(change)
    async with stations.running(path) as daemon:
        await until(lambda: heard.json("sprt/reading"))
    assert daemon.live.store.path.name == "store-2.sqlite"


def test_a_store_that_is_deleted_while_open_is_made_again(
    tmp_path, serve_lab, mosquitto, heard, spawn
):
    stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": mosquitto.port})
    spawn("run", "station.toml")
    old_id = heard.wait("sprt/reading")[0]["store_id"]
    (tmp_path / "data/store.sqlite").unlink()
    assert heard.wait("sprt/reading", 3, where=lambda r: r["store_id"] != old_id)[0]["seq"] == 1
    assert gapless(stations.stored(tmp_path, "sprt"))


def test_commits_are_synchronous_and_versioned(tmp_path):
    with Writer(tmp_path / "store.sqlite", "lab1") as writer:
        pragmas = ("journal_mode", "synchronous", "user_version")
        assert [writer._db.execute(f"PRAGMA {p}").fetchone()[0] for p in pragmas] == ["wal", 2, 1]


@pytest.fixture
def station(tmp_path, meter):
    return stations.write_station(tmp_path, meter, channel={"pt100": {"interval_s": 0.02}})


@pytest.mark.parametrize("room", [True, False], ids=["kept", "counted"])
def test_a_stop_while_another_program_locks_the_store(tmp_path, station, spawn, t90daq, room):
    daemon = spawn("run", station)
    wait_for(lambda: stations.stored(tmp_path))
    with closing(sqlite3.connect(tmp_path / "data/store.sqlite", timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        before = len(stations.stored(tmp_path))
        wait_for(lambda: status_file.read(tmp_path / "data")[0]["health"]["store"]["waiting"] > 9)
        if not room:
            resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (3000, ANY_SIZE))
        assert daemon.stop() == (0 if room else 1)
    count = int(re.findall(r"(\d+) readings (?:wait in /|could not be stored)", daemon.stderr)[0])
    assert count > 9
    if room:
        [file] = waiting.files(tmp_path / "data")
        content = file.read_bytes()
        for _ in range(2):  # as if it had been killed before it could delete the file
            file.write_bytes(content)
            process._take_in_waiting(load_station(station))
        stored = stations.stored(tmp_path)
        assert (len(stored), gapless(stored), file.exists()) == (before + count, True, False)
        assert stations.stored_events(tmp_path)[-1].kind == "stopped"
        assert t90daq("reprocess", station).returncode == t90daq("verify", station).returncode == 0
        assert [r.t90_c for r in stations.stored(tmp_path)] == [r.t90_c for r in stored]


@pytest.mark.parametrize("sealed", [True, False])
async def test_all_is_published_after_rows_were_deleted(tmp_path, meter, mosquitto, heard, sealed):
    path = stations.write_station(tmp_path, meter, mqtt={"port": mosquitto.port})
    records.fill(path, 200)
    add_events(store := tmp_path / "data/store.sqlite")
    edit(
        store,
        "REPLACE INTO meta VALUES ('sent_cycle', 200), ('sent_event', 3);"
        "DELETE FROM cycles WHERE id > 5; DELETE FROM events;"
        + ("" if sealed else "DELETE FROM readings WHERE cycle > 5; DROP TABLE seals"),
    )
    async with stations.running(path):
        await until(lambda: heard.json("pt100/reading") and len(heard.json("/event")) > 2)
    assert heard.json("pt100/reading")[0]["seq"] == 201
    assert [(e["kind"], e["data"].get("last")) for e in heard.json("/event")[:3]] == [
        ("rows-missing", 3),
        ("rows-missing", 200),
        ("started", None),
    ]


async def test_a_disk_that_is_mounted_late_is_told_of(tmp_path, station):
    async with stations.running(station) as daemon:
        await until(lambda: stations.stored_events(tmp_path, "store-created"))
        await until(lambda: stations.stored(tmp_path))
        (tmp_path / "data").rename(tmp_path / "hidden")
        await until(lambda: "store-moved" in alarm_names(daemon.live.health))


def test_no_store_is_made_where_one_is_expected(tmp_path, spawn):
    stations.write_station(tmp_path, ADDRESSES, station={"create_store": False})
    daemon = spawn("run", "station.toml")
    assert (daemon.popen.wait(60), "Is its disk mounted?" in daemon.stderr) == (2, True)
    assert not (tmp_path / "data").exists()


async def test_an_older_copy_that_is_put_under_a_running_daemon_is_a_new_store(tmp_path, station):
    async with stations.running(station):
        await until(lambda: stations.stored(tmp_path))
        (tmp_path / "copy").mkdir()
        edit(tmp_path / "data/store.sqlite", f"VACUUM INTO '{tmp_path}/copy/store.sqlite'")
        before = stations.stored(tmp_path)
        await until(lambda: len(stations.stored(tmp_path)) > len(before) + 2)
        (tmp_path / "data").rename(tmp_path / "old")
        (tmp_path / "copy").rename(tmp_path / "data")
        await until(lambda: stations.stored_events(tmp_path, "store-renamed"))
    assert stations.stored(tmp_path)[0].store_id != before[0].store_id


async def test_a_reader_that_never_lets_go_is_an_alarm(tmp_path, station, monkeypatch):
    monkeypatch.setattr(writer, "LOG_BYTES", 50_000)
    monkeypatch.setattr(store_watch, "HELD_BYTES", 400_000)
    async with stations.running(station) as daemon:
        await until(lambda: stations.stored(tmp_path))
        with closing(sqlite3.connect(tmp_path / "data/store.sqlite")) as other:
            other.execute("BEGIN").execute("SELECT count(*) FROM cycles")
            await until(lambda: "store-held" in alarm_names(daemon.live.health))
        await until(lambda: "store-held" not in daemon._recorder.conditions())


async def test_our_own_error_abandons_no_store_and_is_not_all_well(
    tmp_path, meter, mosquitto, monkeypatch, caplog
):
    monkeypatch.setattr(store_watch, "BEHIND_S", 0.5)
    monkeypatch.setattr(Topics, "reading_messages", lambda *_: {}["a mistake"])
    path = stations.write_station(tmp_path, meter, mqtt={"port": mosquitto.port})
    async with stations.running(path) as daemon:
        await until(
            lambda: daemon.live.health and "delivery-behind" in daemon.live.health["summary"]
        )
        await until(lambda: "a fault of t90daq itself" in caplog.text)
        count = len(stations.stored(tmp_path))
        await until(lambda: len(stations.stored(tmp_path)) > count)
    assert daemon.live.store.path.name == "store.sqlite"
