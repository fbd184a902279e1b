"""Currents and ranges, which need no instrument."""

import math

import pytest

from drivers import Sensor
from tests.drivers.bench import bench, build


def choose(name, currents_ma=None, keys=None, **sensor):
    driver = build(name, "tcp://127.0.0.1:9", **keys or {})
    return driver.excitations(Sensor(**{"max_current_ma": 2} | sensor), currents_ma)


@pytest.mark.parametrize("name", ["asl-f18", "isotech-millik", "guildline-9975"])
def test_1_414_is_exactly_root_two(name):
    assert [e.current_ma for e in choose(name, [1.0, 1.414])] == [1, math.sqrt(2)]


@pytest.mark.parametrize(
    ("name", "currents_ma", "sensor", "expected"),
    [
        ("fluke-8846a", None, {"highest_ohm": 110}, [(100, 1)]),
        ("fluke-8846a", None, {"highest_ohm": 139}, [(1000, 1)]),
        ("fluke-8846a", None, {}, [(1000, 1)]),
        ("fluke-8846a", None, {"highest_ohm": 9, "max_current_ma": 10}, [(100, 1)]),
        ("fluke-8846a", [5], {"highest_ohm": 9, "max_current_ma": 10}, [(10, 5)]),
        ("fluke-8846a", None, {"highest_ohm": 1100, "max_current_ma": 0.5}, [(1e4, 0.1)]),
        ("fluke-8846a", None, {"range_ohm": 1e4}, [(1e4, 0.1)]),
        ("fluke-8846a", [1, 0.1], {"range_ohm": 1000}, [(1000, 1), (1e4, 0.1)]),
        ("fluke-8846a", [0.1, 1], {"range_ohm": 100}, [(1e4, 0.1), (100, 1)]),
        ("keysight-34465a", [1, 0.1], {"highest_ohm": 110}, [(100, 1), (100, 0.1)]),
        ("keysight-34420a", None, {"range_ohm": 100, "max_current_ma": 20}, [(100, 1)]),
        ("keysight-34420a", [1, 0.1], {"highest_ohm": 139}, [(1000, 1), (1000, 0.1)]),
        (
            "isotech-microk",
            [1, 1.414],
            {"highest_ohm": 66, "standard_ohm": 100},
            [(130, 1), (130, 1.414)],
        ),
    ],
)
def test_range_and_current(name, currents_ma, sensor, expected):
    assert [(e.range_ohm, e.current_ma) for e in choose(name, currents_ma, **sensor)] == expected


async def test_a_milliks_second_current_can_be_stated():
    second = {"second_current_ma": 1.428}
    async with bench("isotech-millik", keys=second, **second) as b:
        await b.connect()
        _, excitation = b.driver.excitations(b.sensor(), [1, 1.414])
        assert excitation.current_ma == 1.428
        await b.check_block(excitation)


@pytest.mark.parametrize(
    ("name", "currents_ma", "sensor", "words"),
    [
        ("asl-f18", [1, 1.5], {}, "no current of 1.5 mA"),
        ("asl-f18", [1, 1.414], {"max_current_ma": 1}, "max_current_ma"),
        ("asl-f18", None, {"input": 2}, "only one"),
        ("asl-f18", None, {"range_ohm": 100}, "does not apply"),
        ("fluke-8846a", [1, 1.414], {}, "no current of 1.414"),
        ("fluke-8846a", [0.1], {"range_ohm": 100}, "only 1 mA"),
        ("fluke-8846a", None, {"range_ohm": 200}, "range_ohm should be"),
        ("fluke-8846a", None, {"range_ohm": 10}, "5 mA is more"),
        ("fluke-8846a", None, {"highest_ohm": 1e9}, "no range"),
        ("keysight-34420a", [10], {"highest_ohm": 110}, "10 mA is more"),
        ("keysight-34970a", None, {}, "input is required"),
        ("keysight-34970a", None, {"input": 111}, "four-wire pair"),
        ("guildline-6675a", [2], {"standard_ohm": 10, "highest_ohm": 200}, "standard carries"),
        ("isotech-microk", None, {"standard_ohm": 50}, "set reference"),
    ],
)
def test_refusals(name, currents_ma, sensor, words):
    with pytest.raises(ValueError, match=words):
        choose(name, currents_ma, **sensor)


async def test_a_34420a_never_puts_10_ma_through_a_pt100():
    async with bench("keysight-34420a") as b:
        for _ in range(2):
            await b.connect()
            low_on_100, low_on_1k = b.pair()
            normal_on_1k = b.pair(b.sensor(range_ohm=1000))[0]
            for excitation in (low_on_100, normal_on_1k, low_on_100, low_on_1k, low_on_100):
                await b.check_block(excitation)
            b.simulator.power_cycle()
        assert b.loads[1].most_ma == 1
        await b.driver.send("CONF:FRES 100")  # what a careless driver would do
        await b.driver.ask("*IDN?")
        assert b.loads[1].most_ma == 10


@pytest.mark.parametrize("name", ["keithley-dmm6500", "hart-1590", "keysight-34970a"])
async def test_one_inputs_current_never_reaches_the_next(name):
    async with bench(name) as b:
        await b.connect()
        await b.check_block(b.driver.excitations(b.sensor(), [1])[0])
        delicate = b.sensor(1, max_current_ma=0.1)
        await b.driver.select(delicate)
        await b.check_block(b.driver.excitations(delicate, [0.1])[0], 1)
        assert b.loads[delicate.input].most_ma == 0.1


async def test_options_reach_the_instrument():
    keys = {"gain": 1000, "bandwidth_hz": 0.1, "source_ohm": 10, "frequency": "low"}
    async with bench("asl-f18", keys=keys) as b:
        await b.connect()
        await b.check_block(b.pair()[1])
        assert {"G": 3, "B": 1, "SRC": 1, "FRQ": 0, "C": 13}.items() <= b.simulator.settings.items()
    async with bench("keysight-34465a", keys={"nplc": 100, "offset_compensation": True}) as b:
        await b.connect()
        await b.check_block(b.pair()[0], samples=1)
        assert b.clock.now_s == b.driver.sample_s == 8


async def test_the_simulators_errors_are_as_stated():
    errors = {"gain_ppm": {"100": 50}, "offset": {"10000": 0.02}, "noise_ohm": 1e-4, "sample_s": 0}
    async with bench("fluke-8846a", keys={"pause_s": 0}, **errors) as b:
        await b.connect()
        for excitation, true_ohm in zip(b.pair(), (25.51 * 1.00005, 25.5201), strict=True):
            values = await b.block(excitation, samples=400)
            sigma = 1e-4 / excitation.current_ma
            assert sum(values) / 400 == pytest.approx(true_ohm, abs=sigma / 5)
            assert math.dist(values, [true_ohm] * 400) / 20 == pytest.approx(sigma, rel=0.15)
        assert b.clock.now_s == 0
