"""Work on a large store, and how the store grows."""

import json
import random
import resource
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from statistics import median
from unittest import mock

import psutil

from benchmarks import rig
from benchmarks.figures import Figure, against, best_s
from daq.records import utc_text
from daq.service.recorder import GATHER_S
from daq.settings.station import load_station
from daq.store import seals as sealing
from daq.store.schema import current_store
from daq.store.writer import Writer
from tests.support import records, stations, truth
from tests.support.processes import T90DAQ, wait_for

UNUSED = "tcp://127.0.0.1:1"
FLAT = 1.25  # what counts as no growth, at ten times the size
BLOCKS_OF_5 = {"channel": {"sprt": {"samples": 5}}}


def bulk(folder: Path, scale: float) -> Iterator[Figure]:
    """`export` and `reprocess` of 1,000,000 readings of 3 × 5 samples"""
    small, large = (_filled(folder, round(n * scale), **BLOCKS_OF_5) for n in (1e5, 1e6))
    copy = folder / "copy.sqlite"
    shutil.copy(_store(large), copy)
    for command in "export", "reprocess":
        theirs_s, _ = _cost(rig.plain(command, copy), folder)
        ours_s, peak = _cost([T90DAQ, command, large], folder)
        what = f"{command}: time against bare sqlite3"
        yield Figure(what, against(ours_s, theirs_s), ours_s / theirs_s, "×", "≤", 3)
        _, less = _cost([T90DAQ, command, small], folder)
        told = f"{peak / 2**20:.0f} against {less / 2**20:.0f} MiB"
        yield Figure(f"{command}: memory against a tenth", told, peak / less, "×", "≤", FLAT)


def growth(folder: Path, scale: float) -> Iterator[Figure]:
    """A store of 1,000,000 readings against one of 100,000"""
    bridge = rig.Simulated("asl-f18", {1: rig.Sensor(truth.ZN_C)}, {"sample_s": 0})
    with rig.lab({"bridge": bridge}) as addresses, rig.mosquitto(folder) as broker:
        # Short readings, far enough apart for each to have a commit of its own.
        channel = {"sprt": {"samples": 1, "interval_s": 0.03}}
        keys = {"address": addresses["bridge"], "mqtt": {"port": broker.port}, "channel": channel}
        paths = [_filled(folder, round(n * scale), **keys) for n in (1e6, 1e5)]
        rounds = [[_daily_costs_s(path, broker.port) for path in paths] for _ in range(3)]
    large, small = ([min(x) for x in zip(*r, strict=True)] for r in zip(*rounds, strict=True))
    names = "from start to the first reading", "status", "processor time of a reading"
    for what, large_s, small_s in zip(names, large, small, strict=True):
        yield Figure(what, against(large_s, small_s), large_s / small_s, "×", "≤", FLAT)


def size(folder: Path, scale: float) -> Iterator[Figure]:
    """Bytes per reading in the store, with its samples, budget, index and overview"""
    count = round(20_000 * scale)
    for what, currents_ma in ("one current, 5 samples", [1]), ("two, 3 × 5 samples", [1, 1.414]):
        channel = {"sprt": {"samples": 5, "currents_ma": currents_ma}}
        sizes = []
        for apart_s in 1, 120:
            station = _filled(
                folder / f"{len(currents_ma)}-{apart_s}", count, apart_s, channel=channel
            )
            sizes.append(_store(station).stat().st_size / count)
        yield Figure(what, f"every 2 minutes; {sizes[0]:.0f} if every second", sizes[1], "bytes")


def seals(folder: Path, scale: float) -> Iterator[Figure]:
    """Processor time of sealing, and of `verify` on 200,000 readings of 3 × 5 samples"""
    bridge = rig.Simulated("asl-f18", {1: rig.Sensor(truth.ZN_C)}, {"sample_s": 0})
    with rig.lab({"bridge": bridge}) as addresses, rig.mosquitto(folder) as broker:
        for what, interval_s in ("a commit each", 0.03), ("flat out", 0):
            channel = {"sprt": {"samples": 1, "currents_ma": [1], "interval_s": interval_s}}
            keys = {"address": addresses["bridge"], "mqtt": {"port": broker.port}}
            station = _filled(folder / what, 100, channel=channel, **keys)
            reading_s = _daily_costs_s(station, broker.port)[2]
            per_commit = 1 if interval_s else max(1, round(GATHER_S / reading_s))
            sealing_s = _sealing_s(station, per_commit)
            told, share = against(sealing_s, reading_s), 100 * sealing_s / reading_s
            yield Figure(f"sealing in a reading, {what}", told, share, "%", "<", 5)
    station = _filled(folder, round(200_000 * scale), **BLOCKS_OF_5)
    rounds = [[_processor_s([T90DAQ, c, station]) for c in ("verify", "export")] for _ in range(2)]
    ours_s, theirs_s = map(min, zip(*rounds, strict=True))
    yield Figure("verify against export", against(ours_s, theirs_s), ours_s / theirs_s, "×", "≤", 1)


def _sealing_s(station: Path, per_commit: int) -> float:
    """For each reading: commits with seals against commits without, in turn and with pauses."""
    [plan], dice = load_station(station).plans.values(), random.Random(1)
    times_s: dict[bool, list[float]] = {True: [], False: []}
    unsealed = [
        mock.patch.object(Writer, "_seal", lambda *_: None),
        mock.patch.object(Writer, "_end", lambda w, _: (w._one("SELECT max(id) FROM cycles"), 0)),
        mock.patch.object(sealing, "as_stored", lambda _, row: row),
    ]
    with Writer(station.with_name("a"), "") as one, Writer(station.with_name("b"), "") as other:
        for turn in range(400):
            entries = [records.entry(plan, records.START_S + turn, dice) for _ in range(per_commit)]
            for writer in one, other:
                with ExitStack() as stack:
                    # The first turns store the settings, which takes the real methods.
                    for patch in unsealed if writer is other and turn > 99 else ():
                        stack.enter_context(patch)
                    time.sleep(GATHER_S)
                    start_s = time.process_time()
                    writer.append(entries, meta={"sent_cycle": turn})
                    times_s[writer is one].append(time.process_time() - start_s)
    return (median(times_s[True][100:]) - median(times_s[False][100:])) / per_commit


def _processor_s(command: list) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def _filled(folder: Path, count: int, apart_s=1, address=UNUSED, **tables) -> Path:
    """A station with an SPRT in a zinc cell, whose readings have all been published."""
    (folder := folder / str(count)).mkdir(parents=True)
    station = stations.write_station(folder, {"bridge": address}, **tables)
    records.fill(station, count, apart_s=apart_s)
    with Writer(_store(station), "lab1") as writer:
        writer.append(meta={"sent_cycle": count})
    return station


def _store(station: Path) -> Path:
    return current_store(station.parent / "data")


def _cost(command: list, folder: Path) -> tuple[float, int]:
    """Seconds, and the most memory seen."""
    start_s, peak = time.perf_counter(), 0
    with (folder / "out").open("w") as out, rig.running(command, stdout=out) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
            time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - start_s, peak


def _daily_costs_s(station: Path, port: int) -> tuple[float, float, float]:
    with rig.listening(station.parent, rig.mosquitto_sub(port)) as heard:
        start_s = time.time()
        with rig.daemon(station) as daemon:

            def first_new_s():
                fresh = (t for t, p in heard.messages() if json.loads(p)["time"] > started)
                return next(fresh, None)

            started = utc_text(start_s)
            ready_s = wait_for(first_new_s) - start_s
            process = psutil.Process(daemon.popen.pid)
            before, before_s = heard.count(), sum(process.cpu_times()[:2])
            time.sleep(4)
            reading_s = (sum(process.cpu_times()[:2]) - before_s) / (heard.count() - before)
            status = partial(subprocess.run, [T90DAQ, "status", station], capture_output=True)
            assert b"1 of 1 channels reading" in status().stdout
            return ready_s, *best_s(status, rounds=2), reading_s
