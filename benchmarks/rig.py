"""Simulated instruments, a broker and a subscriber, each in a process of its own."""

import asyncio
import multiprocessing
import select
import selectors
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from drivers.clock import Clock
from drivers.simulated import serve, simulate
from tests.support import stations, truth
from tests.support.brokers import Mosquitto
from tests.support.processes import ROOT, Process, need, wait_for

PROCESSES = multiprocessing.get_context("spawn")
READINGS = "t90/+/channel/+/reading"
GREETING = "$SYS/broker/version"  # retained, so it shows at once that a subscription stands


class Sensor:
    """The tests' SPRT at a steady temperature, by formulas that are not the product's."""

    def __init__(self, t90_c: float, k_per_ma2: float = 0.0) -> None:
        self._t90_c, self._k_per_ma2, self._current_ma = t90_c, k_per_ma2, 0.0

    def carry(self, current_ma: float) -> None:
        self._current_ma = current_ma

    def resistance_ohm(self) -> float:
        return _r_ohm(self._t90_c + self._k_per_ma2 * self._current_ma**2)


_r_ohm = cache(truth.r_ohm)


class Simulated(NamedTuple):
    driver: str
    inputs: dict[int, Sensor]
    options: dict
    listen: str = "tcp://127.0.0.1:0"


def plain(script: str, *arguments: object) -> list[str]:
    return [sys.executable, "-m", f"benchmarks.plain.{script}", *map(str, arguments)]


@contextmanager
def running(command: list[str], **streams) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, cwd=ROOT, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def child(work, *arguments):
    """Runs `work(pipe, *arguments)` in a new process. Yields the other end, and the process."""
    ours, theirs = PROCESSES.Pipe()
    process = PROCESSES.Process(target=work, args=(theirs, *arguments))
    process.start()
    theirs.close()
    try:
        yield ours, process
    finally:
        process.kill()
        process.join()


@contextmanager
def lab(instruments: dict[str, Simulated]) -> Iterator[dict[str, str]]:
    """Yields their addresses."""
    with child(_serve, instruments) as (pipe, _):
        yield pipe.recv()


def _serve(pipe, instruments: dict[str, Simulated]) -> None:
    async def forever():
        async with AsyncExitStack() as stack:
            addresses = {}
            for name, (driver, inputs, options, listen) in instruments.items():
                simulator = simulate(driver, inputs, clock=Clock(), options=options)
                addresses[name] = await stack.enter_async_context(serve(simulator, listen))
            pipe.send(addresses)
            await asyncio.Event().wait()

    asyncio.SelectorEventLoop(_Punctual()).run_until_complete(forever())


class _Punctual(selectors.DefaultSelector):
    """epoll rounds each sleep up to a millisecond, which would make 102 ms of a 100 ms sample."""

    def select(self, timeout=None):
        if timeout != 0:
            select.select([self], [], [], timeout)
        return super().select(0)


def meters(count: int, sample_s: float):
    options = {"sample_s": sample_s, "noise_ohm": 1e-4}
    return lab(
        {f"m{i}": Simulated("fluke-8846a", {1: Sensor(20.0 + i)}, options) for i in range(count)}
    )


def station_of(folder: Path, addresses: dict[str, str], samples: int, **tables) -> Path:
    """A station with one SPRT on each of these meters, read without pause."""
    folder.mkdir(exist_ok=True)
    channel = {"thermometer": "sprt.toml", "samples": samples, "settle_s": 0}
    return stations.write_station(
        folder,
        {},
        instrument={n: {"driver": "fluke-8846a", "address": a} for n, a in addresses.items()},
        channel={name: {"instrument": name, **channel} for name in addresses},
        **tables,
    )


@contextmanager
def mosquitto(folder: Path, *settings: str) -> Iterator[Mosquitto]:
    """With its defaults, but for `settings`."""
    broker = Mosquitto(folder, "allow_anonymous true", *settings).start()
    try:
        yield broker
    finally:
        broker.stop()


@contextmanager
def daemon(station: Path) -> Iterator[Process]:
    process = Process(station.parent, "run", station)
    try:
        yield process
    finally:
        process.stop()


class Heard:
    """What a subscriber writes to a file: a line for each message, of time, topic and payload."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = self._bytes = 0

    def count(self) -> int:
        with self.path.open("rb") as file:
            file.seek(self._bytes)
            while more := file.read(1 << 20):
                self._lines += more.count(b"\n")
                self._bytes += len(more)
        return self._lines

    def messages(self, ending: str = "/reading") -> Iterator[tuple[float, str]]:
        with self.path.open() as file:
            for line in file:
                if line.endswith("\n"):
                    time_s, topic, payload = line[:-1].split(" ", 2)
                    if topic.endswith(ending):
                        yield float(time_s), payload


def mosquitto_sub(port: int, *more: str) -> list[str]:
    where = "-h", "127.0.0.1", "-p", str(port), "-q", "1", "-F", "%U %t %p"
    return [need("mosquitto_sub"), *where, "-t", READINGS, "-t", GREETING, *more]


@contextmanager
def listening(folder: Path, command: list[str]) -> Iterator[Heard]:
    heard = Heard(folder / "heard")
    with heard.path.open("w") as file, running(command, stdout=file):
        wait_for(heard.count, "the subscription")
        yield heard
