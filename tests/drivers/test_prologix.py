"""Adapters that are not quite a Prologix: an Arduino with the AR488 firmware."""

import asyncio
import contextlib
import time

import pytest

from drivers import Fault
from drivers.links import prologix
from drivers.simulated import serve, simulate
from drivers.simulated.clock import FastClock
from drivers.simulated.prologix import Prologix
from tests.drivers.bench import Bench, Resistor, build


class Ar488(Prologix):
    """It restarts for each new client, and gives up a write after `read_tmo_ms`."""

    def __init__(self, devices, deaf_s):
        super().__init__(devices)
        self.deaf_s, self.busy_s = deaf_s, 0
        self.restarts = self.saves = self.most_waiting = 0
        self._client = None

    def receive(self, data):
        if self.port is not self._client:
            self._client, self._awake_s = self.port, time.monotonic() + self.deaf_s
            self.restarts += 1
        if time.monotonic() >= self._awake_s:
            super().receive(data)

    async def handle(self, line):
        if line == "++ver":
            return self.send(b"AR488 GPIB controller, ver. 0.53.04, 13/04/2025\r\n")
        self.saves += line.startswith("++savecfg")
        if self.busy_s and not line.startswith("++"):
            busy_s, limit_s, self.busy_s = self.busy_s, self.settings["read_tmo_ms"] / 1000, 0
            await asyncio.sleep(min(busy_s, limit_s))
            self.most_waiting = self._lines.qsize()
            line = line if busy_s < limit_s else line[:-1]  # 10000 ohms become 1000
        await super().handle(line)


@contextlib.asynccontextmanager
async def behind_an_ar488(deaf_s=0):
    clock, loads = FastClock(), {1: Resistor(25.5)}
    meter = simulate("keysight-34465a", loads, clock=clock, options={"quantise": False})
    async with serve(adapter := Ar488({22: meter}, deaf_s), "tcp://127.0.0.1:0"):
        driver = build("keysight-34465a", meter.address, clock)
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(driver.close)
            yield adapter, Bench("keysight-34465a", driver, meter, clock, loads)


async def test_an_adapter_that_is_deaf_for_a_second_is_not_restarted_and_saves_nothing():
    async with behind_an_ar488(deaf_s=1) as (adapter, b):
        await b.connect()
        await b.check_block(b.pair()[0])
        assert (adapter.restarts, adapter.saves, adapter.settings["auto"]) == (1, 0, 0)


async def test_a_busy_instrument_gets_whole_commands_one_at_a_time():
    async with behind_an_ar488() as (adapter, b):
        await b.connect()
        await b.check_block(b.pair()[0])
        adapter.busy_s = 0.3
        await b.driver.send("FRES:RANG 10000", "FRES:NPLC 1", "FRES:OCOM ON")
        assert float(await b.driver.ask("FRES:RANG?")) == 10000
        assert adapter.most_waiting <= 1


async def test_a_command_that_may_have_been_cut_is_a_fault(monkeypatch):
    async with behind_an_ar488() as (adapter, b):
        await b.connect()
        monkeypatch.setattr(prologix, "_WRITE_MS", 100)
        adapter.busy_s = 10
        with pytest.raises(Fault, match="did not take a command") as caught:
            await b.driver.send("FRES:RANG 10000")
        assert caught.value.status == "timeout"


async def test_an_adapter_that_restarts_with_its_port_open_is_addressed_again():
    async with behind_an_ar488() as (adapter, b):
        await b.connect()
        await b.check_block(b.pair()[0])
        adapter.settings["addr"] = 1
        await b.check_block(b.pair()[0])
