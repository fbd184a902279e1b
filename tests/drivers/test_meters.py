"""What multimeters read back, and their accuracy."""

import asyncio
import contextlib
import math
import os
import termios
from dataclasses import replace
from itertools import pairwise

import pytest

from drivers import Fault, Sensor
from tests.drivers.bench import bench, build, rewrite

R3 = math.sqrt(3)


async def measuring(b):
    await b.connect()
    await b.check_block(b.pair()[0])


@pytest.mark.parametrize("quirks", [[], ["spelling"], ["few-queries"]])
@pytest.mark.parametrize(
    ("name", "intrusion"),
    [
        ("keysight-34970a", "CONF:FRES 100,(@203)"),
        ("keysight-34970a", "MEAS:FRES? (@203)"),
        ("keithley-2000", "ROUT:CLOS (@3)"),
        ("keithley-dmm6500", "ROUT:CLOS (@3)"),
    ],
)
async def test_another_client_cannot_have_one_input_stored_as_another(
    name, intrusion, quirks, request
):
    if quirks == ["few-queries"]:
        request.getfixturevalue("impatient")
    async with bench(name, quirks=quirks) as b:
        await measuring(b)
        await b.simulator.execute(intrusion)
        if quirks == ["few-queries"]:  # it cannot tell its input, so it is told with every sample
            assert await b.ohm() == pytest.approx(25.51)
        else:
            with pytest.raises(Fault, match=r"gone from input \d+ to \(@(20)?3"):
                await b.ohm()
                await b.driver.verify()
        await measuring(b)


@pytest.mark.parametrize(
    ("name", "intrusion", "words"),
    [
        ("fluke-8846a", "FRES:FILT:DIG ON", "digital filter should be off"),
        ("fluke-8846a", "FRES:NPLC 0.2", "NPLC is"),
        ("keysight-34401a", "FRES:RANG:AUTO ON", "autoranging"),
    ],
)
async def test_a_lesser_setting_is_missed_within_ten_blocks(name, intrusion, words):
    async with bench(name) as b:
        await measuring(b)
        await b.simulator.execute(intrusion)
        with pytest.raises(Fault, match=words):
            for _ in range(10):
                await b.driver.verify()


@pytest.mark.parametrize(
    ("name", "key", "words"),
    [
        ("keysight-34465a", "FRES:OCOM ON", "offset compensation should be off"),
        ("keithley-dmm6500", "FRES:OCOM ON,(@{input})", "offset compensation should be off"),
        ("keithley-dmm6500", "FRES:AVER:STAT ON,(@{input})", "filter should be off"),
        ("keithley-dmm6500", "FRES:AZER OFF,(@{input})", "autozero should be on"),
    ],
)
async def test_a_switch_that_shifts_the_readings_voids_its_own_block(name, key, words):
    async with bench(name) as b:
        await measuring(b)
        await b.simulator.execute(key.format(input=b.sensor().input))
        with pytest.raises(Fault, match=words):
            await b.driver.verify()
        await measuring(b)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("fluke-8846a", "CALC:STAT ON"),
        ("keysight-34401a", "CALC:STAT ON"),
        ("keysight-34420a", "FRES:NULL ON"),
        ("keysight-34465a", "FRES:NULL:STAT ON"),
        ("keysight-34470a", "CALC:SCAL:STAT ON"),
        ("keysight-34970a", "CALC:SCAL:STAT ON,(@{input})"),
        ("keithley-2000", "FRES:REF:STAT ON"),
        ("keithley-dmm6500", "FRES:REL:STAT ON,(@{input})"),
        ("keithley-dmm6500", "CALC:FRES:MATH:STAT ON,(@{input})"),
    ],
)
async def test_a_null_or_a_scale_from_the_panel_voids_its_block_and_is_undone(name, key):
    async with bench(name) as b:
        await measuring(b)
        true_ohm = await b.ohm()
        await b.simulator.execute(key.format(input=b.sensor().input))
        assert await b.ohm() < true_ohm - 0.01
        with pytest.raises(Fault, match="null, REL or math should be off"):
            await b.driver.verify()
        await measuring(b)


@pytest.mark.parametrize("name", ["fluke-8846a", "keysight-34465a", "keysight-34970a"])
async def test_a_reading_of_one_sample_takes_two_exchanges_and_no_pause(name):
    async with bench(name, sample_s=0) as b:
        await measuring(b)
        b.sent.clear()
        started_s = b.clock.now_s
        for _ in range(20):
            await b.ohm()
            await b.driver.verify()
        assert (len(b.sent), b.clock.now_s) == (40, started_s)


async def test_the_front_rear_switch_may_move_only_until_there_is_a_sample():
    async with bench("keysight-34401a") as b:
        b.loads[1].ohm = math.inf
        with pytest.raises(Fault, match="open"):
            await measuring(b)
        b.simulator.at_rear, b.loads[1].ohm = True, 25.5
        await measuring(b)
        b.simulator.at_rear = False
        for attempt in (b.driver.verify(), measuring(b)):
            with pytest.raises(Fault, match="switch has been moved"):
                await attempt
        b.simulator.at_rear = True
        await measuring(b)


@pytest.mark.parametrize("name", ["keithley-2000", "keithley-dmm6500"])
async def test_the_front_terminals_are_not_taken_for_a_cards_input(name):
    async with bench(name) as b:
        b.simulator.at_rear = False
        with pytest.raises(Fault, match="switch at rear"):
            await measuring(b)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda line: line.replace("FILT:DIG", "FILT:NONE"), "refused to turn its digital filter"),
        (lambda line: line.replace("DIG OFF", "DIG ON"), "digital filter should be off"),
        (lambda line: line.replace("FILT:DIG OFF", "NONE OFF"), None),  # it wants DIG:STAT
    ],
)
async def test_a_fluke_is_read_only_with_its_filter_off(change, words):
    async with bench("fluke-8846a") as b:
        rewrite(b.simulator, change)
        if words is None:
            return await measuring(b)
        with pytest.raises(Fault, match=words) as caught:
            await measuring(b)
        assert (caught.value.status, b.simulator.samples) == ("misconfigured", 0)


async def test_a_fluke_without_a_filter_can_be_declared():
    async with bench("fluke-8845a", keys={"has_digital_filter": False}) as b:
        await measuring(b)
    assert not [command for command in b.sent if b"FILT" in command]


async def test_a_fluke_gets_50_ms_after_each_setting():
    async with bench("fluke-8846a", sample_s=0) as b:
        sent = []
        b.driver.link.tap = lambda way, data: way == "sent" and sent.append((b.clock.now_s, data))
        await measuring(b)
    for (before_s, command), (after_s, _) in pairwise(sent):
        assert after_s - before_s == pytest.approx(0 if b"?" in command else 0.05)


async def test_a_daq970a_is_accepted_unless_it_has_gone_to_low_power():
    async with bench("keysight-34970a") as b:
        b.simulator.model = replace(
            b.simulator.model,
            identity="Keysight Technologies,DAQ970A,MY1,A.02",
            flags=["FRES:OCOM", "FRES:POW:LIM"],
        )
        await measuring(b)
        await b.simulator.execute("FRES:POW:LIM ON,(@101)")
        with pytest.raises(Fault, match="low-power"):
            await b.driver.verify()


def planned(name, range_ohm=None, currents_ma=None, highest_ohm=100, **keys):
    """The excitations, and the advice on them."""
    driver = build(name, "tcp://127.0.0.1:9", **keys)
    number = 101 if name == "keysight-34970a" else None
    sensor = Sensor(
        max_current_ma=20,
        range_ohm=range_ohm,
        highest_ohm=highest_ohm,
        input=number,
        standard_ohm=100,
    )
    excitations = driver.excitations(sensor, currents_ma)
    return excitations, " ".join(driver.advice(sensor, excitations))


# The makers' limits for 100 ohms, worked out by hand from their tables.
@pytest.mark.parametrize(
    ("name", "range_ohm", "interval", "limit_mohm", "divisor"),
    [
        ("fluke-8846a", 100, "24h", 6, R3),
        ("fluke-8846a", 100, "1y", 14, R3),
        ("fluke-8846a", 1e3, "24h", 7, R3),
        ("fluke-8846a", 1e3, "1y", 20, R3),
        ("fluke-8846a", 1e4, "1y", 110, R3),
        ("keithley-dmm6500", 100, "24h", 4, R3),
        ("keithley-dmm6500", 100, "90d", 9.5, R3),
        ("keithley-dmm6500", 100, "1y", 10.5, R3),
        ("keithley-dmm6500", 1e3, "90d", 12.5, R3),
        ("keithley-dmm6500", 1e5, "90d", 1007, R3),
        ("keysight-34465a", 100, "90d", 9, 2),
        ("keysight-34465a", 100, "1y", 10, 2),
        ("keysight-34465a", 1e3, "1y", 9, 2),
        ("keithley-2000", 100, "1y", 14, R3),
        ("keithley-2000", 1e3, "1y", 20, R3),
        ("keysight-34401a", 100, "24h", 6, R3),
        ("keysight-34401a", 100, "90d", 12, R3),
        ("keysight-34401a", 1e3, "1y", 110, R3),
    ],
)
def test_the_makers_limits(name, range_ohm, interval, limit_mohm, divisor):
    (e,), _ = planned(name, range_ohm, calibration_interval=interval)
    assert (e.u_gain * 100 + e.u_offset) * divisor == pytest.approx(limit_mohm / 1000)
    assert name != "fluke-8846a" or e.resolution == pytest.approx(range_ohm / 1e6)


def test_a_limit_known_only_at_full_scale_grows_above_it():
    (e,), _ = planned("keysight-34401a", 100, highest_ohm=110)
    assert e.u_offset * R3 == pytest.approx(0.0154)


def test_the_f900_has_20_ppb_for_both_currents():
    excitations, advice = planned("asl-f900")
    assert [e.u_offset * R3 for e in excitations] == pytest.approx([2e-8, 2e-8], rel=1e-9, abs=0)
    assert "lower grade" in advice


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in ("asl-f18", "fluke-8845a", "hart-1590", "isotech-microk")),
        *((f"keysight-{model}", {}) for model in ("34420a", "34470a", "34970a")),
        ("keysight-34465a", {"calibration_interval": "24h"}),
        ("keysight-34465a", {"nplc": 1}),
        ("keysight-34465a", {"currents_ma": [0.1]}),  # low power
        ("keithley-2000", {"calibration_interval": "90d"}),
        ("keithley-2000", {"nplc": 0.1}),
    ],
)
def test_an_unconfirmed_accuracy_is_left_unstated(name, keys):
    excitations, _ = planned(name, **keys)
    assert {(e.u_gain, e.u_offset) for e in excitations} == {(None, None)}


@pytest.mark.parametrize(
    ("name", "nplc", "step_ohm"),
    [
        ("fluke-8846a", 10, 1e-4),
        ("fluke-8846a", 1, 1e-3),
        ("fluke-8845a", 0.2, 1e-3),
        ("fluke-8846a", 0.02, 1e-2),
        ("keithley-dmm6500", 1, 1e-4),
    ],
)
def test_the_step_on_the_100_ohm_range(name, nplc, step_ohm):
    assert planned(name, 100, nplc=nplc)[0][0].resolution == pytest.approx(step_ohm)


@pytest.mark.parametrize(
    ("name", "keys", "words", "given"),
    [
        ("fluke-8846a", {"nplc": 1}, "noisier", True),
        ("fluke-8846a", {}, "noisier", False),
        ("keithley-dmm6500", {}, "adds 1 mΩ", True),
        ("keithley-dmm6500", {"offset_compensation": True}, "thermal EMF", False),
        ("keysight-34465a", {}, "ACAL", True),
        ("keysight-34465a", {"nplc": 1}, "states no accuracy", True),
        ("keysight-34470a", {}, "ACAL", False),
        ("isotech-millik", {}, "second_current_ma", True),
        ("isotech-millik", {"second_current_ma": 1.428}, "second_current_ma", False),
        ("isotech-microk", {}, "0.4 ppm", True),
    ],
)
def test_the_conditions_of_a_figure_are_told(name, keys, words, given):
    assert (words in planned(name, **keys)[1]) == given


@pytest.mark.parametrize(
    ("query", "meter_baud", "is_read"),
    [("", 4800, True), ("", 9600, True), ("?baud=4800", 9600, False)],
)
async def test_a_keithley_2000_is_found_at_either_usual_rate(query, meter_baud, is_read):
    master, slave = os.openpty()

    def answer():
        asked = b"*IDN?" in os.read(master, 99)
        if asked and termios.tcgetattr(slave)[4] == getattr(termios, f"B{meter_baud}"):
            os.write(master, b"KEITHLEY INSTRUMENTS INC.,MODEL 2000,77,A19\r")

    asyncio.get_running_loop().add_reader(master, answer)
    driver = build("keithley-2000", f"serial://{os.ttyname(slave)}{query}", timeout_s=0.5)
    try:
        await driver.open()
        with contextlib.nullcontext() if is_read else pytest.raises(Fault, match="no reply"):
            assert (await driver.identify()).serial_number == "77"
    finally:
        asyncio.get_running_loop().remove_reader(master)
        await driver.close()
        os.close(master), os.close(slave)
