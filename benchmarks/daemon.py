"""The installed command, with real sockets, synchronous commits and a default Mosquitto."""

import json
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np
import psutil

from benchmarks import rig
from benchmarks.figures import Figure, duration
from daq.store.packing import unpack_samples
from daq.store.reader import EVERYTHING, Reader
from tests.support import records, stations
from tests.support.processes import ROOT, T90DAQ, free_port, wait_for

WARM_UP_S = 2.0


def flat_out(folder: Path, scale: float) -> Iterator[Figure]:
    """The daemon flat out on 8 instant instruments, one sample to a reading"""
    ours, theirs = [], []
    for turn in range(3):
        with rig.meters(8, 0) as addresses, rig.mosquitto(folder) as broker:
            station = rig.station_of(folder / f"{turn}", addresses, 1, mqtt={"port": broker.port})
            with _hearing(folder, broker.port) as heard, rig.daemon(station):
                ours.append(_rate(heard, 6 * scale))
        with rig.meters(8, 0) as addresses, rig.mosquitto(folder) as broker:
            script = rig.plain(
                "logger", broker.port, folder / f"{turn}.sqlite", *addresses.values()
            )
            with _hearing(folder, broker.port) as heard, rig.running(script):
                theirs.append(_rate(heard, 6 * scale))
    told = f"{max(ours):,.0f} against {max(theirs):,.0f} a second, at the subscriber"
    yield Figure("readings against a plain script", told, max(ours) / max(theirs), "×", "≥", 2)


def many(folder: Path, scale: float) -> Iterator[Figure]:
    """64 instruments that take 100 ms for a sample, five samples to a reading"""
    sample_s = 0.1
    with rig.meters(64, sample_s) as addresses, rig.mosquitto(folder) as broker:
        station = rig.station_of(folder, addresses, 5, mqtt={"port": broker.port})
        with _hearing(folder, broker.port) as heard, rig.daemon(station):
            _rate(heard, 30 * scale)
        poller = rig.plain("poller", round(100 * scale), *addresses.values())
        bare_s = float(subprocess.check_output(poller, cwd=ROOT))

    ends_s = defaultdict(dict)  # of each reading's last sample, whose stamp is at its middle
    with Reader(folder / "data" / "store.sqlite") as reader:
        for cycle in (cycle for page in reader.raw_cycles(EVERYTHING) for cycle in page):
            assert cycle.status == "ok", cycle
            last = unpack_samples(cycle.samples)[-1]
            if cycle.seq > WARM_UP_S / (5 * sample_s):
                ends_s[cycle.channel][cycle.seq] = cycle.start_s + last.elapsed_s + sample_s / 2
    busy = [100 * 5 * sample_s / np.diff(list(each.values())).mean() for each in ends_s.values()]
    yield Figure("the least busy", f"the mean is {np.mean(busy):.1f} %", min(busy), "%", "≥", 98)
    yield Figure("the same, under a loop that only asks", "", 100 * sample_s / bare_s, "%")

    arrivals_s = {
        itemgetter("channel", "seq")(json.loads(payload)): time_s
        for time_s, payload in heard.messages()
    }
    delays_s = [
        arrivals_s.get((channel, seq), np.inf) - end_s
        for channel, each in ends_s.items()
        for seq, end_s in each.items()
    ]
    median_s, most_s = np.percentile(delays_s, [50, 99])
    told = f"the median of {len(delays_s)} is {duration(median_s)}"
    yield Figure("99 % reach a subscriber within", told, 1000 * most_s, "ms", "≤", 50)


def drain(folder: Path, scale: float) -> Iterator[Figure]:
    """A backlog of 100,000 readings into a default Mosquitto"""
    count, payloads = round(100_000 * scale), folder / "payloads"
    with rig.mosquitto(folder) as broker:
        absent = {"meter": f"tcp://127.0.0.1:{free_port()}"}
        station = stations.write_station(folder, absent, mqtt={"port": broker.port})
        records.fill(station, count)
        shutil.copytree(folder / "data", folder / "unsent")
        with payloads.open("w") as file:
            subprocess.run(
                [T90DAQ, "export", station, "--format", "jsonl"], stdout=file, check=True
            )

        for name, subscriber in {
            "mosquitto_sub": rig.mosquitto_sub(broker.port),
            "paho": rig.plain("subscriber", broker.port, rig.READINGS, rig.GREETING),
        }.items():
            shutil.rmtree(folder / "data")
            shutil.copytree(folder / "unsent", folder / "data")
            with rig.listening(folder, subscriber) as heard, rig.daemon(station):
                ours, lost = _drained(heard, count)
            with (
                rig.listening(folder, subscriber) as heard,
                rig.running(rig.plain("sender", broker.port, payloads)),
            ):
                theirs, _ = _drained(heard, count)
            told = f"{ours:,.0f} against {theirs:,.0f} a second"
            yield Figure(f"speed against aiomqtt, to {name}", told, ours / theirs, "×", "≥", 1)
            yield Figure(f"lost on the way to {name}", "", lost, "", "≤")


def ordinary(folder: Path, scale: float) -> Iterator[Figure]:
    """An ordinary station: 8 channels, each with a sample a second"""
    qcodes = [
        sys.executable,
        "-c",
        "from qcodes.instrument import VisaInstrument; print(); input()",
    ]
    with rig.running(qcodes, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as importer:
        assert importer.stdout.readline()
        theirs = psutil.Process(importer.pid).memory_info().rss

    web = {"web": {"listen": f"127.0.0.1:{free_port()}"}}
    for samples, tables in (5, {}), (1, web):
        with rig.meters(8, 1.0) as addresses, rig.mosquitto(folder) as broker:
            mqtt = {"port": broker.port}
            station = rig.station_of(folder / f"{samples}", addresses, samples, mqtt=mqtt, **tables)
            with _hearing(folder, broker.port) as heard, rig.daemon(station) as daemon:
                wait_for(lambda: heard.count() > 8, "the first readings")
                process = psutil.Process(daemon.popen.pid)
                process.cpu_percent()
                time.sleep(30 * scale)
                percent, ours = process.cpu_percent(), process.memory_info().rss
        case = "1 sample a reading, with the page" if tables else "5 samples a reading"
        told = f"{ours / 2**20:.0f} against {theirs / 2**20:.0f} MiB; {case}"
        yield Figure("memory against importing QCoDeS", told, ours / theirs, "×", "≤", 1)
        yield Figure("of one core", case, percent, "%", "<", 1)


def _hearing(folder: Path, port: int):
    return rig.listening(folder, rig.mosquitto_sub(port))


def _rate(heard: rig.Heard, spell_s: float) -> float:
    wait_for(lambda: heard.count() > 1, "the first reading")
    time.sleep(WARM_UP_S)
    before, start_s = heard.count(), time.perf_counter()
    time.sleep(spell_s)
    return (heard.count() - before) / (time.perf_counter() - start_s)


def _drained(heard: rig.Heard, count: int) -> tuple[float, int]:
    """Messages a second from the first to the last, and how many never came."""
    wait_for(lambda: heard.count() > 1, "the first reading")
    before = 0
    while before < (before := heard.count()) <= count:
        time.sleep(2)
    times_s = {json.loads(payload)["seq"]: time_s for time_s, payload in heard.messages()}
    backlog_s = [time_s for seq, time_s in times_s.items() if seq <= count]
    return len(backlog_s) / (max(backlog_s) - min(backlog_s)), count - len(backlog_s)
