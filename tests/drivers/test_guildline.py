import asyncio
import os
import sys

import pytest
from pydantic import ValidationError

from drivers import Fault, Sensor
from drivers.base import NotReady
from tests.drivers.bench import bench, build, until


async def test_each_command_can_be_overridden():
    commands = {"start": "MEASure 1", "fetch": "FETCh?", "choose": "", "read_unit": ""}
    commands["set_up"] = (
        "CONFigure:RESIstor 0,100,S77,{sensor_ohm},30,{current_ma},{max_standard_ma}"
    )
    async with bench("guildline-6675a", keys={"commands": commands, "reversal_s": 30}) as b:
        await b.connect()
        await b.check_block(b.pair()[1])
        assert b.simulator.set_up == ["0", "100", "S77", "110", "30", "1.414", "10"]
        assert b"FETCh?\n" in b.sent and b"CONF 0\n" not in b.sent


@pytest.mark.parametrize(
    "commands", [{"set_up": "CONF 1"}, {"start": "{current_ma}"}, {"stop": ""}, {"fetch": "A\nB"}]
)
def test_a_bad_override_is_refused(commands):
    with pytest.raises(ValidationError):
        build("guildline-6675a", "GPIB0::4::INSTR", commands=commands)


async def test_a_bridge_left_in_local_is_noticed_before_any_current_flows():
    async with bench("guildline-6675a") as b:
        await b.connect()
        await b.driver.ask("*IDN?")
        b.simulator.go_to_local()
        with pytest.raises(Fault, match="reads back"):
            await b.driver.set_current(b.pair()[1])
        assert b.loads[1].most_ma == 0


async def test_a_ready_bit_that_never_clears_gives_no_ratio():
    async with bench("guildline-6675a") as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        answer = b.simulator._answer
        b.simulator._answer = lambda header: "2" if header == "*STB?" else answer(header)
        await b.driver.set_current(b.pair()[1])
        for _ in range(3):
            with pytest.raises(NotReady, match="check ready_mask"):
                await b.driver.sample()


@pytest.fixture
def keyboard(monkeypatch):
    master, slave = os.openpty()
    with open(slave) as terminal:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", terminal)
        yield lambda text: os.write(master, text.encode())
    os.close(master)


async def test_the_operator_is_prompted_and_a_slip_is_queried(keyboard, capsys):
    driver = build("guildline-9975", "console", timeout_s=0.001)
    assert driver.attended and driver.timeout_s == float("inf")
    await driver.open()

    async def answer(step, *dialogue):
        task = asyncio.create_task(step)
        for prompt, typed in dialogue:
            await until(lambda prompt=prompt: prompt in capsys.readouterr().err)
            keyboard(typed)
        return await task

    _, second = driver.excitations(Sensor(max_current_ma=2), None)
    out_of_habit = ("1.414 mA", "0.2554321\n"), ("alone. Set the current to 1.414 mA", "\n")
    await answer(driver.set_current(second), *out_of_habit)
    twice = ("type the ratio", "0.2554321\n"), ("first ratio", "0.2554321\n")
    assert await answer(driver.sample(), *twice) == 0.2554321
    slip = ("type the ratio", "0.2554231\n"), ("-35 ppm", "0.2554323\n")
    assert await answer(driver.sample(), *slip) == 0.2554323
    moved = ("type the ratio", "0.6545256\n"), ("ppm from", "0.6545256\n")
    assert await answer(driver.sample(), *moved) == 0.6545256
    with pytest.raises(Fault, match="input has ended"):
        await answer(driver.sample(), ("type the ratio", "\x04"))
    await driver.close()


async def test_without_a_terminal_it_is_refused():
    with pytest.raises(Fault, match="needs a terminal"):
        await build("guildline-9975", "console").open()


def test_the_console_is_for_no_other_instrument():
    with pytest.raises(ValueError, match="by hand"):
        build("asl-f18", "console")
