"""The daemon on a fast clock, while its instruments, broker, disk and clock keep failing."""

import asyncio
import json
import logging
import random
import signal
import statistics
import sys
import time
import typing
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks import rig
from benchmarks.figures import Figure
from daq.service.daemon import Daemon
from daq.settings.station import load_station
from daq.store.reader import Reader
from drivers.simulated.clock import FastClock
from drivers.simulated.faults import Kind
from tests.support import stations, truth
from tests.support.brokers import Relay

SEED = 90
TIMEOUT_S = 0.3
FAULT_RATE = 2e-4  # of each kind, for each sample
TOLERANCE_K = 20e-6  # a sample at the wrong current would be 5 mK out
WARM_UP = 0.2  # of the run
HEAD_K = 0.18 * 2.7e-3

# Driver, link, and the true temperature on each input.
INSTRUMENTS = {
    "a": ("fluke-8846a", "tcp", {1: 50.0}),
    "b": ("fluke-8846a", "serial", {1: 50.02}),
    "c": ("fluke-8846a", "visa", {1: 70.0}),
    "d": ("keysight-34465a", "tcp", {1: 80.0}),
    "e": ("keysight-34401a", "prologix", {1: 90.0}),
    "f": ("keithley-2000", "tcp", {2: 100.0, 3: 110.0}),
    "g": ("asl-f18", "tcp", {1: truth.ZN_C}),
    "h": ("isotech-microk", "serial", {1: 130.0, 2: 140.0}),
    "i": ("isotech-millik", "tcp", {1: 150.0, 2: 160.0}),
    "j": ("fluke-1502a", "tcp", {1: 170.0}),
}
TRUE_C = {f"{name}{n}": t for name, (*_, on) in INSTRUMENTS.items() for n, t in on.items()}


def soak(folder: Path, scale: float) -> Iterator[Figure]:
    """500,000 readings on a fast clock, with random faults"""
    wanted = round(500_000 * scale)
    # A broker that keeps a subscriber's messages over a restart, as the shipped settings do.
    keeping = "persistence true", f"persistence_location {folder}/", "max_queued_messages 1000000"
    session = "-c", "-i", "soak", "-t", "t90/+/event", "-t", "t90/+/status"
    with (
        rig.lab(_simulators(folder)) as addresses,
        rig.mosquitto(folder, *keeping) as broker,
        closing(Relay(broker.port)) as relay,
        rig.listening(folder, rig.mosquitto_sub(broker.port, *session)) as heard,
        rig.child(_run_daemon, _station(folder, addresses, relay.port), wanted) as (pipe, process),
    ):
        watched, dice, usage = psutil.Process(process.pid), random.Random(SEED), []
        while not pipe.poll(dice.uniform(0.5, 2)):
            usage.append((watched.memory_info().rss, watched.num_threads(), watched.num_fds()))
            _mishap(dice, broker, relay, watched)
        days = pipe.recv()
        taken, bugs, disk_failures = pipe.recv()
        count = -1
        while count < (count := heard.count()):
            time.sleep(3)

    with Reader(folder / "data" / "store.sqlite") as reader:
        stored = {(r.channel, r.seq): (r.status, r.t90_c) for r in reader.readings()}
        events = Counter(event.kind for event in reader.events())
    statuses = Counter(status for status, _ in stored.values())
    errors_k = [
        abs(t - TRUE_C[channel]) for (channel, _), (_, t) in stored.items() if t is not None
    ]
    expected = {(channel, seq + 1) for channel, count in taken.items() for seq in range(count)}
    arrived, disorder = _first_arrivals(heard)
    missing = sum(arrived.get(key) != result for key, result in stored.items())
    missing += events.total() - len({json.loads(p)["seq"] for _, p in heard.messages("/event")})
    connections = sum(payload == "online" for _, payload in heard.messages("/status"))

    told = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    yield Figure("readings", f"in {days:.0f} days: {told}", len(stored), "", "≥", wanted)
    told = f"also {events['clock-step']} clock steps and {events['reloaded']} reloads"
    yield Figure("reconnections", told, events["instrument-recovered"], "", "≥", 1000 * scale)
    yield Figure("reconnections to the broker", "", connections - 1, "")
    yield Figure("times that the store could not be written", "", disk_failures, "")
    wrong = sum(error_k > TOLERANCE_K for error_k in errors_k) + statuses["out-of-range"]
    yield Figure("wrong values", f"the worst is {max(errors_k) * 1e6:.1f} µK out", wrong, "", "≤")
    yield Figure("missing from the store", "", len(expected ^ stored.keys()), "", "≤")
    yield Figure("missing or changed at the subscriber", "events too", missing, "", "≤")
    yield Figure("out of order, or repeated with a change", "", disorder, "", "≤")
    yield Figure("tracebacks in the log", "; ".join(set(bugs)), len(bugs), "", "≤")
    yield from _growth(usage)


def _growth(usage: list[tuple[int, int, int]]) -> Iterator[Figure]:
    """From the tenth of the run that follows the warm-up, to the last tenth."""
    start, tenth = round(WARM_UP * len(usage)), max(1, len(usage) // 10)
    spells = usage[start : start + tenth], usage[-tenth:]
    early, late = ([statistics.median_high(x) for x in zip(*s, strict=True)] for s in spells)
    told = f"{early[0] / 2**20:.1f} to {late[0] / 2**20:.1f} MiB"
    yield Figure("growth of memory", told, (late[0] - early[0]) / 2**20, "MiB", "<", 5)
    # Links come and go, and the loop's pool of threads fills slowly, up to its fixed size.
    for i, what in (1, "threads"), (2, "descriptors"):
        told = f"{early[i]} to {late[i]}; at most {max(each[i] for each in usage)}"
        yield Figure(f"growth of {what}", told, late[i] - early[i], "", "≤", 2)


def _first_arrivals(heard: rig.Heard) -> tuple[dict, int]:
    arrived, digests, last, disorder = {}, {}, Counter(), 0
    for _, payload in heard.messages():
        reading = json.loads(payload)
        channel, seq = key = reading["channel"], reading["seq"]
        if key not in arrived:
            disorder += seq < last[channel]
            arrived[key], last[channel] = (reading["status"], reading["t90_c"]), seq
        disorder += digests.setdefault(key, hash(payload)) != hash(payload)
    return arrived, disorder


def _mishap(dice: random.Random, broker, relay: Relay, daemon: psutil.Process) -> None:
    match dice.randrange(20):
        case 0:
            broker.stop(signal.SIGTERM)
            broker.start()
        case 1 | 2 | 3 | 4:  # the link drops, in half of the cases with receipts outstanding
            relay.swallowing = dice.random() < 0.5
            time.sleep(0.1)
            relay.open = False
            time.sleep(dice.uniform(0.1, 0.5))
            relay.open, relay.swallowing = True, False
        case 5:  # no file can be written, as on a full disk
            limits = daemon.rlimit(psutil.RLIMIT_FSIZE)
            daemon.rlimit(psutil.RLIMIT_FSIZE, (0, limits[1]))
            time.sleep(0.2)
            daemon.rlimit(psutil.RLIMIT_FSIZE, limits)


def _two_currents(driver: str) -> bool:
    return driver.startswith(("asl", "isotech")) or driver == "fluke-1502a"


def _simulators(folder: Path) -> dict[str, rig.Simulated]:
    simulators = {}
    for seed, (name, (driver, link, inputs)) in enumerate(INSTRUMENTS.items(), SEED):
        faults = [
            {"kind": kind, "rate": FAULT_RATE, "seconds": 1.3 * TIMEOUT_S}
            | ({"count": 400} if kind == "unbalanced" else {})
            for kind in typing.get_args(Kind)
            if kind != "unbalanced" or driver == "asl-f18"
        ]
        options = {"sample_s": 0, "quantise": False, "seed": seed, "faults": faults}
        k_per_ma2 = 5e-3 * _two_currents(driver)
        simulators[name] = rig.Simulated(
            driver,
            {n: rig.Sensor(t + HEAD_K * (t == truth.ZN_C), k_per_ma2) for n, t in inputs.items()},
            options | ({"gpib": 22} if link == "prologix" else {}),
            f"pty:{folder / name}" if link == "serial" else "tcp://127.0.0.1:0",
        )
    return simulators


def _station(folder: Path, addresses: dict[str, str], broker_port: int) -> Path:
    instruments, channels = {}, {}
    for name, (driver, link, inputs) in INSTRUMENTS.items():
        visa = f"visa:TCPIP0::127.0.0.1::{addresses[name].rpartition(':')[2]}::SOCKET"
        instruments[name] = {
            "driver": driver,
            "address": visa if link == "visa" else addresses[name],
            "timeout_s": TIMEOUT_S,
        } | ({"resistor": "rs"} if driver in ("asl-f18", "isotech-microk") else {})
        for number in inputs:
            channels[f"{name}{number}"] = {
                "instrument": name,
                "input": number,
                "thermometer": "sprt.toml",
                "samples": 2 if _two_currents(driver) else 1,
                "settle_s": 2,
            }
    return stations.write_station(
        folder,
        {},
        mqtt={"port": broker_port},
        resistor={"rs": {"ohm": 100}},
        instrument=instruments,
        channel=channels,
        cell={"zinc": {"fixed_point": "Zn", "channel": "g1", "depth_m": 0.18}},
        bath={"oil": {"references": ["a1"], "units": ["b1"]}},
    )


# The rest runs in the daemon's process.


class _Counting(Daemon):
    """Counts cycles as they come in, before anything could lose one."""

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self.taken: Counter[str] = Counter()

    def _record(self, chain, cycle) -> None:
        self.taken[cycle.channel] += 1
        super()._record(chain, cycle)


class _Log(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.tracebacks: list[str] = []
        self.disk_failures = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.disk_failures += record.getMessage().startswith("The store cannot be written")
        if record.exc_info:
            self.tracebacks.append(f"{record.getMessage()} ({record.exc_info[1]!r})")


def _run_daemon(pipe, station: Path, wanted: int) -> None:
    # Importing pyvisa-py would otherwise look at this machine's USB and GPIB buses.
    sys.modules.update(dict.fromkeys(("usb", "gpib_ctypes")))
    log, clock, dice = _Log(), FastClock(), random.Random(SEED)
    logging.getLogger().addHandler(log)

    async def run() -> Counter[str]:
        daemon = _Counting(load_station(station), clock)
        running = asyncio.create_task(daemon.run())
        while daemon.taken.total() < wanted and not running.done():
            await asyncio.sleep(0.1)
            if dice.random() < 0.005:
                clock.utc_at_zero_s += dice.choice([-3600, 86_400])
            if dice.random() < 0.005:
                daemon.reload()
        pipe.send(clock.now_s / 86_400)
        # With the instruments stopped, what is still unsent has time to go out.
        await daemon._instruments.keep_only([])
        for _ in range(120):
            await asyncio.sleep(1)
            health = daemon.live.health
            if (
                health["backlog"] == health["store"]["waiting"] == 0
                and not health["broker"]["detail"]
            ):
                break
        daemon.stop()
        await running
        return daemon.taken

    pipe.send((asyncio.run(run()), log.tracebacks, log.disk_failures))
