"""What every driver must do, against its simulator."""

import math
import re

import pytest

from drivers import Fault, Sensor, registry
from tests.drivers.bench import INPUTS, NAMES, bench, build, until

AUTOMATIC = [name for name in NAMES if name != "guildline-9975"]
FORBIDDEN = re.compile(
    rb"(?i)(^|[;:& ])(CAL|ACAL|MEM|DIAG|\*SAV|\*RCL|\*CAL|\*PA|\*LO|\*C[0-9]|\*SN|rr\(|"
    rb"SYST\w*:(SEC|PRES)|TRAC\w*:CLE|DATA:(REM|DEL))"
)


@pytest.mark.parametrize("link", ["tcp", "pty", "visa", "prologix"])
@pytest.mark.parametrize("name", NAMES)
async def test_a_whole_session_over_each_link(name, link):
    if (name, link) == ("guildline-9975", "prologix"):
        link = "visa-pty"  # an operator is on no bus
    async with bench(name, link, sample_s=0) as b:
        await b.connect()
        first, second = b.pair()
        for excitation in (first, second, first):
            await b.check_block(excitation)
            assert b.loads[b.sensor().input].most_ma <= max(first.current_ma, second.current_ma)
        await b.driver.local()
        await until(lambda: not b.simulator.remote)
    assert not b.simulator.refused
    assert not [command for command in b.sent if FORBIDDEN.search(command)]


@pytest.mark.parametrize("name", NAMES)
async def test_each_sample_is_fresh_and_at_the_current_asked_for(name):
    async with bench(name) as b:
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


@pytest.mark.parametrize("name", INPUTS)
async def test_inputs_are_never_confused(name):
    async with bench(name) as b:
        await b.connect()
        for index in (0, 1, 0, 1):
            await b.driver.select(b.sensor(index))
            await b.check_block(b.pair(b.sensor(index))[index], index)
            assert b.loads[b.sensor(1 - index).input].current_ma == 0
    assert not b.simulator.refused


@pytest.mark.parametrize("ohm", [math.inf, 5e6], ids=["open", "overload"])
@pytest.mark.parametrize("name", NAMES)
async def test_an_open_or_overloaded_input_is_a_fault(name, ohm):
    async with bench(name) as b:
        await b.connect()
        b.loads[b.sensor().input].ohm = ohm
        with pytest.raises(Fault) as caught:
            await b.block(b.pair()[0])
        assert caught.value.status in ("overload", "unbalanced")
        b.loads[b.sensor().input].ohm = 25.5
        if not caught.value.in_step:
            await b.connect()
        await b.check_block(b.pair()[1])


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("name", AUTOMATIC)
async def test_a_power_cycle_gives_no_wrong_value_and_settings_come_back(name, which):
    meter = hasattr(registry.driver_class(name), "ranges")
    async with bench(name, "pty", **({"reads_in_local": True} if meter else {})) as b:
        await b.connect()
        excitation = b.pair()[which]
        await b.check_block(excitation)
        b.simulator.inject("power-cycle", at_sample=b.simulator.samples + 2)
        b.set_timeout(0.2)  # some are silent afterwards
        try:
            await b.check_block(excitation, samples=3)
        except Fault as fault:
            assert not fault.in_step
            b.set_timeout(20)
            await b.connect()
        await b.check_block(excitation)


@pytest.mark.parametrize("name", AUTOMATIC)
async def test_on_exit_it_is_in_local_at_the_first_current(name):
    async with bench(name) as b:
        await b.connect()
        first, second = b.pair()
        await b.check_block(second)
        await b.driver.set_current(first)
        await b.driver.local()
        await b.driver.close()
        idle_ma = 0 if name == "keysight-34970a" else first.current_ma
        await until(lambda: not b.simulator.remote and b.simulator.current_ma == idle_ma)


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


@pytest.mark.parametrize("currents_ma", [[], [1.0, 1.0], [500.0], [0.0], [-1.0], [1, 0.5, 0.1]])
@pytest.mark.parametrize("name", NAMES)
def test_impossible_currents_are_refused(name, currents_ma):
    sensor = Sensor(max_current_ma=400, standard_ohm=100, input=INPUTS.get(name, [None])[0])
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
