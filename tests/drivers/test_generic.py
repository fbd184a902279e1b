"""What is peculiar to a generic instrument, which is in the other tests of drivers too."""

from pathlib import Path

import pytest
import tomli_w

from drivers import Fault, Sensor
from tests.drivers.bench import RB7, bench, build, rewrite


def query(ask, expect):
    return {"ask": ask, "expect": expect}


@pytest.fixture
def check(t90daq):
    def run(channel=None, **changes):
        keys = {"driver": "generic", "address": "tcp://127.0.0.1:9"} | RB7 | changes
        station = {
            "station": {"name": "own"},
            "instrument": {"own": {key: x for key, x in keys.items() if x is not None}},
            "channel": {"prt": {"instrument": "own"} | (channel or {})},
        }
        Path("own.toml").write_text(tomli_w.dumps(station))
        return t90daq("check", "own.toml")

    return run


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"read": query("R?", r"R=(\S+ Ohm")}, "read.expect: 'R=(\\\\S+ Ohm' is no regular"),
        ({"read": query("R?", r"R=\S+")}, "read: expect needs one group"),
        ({"read": query("R?", r"(R)=(\S+)")}, "not 2"),
        ({"read": query("R?", r"R=((?:\d+\.?)+) Ohm")}, "repeats a group"),
        ({"read": query("R?", r"R=((?:\d|[0-9.]){1,99}) Ohm")}, "repeats a group"),
        ({"read": query("R?", r"(.*)")}, "empty reply"),
        ({"read": query("R?", r"R=([[:digit:]]+)")}, "is no regular"),
        ({"read": query("R?", r"(\d{99999999999})")}, "is no regular"),
        ({"read": query("R?", r"(\S+) Ω")}, "not ASCII"),
        ({"read": query("R?", "(\\S+)\r")}, "without the line's ending"),
        ({"read": query("R?", r"{channel}:(\S+)")}, "not {channel}"),
        ({"read": None}, "read: this key is required"),
        ({"identify": query("ID?", "RB|")}, "identify.expect: 'RB|' matches even"),
        ({"identify": query("ID? {input}", "RB")}, "identify: {input} cannot stand here"),
        ({"verify": [query("U?", "*OHM")]}, "verify[1].expect"),
        ({"verify": [{"ask": "U?", "expects": "OHM"}]}, "did you mean 'expect'"),
        ({"setup": ["UNIT OHM\rCAL 0"]}, "setup[1]: should be one line"),
        ({"setup": [7]}, "setup[1]: should be a command in quotes"),
        ({"select": "CH 1"}, "select: should hold {input}"),
        ({"select": "CH {input.__class__}"}, "only {input} may"),
        ({"currents": []}, "currents: "),
        ({"currents": [{"ma": 1.0}, {"ma": 2.0, "send": "I 2"}]}, "a `send` of its own"),
        ({"currents": [{"ma": 1, "send": "A"}, {"ma": 1.01, "send": "B"}]}, "too close"),
        ({"currents": [{"ma": 20.0}]}, "more than the thermometer's max_current_ma"),
        ({"quantity": "ratio"}, "resistor: a bridge needs"),
        ({"select": None, "channel": {"input": 2}}, "has only one"),
        ({"scanner": {"driver": "data-proof", "address": "GPIB0::24"}}, "not with a scanner"),
    ],
)
def test_check_refuses_a_bad_description(check, changes, words):
    done = check(**changes)
    assert done.returncode == 2
    assert "own.toml: " in done.stderr and words in done.stderr


@pytest.mark.parametrize(
    "pattern",
    [r"R=([-+]?\d+(?:\.\d+)?(?:E[-+]\d+)?)", r"(?i)\((\S+)\)+", r"([(+)*0-9.]+)(?:,\d+){6}"],
)
def test_check_takes_a_sound_pattern_and_says_what_goes_unverified(check, pattern):
    done = check(read=query("R?", pattern))
    assert done.returncode == 0, done.stderr
    said = " ".join(done.stdout.split())
    assert "The input is not read back" in said and "The current is not read back" in said


@pytest.mark.parametrize(
    ("pattern", "reply", "value"),
    [
        (r"(\S+) Ohm", "025.5012 Ohm", 25.5012),
        (r"R=(.+) Ohm", "R= + 2.55012e1 Ohm", 25.5012),
        (r"^{input},([^,]+),O", "1,25.5012,O,14", 25.5012),
        (r"R=(\S+) Ohm", "R=100 Ohm", 100),
        (r"(\d+\.\d+)", "R=+25.5012", 25.5012),
        (r"(\d+\.\d+)", "R=-25.5012", None),
        (r"(\d+\.\d+)", "R=2.55012E+01", None),
        (r"(\d\.\d+)", "R=25.5012", None),
        (r"(\d+\.\d\d)", "R=25.5012", None),
        (r"([\d.]+)", "R=25,5012", None),
        (r"([\d.]+) Ohm", "R=25,5012 Ohm", None),
        (r"([\d.]+) Ohm", "R=2.55012E+01 Ohm", None),
        (r"([-+\d.]+) Ohm", "R=2.55012E+01 Ohm", None),
        (r"([\d.]+) Ohm", "R=1,025.5012 Ohm", None),
        (r"([\d.]+)", "2.55012D+01", None),
        (r"(\S+)", "2.55012 E+01", None),
        (r"([\d.]+)", "25.501 23", None),
        (r"([\d.]+)$", "1 025.5012", None),
        (r"([\d.]+)$", "1'025.5012", None),
        (r"R=(\S+)", "R=0.0255012 kOhm", None),
        (r"([\d.]+)", "20.012 C", None),
        (r"([\d.]+)", "ERR 113", None),
        (r"([\d.]+)", "CH1 25.5012", None),
        (r"(\S+)$", "CH1 25.5012", 25.5012),
        (r"^(\S+)", "25.5012 12:00:01", 25.5012),
        (r"([\d.]+)", "R=25.5012 Ohm", 25.5012),
        (r"R=(\S+)", "R=nan", None),
        (r"R=(\S+)", "R=1_0.5", None),
        (r"R=(\d+\.\d+)?", "R=", None),
        (r"{input},(\S+)", "11,25.5012", None),
        (r"R=(\S+) Ohm", "R=25.5012 Ohm" + "." * 300, None),
    ],
)
async def test_the_value_is_a_whole_number_or_none(pattern, reply, value):
    async with bench("generic", keys={"read": query("R?", pattern)}) as b:
        rewrite(b.simulator, lambda line: (reply,) if line == "R?" else line)
        await b.connect()
        if value is not None:
            assert await b.block(b.pair()[0], samples=1) == [value]
            return
        with pytest.raises(Fault) as caught:
            await b.block(b.pair()[0])
        assert caught.value.status == "garbled"


async def test_a_bridge_that_acknowledges_its_settings_gives_ratios():
    keys = {
        "quantity": "ratio",
        "setup": [query("UNIT RATIO", "OK")],
        "select": query("CH {input:02}", "OK"),
        "currents": [{"ma": ma, "send": query(f"I {n}", "OK")} for n, ma in ((1, 1.0), (3, 0.5))],
        "read": query("R?", r"W=(\S+)"),
        "verify": [query("CH?", "CH {input:02}")],
        "local": [query("LOC", "OK")],
    }
    async with bench("generic", keys=keys, acknowledges="OK") as b:
        await b.connect()
        for excitation in b.pair():
            await b.check_block(excitation)
        await b.driver.local()
        assert not b.simulator.remote


@pytest.mark.parametrize("intrusion", ["CH 3", "I 2", "UNIT C"])
async def test_what_is_verified_cannot_change_unseen(intrusion):
    keys = {
        "currents": [{"ma": 1.0, "send": "I 1", "verify": query("I?", "I 1")}],
        "verify": [query("UNIT?", "UNIT OHM"), query("CH?", "CH {input}")],
    }
    async with bench("generic", keys=keys, quirks=["echo"]) as b:  # replies that look like echoes
        await b.connect()
        await b.check_block(*b.pair())
        await b.simulator.execute(intrusion)
        with pytest.raises(Fault, match=f"answered by '{intrusion}'") as caught:
            await b.driver.verify()
        assert caught.value.status == "misconfigured"


async def test_no_thermometer_gets_anothers_current():
    keys = {"currents": [{"ma": 1.414, "send": "I 2"}, {"ma": 0.5, "send": "I 3"}]}
    async with bench("generic", keys=keys) as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        delicate = b.sensor(1, max_current_ma=0.6)
        await b.driver.select(delicate)
        await b.check_block(*b.pair(delicate), 1)
        assert b.loads[3].most_ma == 0.5


@pytest.mark.parametrize("scanned", [False, True])
async def test_no_input_is_switched_while_the_current_refuses_to_fall(scanned):
    keys = {
        "currents": [
            {"ma": 1.414, "send": "I 2"},
            {"ma": 0.5, "send": "I 3", "verify": query("I?", "^I 3$")},
        ]
    }
    options = {"inputs": (4, 9), "scanner": {"gpib": 24}} if scanned else {}
    keys |= {"select": None, "scanner": {"driver": "data-proof"}} if scanned else {}
    async with bench("generic", "prologix", keys=keys, **options) as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        rewrite(b.simulator, lambda line: line.replace("I 3", "I 2"))
        delicate = b.sensor(1, max_current_ma=0.6)
        with pytest.raises(Fault, match="lacks"):
            await b.driver.select(delicate)
        assert b.loads[delicate.input].most_ma == 0


async def test_a_scanner_gives_it_inputs():
    keys = {"select": None, "scanner": {"driver": "data-proof"}}
    async with bench("generic", "prologix", keys=keys, inputs=(4, 9), scanner={"gpib": 24}) as b:
        await b.connect()
        for index in (0, 1):
            await b.driver.select(b.sensor(index))
            await b.check_block(b.pair()[1], index)
        assert b.simulator.scanner.most_switched_ma == 1


def test_one_fixed_current_needs_no_command():
    driver = build("generic", "tcp://127.0.0.1:9", currents=[{"ma": 1}])
    assert [e.current_ma for e in driver.excitations(Sensor(max_current_ma=1), None)] == [1]
