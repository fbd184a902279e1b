"""What every driver must do, against its simulator."""

import math
import re
from itertools import pairwise

import pytest

from drivers import Fault, Sensor, registry
from tests.drivers.bench import DISTINCT, INPUTS, NAMES, bench, build, rewrite, until

AUTOMATIC = [name for name in NAMES if name != "guildline-9975"]
# CALC is arithmetic on readings, not calibration, and its state may be asked for.
FORBIDDEN = re.compile(
    rb"(?i)(^|[;:& ])(CAL(?!C(:\w+)*:STAT\?)|ACAL|MEM|DIAG|\*SAV|\*RCL|\*CAL|\*PA|\*LO|"
    rb"\*C[0-9]|\*SN|rr\(|SYST\w*:(SEC|PRES)|TRAC\w*:CLE|DATA:(REM|DEL))"
)


# Between them, these two simulators differ from the usual one in all that is unconfirmed.
RESPELT = {"quirks": ["cr", "padding", "echo", "spelling", "local-after-reset"]}
RETICENT = {"quirks": ["lf", "few-queries"]}
VARIANTS = {
    "asl-f18": [
        {"quirks": ["cr", "padding", "spelling"], "report": "digits"},
        {"quirks": ["lf"], "report": "opaque"},
    ],
    "generic": [RESPELT | {"link": "pty"}, {"quirks": ["lf"], "runs_freely": True}],
    "guildline-9975": [],
} | {name: [RESPELT] for name in ("fluke-1502a", "guildline-6675a", "hart-1590", "isotech-microk")}


def each(names):
    """Run a test with each driver's usual simulator, and with its variants."""
    cases = [pytest.param(name, {}, id=name) for name in names]
    for name in filter(DISTINCT.__contains__, names):
        for number, options in enumerate(VARIANTS.get(name, [RESPELT, RETICENT]), 1):
            cases.append(pytest.param(name, options, id=f"{name}-variant-{number}"))
    return pytest.mark.parametrize(("name", "options"), cases)


@pytest.fixture(autouse=True)
def no_long_silences(request):
    if (
        getattr(request.node, "callspec", None)
        and RETICENT in request.node.callspec.params.values()
    ):
        request.getfixturevalue("impatient")


async def whole_session(name, link="tcp", **options):
    async with bench(name, link, sample_s=0, **options) as b:
        await b.connect()
        first, second = b.pair()
        for excitation in (first, second, first):
            await b.check_block(excitation)
            assert b.loads[b.sensor().input].most_ma <= max(first.current_ma, second.current_ma)
        await b.driver.local()
        await until(lambda: not b.simulator.remote)
    assert all("?" in line and b.simulator.has("few-queries") for line in b.simulator.refused)
    assert not [command for command in b.sent if FORBIDDEN.search(command)]


@each(NAMES)
async def test_a_whole_session(name, options):
    await whole_session(name, **options)


@pytest.mark.parametrize("link", ["pty", "visa", "prologix"])
@pytest.mark.parametrize("name", DISTINCT)
async def test_a_whole_session_over_each_other_link(name, link):
    if (name, link) == ("guildline-9975", "prologix"):
        link = "visa-pty"  # an operator is on no bus
    await whole_session(name, link)


@pytest.mark.parametrize(
    ("name", "link", "quirks"),
    [
        *(("keysight-34465a", link, []) for link in ("usb", "vxi11")),
        *((name, "gpib", []) for name in ("asl-f18", "guildline-6675a", "keysight-34401a")),
        *(("keithley-2000", link, ["eoi"]) for link in ("usb", "gpib", "vxi11", "prologix")),
        *(("keithley-2000", link, RESPELT["quirks"]) for link in ("visa", "visa-pty", "prologix")),
        ("isotech-millik", "visa-pty", []),
    ],
)
async def test_a_whole_session_through_the_real_libraries_whatever_the_ending(name, link, quirks):
    await whole_session(name, link, quirks=quirks)


@each(NAMES)
async def test_each_sample_is_fresh_and_at_the_current_asked_for(name, options):
    async with bench(name, **options) as b:
        await b.connect()
        load = b.loads[b.sensor().input]
        for excitation in b.pair() * 2:
            await b.clock.sleep(0.37)  # so that changes fall at all phases of the cycle
            await b.driver.set_current(excitation)
            for _ in range(3):
                assert await b.ohm() == pytest.approx(load.at(excitation.current_ma), abs=1e-5)
                if not b.driver.settles_only_while_measuring:
                    assert load.current_ma == pytest.approx(excitation.current_ma, rel=1e-12)
                load.ohm += 0.0001


@each(INPUTS)
async def test_inputs_are_never_confused(name, options):
    async with bench(name, **options) as b:
        await b.connect()
        for index in (0, 1, 0, 1):
            await b.driver.select(b.sensor(index))
            await b.check_block(b.pair(b.sensor(index))[index], index)
            assert b.loads[b.sensor(1 - index).input].current_ma == 0
    assert b.simulator.has("few-queries") or not b.simulator.refused


@each(NAMES)
async def test_an_open_or_overloaded_input_is_a_fault(name, options):
    async with bench(name, **options) as b:
        await b.connect()
        for ohm in (math.inf, 5e6):
            b.loads[b.sensor().input].ohm = ohm
            with pytest.raises(Fault) as caught:
                await b.block(b.pair()[0])
            assert caught.value.status in ("overload", "unbalanced")
            b.loads[b.sensor().input].ohm = 25.5
            if not caught.value.in_step:
                await b.connect()
            await b.check_block(b.pair()[1])


@each(AUTOMATIC)
async def test_a_power_cycle_gives_no_wrong_value_and_settings_come_back(name, options):
    meter = hasattr(registry.driver_class(name), "ranges")
    options = {"link": "pty"} | options | ({"reads_in_local": True} if meter else {})
    async with bench(name, **options) as b:
        await b.connect()
        for excitation in b.pair():
            await b.check_block(excitation)
            b.simulator.inject("power-cycle", at_sample=b.simulator.samples + 2)
            b.set_timeout(0.2)  # some are silent afterwards
            try:
                await b.check_block(excitation, samples=3)
                b.set_timeout(20)
            except Fault as fault:
                assert not fault.in_step
                b.set_timeout(20)
                await b.connect()
            await b.check_block(excitation)


@each(AUTOMATIC)
async def test_on_exit_it_is_in_local_at_the_first_current(name, options):
    async with bench(name, **options) as b:
        await b.connect()
        first, second = b.pair()
        await b.check_block(second)
        await b.driver.set_current(first)
        await b.driver.local()
        await b.driver.close()
        idle_ma = 0 if name == "keysight-34970a" else first.current_ma
        await until(lambda: not b.simulator.remote and b.simulator.current_ma == idle_ma)


async def test_a_millik_without_its_scanner_does_not_read_input_1_in_its_place():
    async with bench("isotech-millik", inputs=(1,)) as b:
        await b.connect()
        await b.driver.select(b.sensor(input=11))
        with pytest.raises(Fault, match="reads input 1, not 11"):
            await b.block(b.pair()[0])


async def test_an_operator_is_asked_to_confirm_the_identity():
    async with bench("guildline-9975", keys={"identity": "no. 52 113"}) as b:
        assert (await b.connect()).text.endswith("no. 52 113")
    assert b.sent[0].startswith(b"Check that the bridge is no. 52 113")


@pytest.mark.parametrize("name", DISTINCT)
async def test_pause_s_parts_every_command_from_the_last(name):
    async with bench(name, keys={"pause_s": 0.75}, sample_s=0) as b:
        times_s = []
        b.driver.link.tap = lambda way, _: way == "sent" and times_s.append(b.clock.now_s)
        await b.connect()
        await b.check_block(b.pair()[1])
        await b.driver.local()
    assert min(after - before for before, after in pairwise(times_s)) > 0.7499


@pytest.mark.parametrize("name", [name for name in DISTINCT if name in AUTOMATIC])
async def test_identity_names_the_only_instrument_that_will_do(name):
    async with bench(name, keys={"identity": "Bench 3"}) as b:
        with pytest.raises(Fault, match="Bench 3") as caught:
            await b.connect()
        assert caught.value.status == "wrong-instrument"
        asks = ("*IDN?", "ID?", "v", "mill:list?", "Q")
        rewrite(b.simulator, lambda line: ("Room 2, Bench 3",) if line in asks else line)
        await b.connect()
        await b.check_block(b.pair()[1])


@pytest.mark.parametrize("name", NAMES)
def test_no_current_above_the_thermometers_maximum(name):
    driver = build(name, "tcp://127.0.0.1:9")
    for limit_ma in (0.0001, 0.1, 0.3, 0.5, 1, 1.414, 20):
        sensor = Sensor(
            max_current_ma=limit_ma,
            highest_ohm=110,
            standard_ohm=100,
            input=INPUTS.get(name, [None])[0],
        )
        for currents_ma in (None, [1.0], [0.1, 1.0], [1.0, 1.414], [5.0], [10.0]):
            try:
                chosen = driver.excitations(sensor, currents_ma)
            except ValueError:
                assert currents_ma or limit_ma < 1
            else:
                assert max(e.current_ma for e in chosen) <= limit_ma


@pytest.mark.parametrize("name", NAMES)
def test_impossible_currents_are_refused(name):
    sensor = Sensor(max_current_ma=400, standard_ohm=100, input=INPUTS.get(name, [None])[0])
    for currents_ma in ([], [1.0, 1.0], [500.0], [0.0], [-1.0], [1, 0.5, 0.1]):
        with pytest.raises(ValueError, match=r"current|mA"):
            build(name, "tcp://127.0.0.1:9").excitations(sensor, currents_ma)


@pytest.mark.parametrize("name", AUTOMATIC)
async def test_another_kind_of_instrument_is_refused(name):
    other = "keysight-34465a" if name == "fluke-8846a" or "8845" in name else "fluke-8846a"
    async with bench(other) as b:
        driver = build(name, b.simulator.address)
        await driver.open()
        driver.timeout_s = driver.link.timeout_s = 0.1
        with pytest.raises(Fault) as caught:
            await driver.identify()
        await driver.close()
    assert caught.value.status in ("wrong-instrument", "timeout")
    assert b.loads[1].most_ma == 0
