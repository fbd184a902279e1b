"""Stored cycles that share a self-heating are reduced again to the very same readings."""

import asyncio
import csv
import io
import sqlite3
from contextlib import closing

import pytest

from daq.evaluation.rereduce import rereduce
from daq.records import utc_text
from daq.store import reader as reading_module
from daq.store.reader import Period, Reader
from daq.store.writer import Entry, Writer
from drivers.simulated.clock import FastClock
from tests.acquisition.bench import Bench
from tests.support import stations
from tests.support.processes import until


def ramp(s):
    return 50 + 0.005 * min(max(s - 400, 0), 60), 1.4 + (s > 430)


@pytest.fixture
def store(tmp_path):
    """A move, and a step of the clock back by an hour that splits a period in two."""
    bench = Bench(tmp_path, ramp, noise_ohm=5e-6, channel={"self_heating_every_s": 300})
    entries = [Entry(t.cycle, t.reading) for t in asyncio.run(bench.run(1100))]
    for i, (cycle, reading) in list(enumerate(entries))[17:25]:
        entries[i] = Entry(
            cycle._replace(start_s=cycle.start_s - 3600, clock_steps_s=-3600),
            reading._replace(time_s=reading.time_s - 3600, clock_steps_s=-3600),
        )
    (tmp_path / "data").mkdir()
    with Writer(path := tmp_path / "data" / "store.sqlite", "lab1") as writer:
        writer.append(entries)
    return path


def bare(readings):
    return [r._replace(store_id=None, seq=None, revision=0) for r in readings]


def again(reader, period=reading_module.EVERYTHING):
    return [r for page in rereduce(reader, period, 0, lambda own, _: own) for _, r in page]


def test_any_period_gives_the_stored_bits(store, monkeypatch):
    monkeypatch.setattr(reading_module, "PAGE", 16)
    with Reader(store) as reader:
        stored = list(reader.readings())
        assert any("self-heating-stale" in r.flags for r in stored)
        for period in (Period(from_s=r.time_s) for r in stored[::5]):
            assert again(reader, period) == bare(reader.readings(period))


def test_a_reading_whose_two_current_cycle_is_lost_is_flagged_and_not_corrected(store):
    with closing(sqlite3.connect(store)) as db, db:
        db.execute("DELETE FROM cycles WHERE length(samples) > 120 AND id > 1")
    with Reader(store) as reader:
        *_, last = again(reader)
    assert "self-heating-uncorrected" in last.flags
    assert (last.current_ma, last.self_heating_mk) == (1, None)
    assert last.t90_c == pytest.approx(50.3024, abs=2e-4)


def test_reprocess_corrects_shared_readings_even_once_the_key_has_gone(store, tmp_path, t90daq):
    before = stations.stored(tmp_path)
    address, ohm = {"bridge": "tcp://127.0.0.1:1"}, stations.RS_OHM * (1 + 1e-5)
    stations.write_station(tmp_path, address, resistor={"rs100": {"ohm": ohm}})
    done = t90daq("reprocess", "station.toml", "--from", utc_text(before[5].time_s))
    assert done.returncode == 0, done.stderr
    revised = [(a, b) for a, b in zip(before, stations.stored(tmp_path), strict=True) if b.revision]
    assert len(revised) == len(before) - 5 - 8
    for old, new in revised:
        assert new.r_ohm == pytest.approx(old.r_ohm * (1 + 1e-5), rel=1e-14)
        assert (new.flags, list(new.budget)) == (old.flags, list(old.budget))


async def test_reprocess_repeats_a_daemon_through_reloads_faults_and_restarts(tmp_path, t90daq):
    clock, pace = FastClock(), {"samples": 3, "self_heating_every_s": 1e5}
    noisy = {"bridge": {"noise_ohm": 5e-6}}

    async def more():
        wanted = len(stations.stored(tmp_path)) + 6
        await until(lambda: len(stations.stored(tmp_path)) > wanted)

    with stations.served(stations.write_lab(tmp_path, instrument=noisy)) as (lab, addresses):
        address = {"bridge": addresses["bridge"]}
        path = stations.write_station(tmp_path, address, channel={"sprt": pace})
        async with stations.running(path, clock) as daemon:
            await more()
            lab.simulators["bridge"].inject("close")
            await more()
            stations.write_station(tmp_path, address, channel={"sprt": pace | {"samples": 4}})
            daemon.reload()
            await until(lambda: stations.stored_events(tmp_path, "reloaded"))
            await more()
        async with stations.running(path, clock):
            await more()

    live = stations.stored(tmp_path)
    assert not all(r.ok for r in live)
    assert not any("self-heating-uncorrected" in r.flags for r in live)
    for options in (
        ["--from", utc_text(live[-2].time_s)],
        ["--from", utc_text(live[3].time_s)],
        [],
    ):
        assert t90daq("reprocess", path, *options).returncode == 0
        now = stations.stored(tmp_path)
        assert now[-1].revision
        assert [r._replace(revision=0, settings="") for r in now] == [
            r._replace(settings="") for r in live
        ]

    # Each sample is in the record once, and most are at the first current.
    rows = list(csv.DictReader(io.StringIO(t90daq("export", path, "--raw").stdout)))
    assert len({(row["seq"], row["time"], row["ratio"]) for row in rows if row["ratio"]}) > len(
        live
    )
    assert 3 + 3 + 4 + 4 <= sum(row["current_ma"].startswith("1.4") for row in rows) < len(rows) / 4
