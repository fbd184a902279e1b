"""A driver that reads two models has the accuracy of only one."""

import asyncio
from contextlib import suppress

import pytest

from daq.acquisition.supervisor import Supervisor
from daq.acquisition.timebase import Timebase
from daq.reduction.reduce import reduce
from daq.settings.station import load_station
from drivers.simulated import serve, simulate
from drivers.simulated.clock import FastClock
from tests.drivers.bench import Resistor, until
from tests.support import stations


@pytest.mark.parametrize(
    ("driver", "model", "keys", "u_ohm"),
    [
        ("keysight-34465a", "keysight-34465a", {}, (40e-6 * 100.01 + 5e-3) / 2),
        ("keysight-34465a", "keysight-34470a", {}, None),
        ("fluke-8846a", "fluke-8845a", {}, None),
        ("fluke-8846a", "fluke-8845a", {"u_ppm": 10, "u_offset_ohm": 1e-3}, 2e-3),
    ],
)
async def test_a_reading_has_no_other_models_accuracy(tmp_path, driver, model, keys, u_ohm):
    clock, readings, events = FastClock(), [], []
    meter = simulate(model, {1: Resistor(100.0)}, clock=clock, options={})
    async with serve(meter, "tcp://127.0.0.1:0") as address:
        path = stations.write_station(
            tmp_path,
            {"meter": address},
            instrument={"meter": {"driver": driver, **keys}},
            channel={"pt100": {"range_ohm": 1000}},
        )
        supervisor = Supervisor(
            load_station(path).instruments["meter"],
            Timebase(clock, events.append),
            lambda chain, cycle: readings.append(reduce(chain, cycle)),
            events.append,
        )
        task = asyncio.create_task(supervisor.run())
        await until(lambda: readings)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    assert readings[0].ok
    expected_mk = u_ohm and pytest.approx(u_ohm / 0.39083e-3, rel=1e-3)
    assert readings[0].budget["instrument"] == expected_mk
    assert ("another model" in events[0].message) == (driver != model)
