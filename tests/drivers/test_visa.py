"""The VISA link under pyvisa-py's own code, with only the device stood in for."""

import fcntl
import os
import termios

import pytest

from drivers import Fault, Wire
from drivers.links.address import parse
from tests.drivers.bench import bench, build, rewrite, until
from tests.drivers.buses import GPIB, USB


async def test_a_usb_meter_is_read_though_pyvisa_py_cannot_clear_it():
    async with bench("keysight-34465a", "usb") as b:
        b.simulator.port.send(b"+1.00000000E+02\n")  # left unread by an earlier program
        assert (await b.connect()).serial_number == "1234567"
        await b.check_block(b.pair()[0])


async def test_leaving_a_gpib_meter_sends_go_to_local_and_nothing_else():
    async with bench("keysight-34401a", "gpib") as b:
        await b.connect()
        assert b.simulator.remote
        await b.driver.local()
        assert (b.simulator.remote, GPIB.bus_commands) == (False, [])


@pytest.mark.parametrize("bus", ["gpib", "usb", "vxi11"])
async def test_a_silent_meter_is_a_timeout_and_is_read_again(bus):
    """GPIB makes 3 s of this timeout, so its read is still under way at the fault."""
    async with bench("keysight-34465a", bus) as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        b.simulator.inject("hang", seconds=0)
        b.set_timeout(1.05)
        with pytest.raises(Fault, match=r"no reply to 'READ\?' within 1.05 s") as caught:
            await b.ohm()
        assert caught.value.status == "timeout"
        await b.driver.close()
        b.set_timeout(20)
        await b.connect()
        await b.check_block(b.pair()[1])


async def test_a_query_that_goes_unanswered_on_gpib_leaves_the_link_usable(monkeypatch):
    monkeypatch.setattr("drivers.instrument._PATIENCE_S", 0.35)
    async with bench("keysight-34401a", "gpib") as b:
        rewrite(b.simulator, lambda line: line.replace("ROUT:TERM?", "UNKNOWN?"))
        await b.connect()
        await b.check_block(b.pair()[0])


async def test_a_gpib_bridge_that_never_signals_eoi_is_read(monkeypatch):
    monkeypatch.setattr(GPIB, "without_eoi", range(31))
    async with bench("asl-f18", "gpib", timeout_s=3) as b:
        await b.connect()
        await b.check_block(b.pair()[0])


async def test_an_empty_gpib_address_is_offline():
    driver = build("keysight-34401a", "GPIB0::0::INSTR")
    with pytest.raises(Fault, match="no instrument listens") as caught:
        await driver.open()
    assert caught.value.status == "offline"


async def test_an_unplugged_usb_meter_is_offline_until_it_is_back():
    async with bench("keysight-34465a", "usb") as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        plugged = dict(USB.talkers)
        USB.talkers.clear()
        for attempt in (b.ohm, b.connect):
            with pytest.raises(Fault, match=r"No (such )?device") as caught:
                await attempt()
            assert caught.value.status == "offline"
        USB.talkers.update(plugged)
        await b.connect()
        await b.check_block(b.pair()[0])


@pytest.mark.parametrize("form", ["serial://{}", "ASRL{}::INSTR", "visa:ASRL{}::INSTR"])
@pytest.mark.parametrize(
    ("name", "query", "baud", "flags"),
    [
        ("keysight-34970a", "", termios.B57600, {"xonxoff"}),
        ("keysight-34401a", "", termios.B9600, {"two stop bits"}),
        ("keithley-2000", "", termios.B4800, set()),
        ("keithley-2000", "?baud=19200&flow=rtscts", termios.B19200, {"rtscts"}),
    ],
)
async def test_a_serial_port_gets_its_settings_by_every_route(form, name, query, baud, flags):
    master, slave = os.openpty()
    driver = build(name, form.format(os.ttyname(slave)) + query)
    await driver.open()
    inputs, _, control, _, speed, *_ = termios.tcgetattr(slave)
    await driver.close()
    os.close(master), os.close(slave)
    found = {
        "xonxoff": inputs & termios.IXON,
        "rtscts": control & termios.CRTSCTS,
        "two stop bits": control & termios.CSTOPB,
    }
    assert (speed, {flag for flag in found if found[flag]}) == (baud, flags)


async def test_a_line_that_pauses_half_way_loses_nothing():
    master, slave = os.openpty()
    link = parse(f"visa:ASRL{os.ttyname(slave)}::INSTR").link(Wire(), 20)
    await link.open()
    os.write(master, b"+1.0002")
    await until(lambda: fcntl.ioctl(slave, termios.FIONREAD, bytes(4)) != bytes(4))
    with pytest.raises(Fault, match=r"'\+1.0002' came without being asked for"):
        await link.query("READ?")  # or else the rest, 345E+02, would pass for its answer
    await link.close()
    os.close(master), os.close(slave)
