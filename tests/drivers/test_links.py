import asyncio
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from drivers import Fault, Sensor, Wire, registry
from drivers.clock import Clock
from drivers.links import visa
from drivers.links.address import parse
from drivers.links.link import MAX_BUFFER
from drivers.simulated import serve, simulate
from drivers.simulated.prologix import Prologix
from drivers.system.ports import claim
from tests.drivers.bench import Bench, Resistor, bench, build, fake, until


@pytest.mark.parametrize(
    ("spellings", "kind"),
    [
        (["tcp://localhost:5025", "TCPIP0::127.0.0.1::5025::SOCKET"], "TcpLink"),
        (["serial:///dev/ttyUSB9?baud=2400&parity=E", "ASRL/dev/ttyUSB9::INSTR"], "SerialLink"),
        (["COM3", "com3?baud=2400", "serial://COM3?parity=E", "ASRLCOM3::INSTR"], "SerialLink"),
        (["GPIB0::4::INSTR", "gpib::04", "visa:GPIB0::4"], "VisaLink"),
        (["TCPIP::meter::INSTR", "TCPIP0::Meter::inst0::INSTR"], "VisaLink"),
        (["visa:TCPIP::127.0.0.1::1::SOCKET", "visa:TCPIP0::localhost::1::SOCKET"], "VisaLink"),
        (["prologix://box/4", "prologix://BOX:1234/4"], "PrologixLink"),
        (["prologix:///dev/ttyUSB9/4", "prologix:///dev/ttyUSB9/4?baud=9600"], "PrologixLink"),
    ],
)
def test_spellings_of_one_device(spellings, kind):
    assert len({registry.resource(address) for address in spellings}) == 1
    assert {type(parse(address).link(Wire(), 1)).__name__ for address in spellings} == {kind}


def test_resources_tell_devices_apart(tmp_path):
    assert registry.resource("prologix://box/4") != registry.resource("prologix://box/5")
    (tmp_path / "link").symlink_to(tmp_path / "port")
    assert len({registry.resource(f"serial://{tmp_path}/{n}") for n in ("link", "port")}) == 1


@pytest.mark.parametrize(
    "address",
    [
        *(
            "",
            "meter",
            "tcp://meter",
            "tcp://meter:0",
            "tcp://meter:70000",
            "/dev/ttyUSB0",
            "visa:",
        ),
        *("serial://ttyUSB0", "serial:///dev/x?speed=1", "serial:///dev/x?baud=fast", "GPIB0::31"),
        *("prologix://box", "prologix://box/31", "TCPIP::meter::SOCKET", "serial:///dev/\0"),
    ],
)
def test_bad_addresses(address):
    with pytest.raises(ValueError, match="is no address: "):
        registry.resource(address)


@pytest.mark.parametrize("listen", ["tcp://0.0.0.0:0", "tcp://127.0.0.1:70000", "pty:", "FILE"])
async def test_a_simulator_keeps_to_loopback_and_spares_files(listen, tmp_path):
    (tmp_path / "notes").write_text("mine")
    simulator = simulate("asl-f18", {}, clock=Clock())
    with pytest.raises(ValueError, match=r"listens on|exists"):
        async with serve(simulator, listen.replace("FILE", f"pty:{tmp_path}/notes")):
            pass
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize("link", ["tcp", "pty", "visa", "prologix", "prologix-pty"])
async def test_an_absent_instrument_is_offline_and_leaves_nothing_open(link):
    async with bench("fluke-8846a", link) as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        await b.driver.close()
    await asyncio.sleep(0.01)
    descriptors = len(os.listdir("/dev/fd"))  # noqa: PTH208
    for _ in range(5):
        with pytest.raises(Fault) as caught:
            await b.connect()
        assert caught.value.status == "offline"
    await b.driver.close()
    assert len(os.listdir("/dev/fd")) <= descriptors  # noqa: PTH208


@pytest.mark.parametrize("link", ["tcp", "pty"])
async def test_a_second_program_is_refused_and_the_first_undisturbed(link):
    async with bench("fluke-8846a", link) as b:
        await b.connect()
        second = build("fluke-8846a", b.simulator.address)
        with pytest.raises(Fault, match=r"another program|closed the connection"):
            await second.open()
            await second.identify()
        await second.close()
        await b.check_block(b.pair()[0])


def others_can_open(path):
    """As a program that asks for no lock. Root could open it whatever we do."""
    user = {"user": 65534} if os.geteuid() == 0 else {}
    return (
        subprocess.run(["sh", "-c", ': < "$0"', path], capture_output=True, **user).returncode == 0
    )


@pytest.mark.parametrize("link", ["pty", "visa-pty"])
async def test_no_other_program_can_open_our_serial_port(link):
    async with bench("fluke-8846a", link) as b:
        (port := Path(b.simulator.address.removeprefix("serial://")).resolve()).chmod(0o666)
        await b.connect()
        assert not others_can_open(port)
        with pytest.raises(Fault, match=r"another program|busy"):
            await build("fluke-8846a", f"visa:ASRL{port}::INSTR").open()
        assert not others_can_open(port)
        await b.check_block(b.pair()[0])
        await b.driver.close()
        assert others_can_open(port)


async def test_a_simulated_port_is_free_again_once_its_user_is_killed():
    async with bench("fluke-8846a", "pty") as b:
        (port := Path(b.simulator.address.removeprefix("serial://")).resolve()).chmod(0o666)
        claim(descriptor := os.open(port, os.O_RDWR | os.O_NOCTTY))
        os.close(descriptor)
        await asyncio.sleep(1.01)
        assert others_can_open(port)


async def test_a_flood_while_nobody_reads_is_bounded_and_cut_off():
    async with bench("fluke-8846a") as b:
        await b.connect()
        async with asyncio.timeout(20):
            while b.simulator.port:
                b.simulator.send(b"7" * 30_000)
                await asyncio.sleep(0)
        assert len(b.driver.link._buffer) <= MAX_BUFFER
        with pytest.raises(Fault) as caught:
            await b.driver.sample()
        assert caught.value.status == "garbled"


async def test_a_bridge_that_stays_one_reply_behind_is_still_read_at_the_right_current():
    state = {"current": "C0", "held": "0.9999999B\r\n"}

    def answer(line):
        if line in ("C3", "C13"):
            state["current"] = line
        if line != "?":
            return ""
        reply, state["held"] = state["held"], f"0.25000{state['current'][1:]:0>2}B\r\n"
        return reply

    async with fake(answer) as address:
        driver = build("asl-f18", address, timeout_s=20)
        driver._has_report = False
        await driver.open()
        for excitation, ratio in zip(
            driver.excitations(Sensor(max_current_ma=2), None) * 2,
            [0.2500003, 0.2500013] * 2,
            strict=True,
        ):
            await driver.set_current(excitation)
            assert await driver.sample() == ratio
        await driver.close()


async def test_an_old_identity_with_an_old_sample_behind_it_does_not_pass_for_the_marker():
    identity = "Isothermal Technology,microK 70,1,1\r"
    replies = iter(["", f"{identity}9.0000000000E-001\r{identity}", "2.5000000000E-001\r"])
    async with fake(lambda line: next(replies)) as address:
        driver = build("isotech-microk", address, timeout_s=0.05)
        await driver.open()
        with pytest.raises(Fault):
            await driver.identify()
        driver.link.timeout_s = 20
        await driver.identify()
        sensor = Sensor(max_current_ma=2, standard_ohm=100)
        await driver.select(sensor)
        await driver.set_current(driver.excitations(sensor, None)[0])
        assert await driver.sample() == 0.25
        await driver.close()


async def test_ask_keeps_the_blanks_of_a_reply_that_is_read_by_position():
    async with fake(lambda line: " \r\n  25.5 \r\n") as address:
        driver = build("isotech-microk", address)
        await driver.open()
        assert await driver.ask("R?") == "  25.5 "
        await driver.close()


async def test_a_replaced_identity_can_be_named():
    async with fake(lambda line: "Bench 3\r\n" * (line == "*IDN?")) as address:
        driver = build("fluke-8846a", address, identity="Bench 3")
        await driver.open()
        assert (await driver.identify()).text == "Bench 3"
        await driver.close()


@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", "pty"])
async def test_instruments_share_an_adapter_while_one_is_slower_than_its_timeout(listen, tmp_path):
    names = {4: "asl-f18", 22: "keysight-34401a", 16: "keithley-2000"}
    loads = {number: {1: Resistor(10.0 + number)} for number in names}
    devices = {
        number: simulate(name, loads[number], clock=Clock(), options={"sample_s": 0})
        for number, name in names.items()
    }
    devices[22].inject("late", seconds=0.7)

    async def measure(number, done):
        keys = {"cycle_s": 0, "prompt": ""} if number == 4 else {}
        driver = build(names[number], devices[number].address, **keys)
        b = Bench(names[number], driver, devices[number], driver.clock, loads[number])
        await b.connect()
        blocks = 0
        while not done.is_set():
            await b.check_block(b.pair()[0], samples=1)
            blocks += 1
            if number == 22:
                done.set()
        await driver.local()
        await until(lambda: not devices[number].remote)
        await driver.close()
        return blocks

    async with serve(Prologix(devices), listen.replace("pty", f"pty:{tmp_path}/adapter")):
        done = asyncio.Event()
        assert min(await asyncio.gather(*(measure(number, done) for number in names))) >= 1


async def test_something_else_at_an_adapters_address_is_named(monkeypatch):
    monkeypatch.setattr("drivers.links.prologix._WAKE_S", 0)
    async with fake(lambda line: "") as address:
        driver = build("asl-f18", address.replace("tcp", "prologix") + "/4", timeout_s=0.2)
        with pytest.raises(Fault, match="no Prologix adapter"):
            await driver.open()


async def test_a_visa_call_that_never_returns_holds_one_thread_and_nothing_else(monkeypatch):
    release = threading.Event()
    async with bench("fluke-8846a", "visa") as b:
        await b.connect()
        with monkeypatch.context() as patch:
            patch.setattr(visa.Session, "write", lambda *_: release.wait())
            b.set_timeout(0.01)
            with pytest.raises(Fault, match="did not respond"):
                await b.driver.sample()
            threads = threading.active_count()
            for _ in range(50):
                with pytest.raises(Fault, match="still not returned"):
                    await b.connect()
            assert threading.active_count() == threads
        release.set()
        await until(lambda: threading.active_count() < threads)
        b.set_timeout(20)
        await b.connect()
        await b.check_block(b.pair()[0])


GPIB = """
spec: "1.1"
devices:
  meter:
    eom:
      GPIB INSTR: {q: "\\n", r: "\\n"}
    dialogues:
      - {q: "SYST:REM"}
      - {q: "*IDN?", r: "HEWLETT-PACKARD,34401A,0,11-5-2"}
      - {q: "READ?", r: "+1.00023450E+02"}
resources:
  GPIB0::22::INSTR: {device: meter}
"""
STUCK = """
import asyncio, threading
from drivers import Fault, Wire
from drivers.links import visa

async def main():
    link = visa.VisaLink("GPIB0::22::INSTR", Wire(), 20)
    await link.open()
    print(await link.query("READ?"))
    await link.local()
    import pyvisa_sim.highlevel
    library = pyvisa_sim.highlevel.SimVisaLibrary
    library.read = library.close = lambda *_: threading.Event().wait()
    link.timeout_s = 0.01
    try:
        await link.query("READ?")
    except Fault as fault:
        print(fault.status)
    await link.close()

asyncio.run(main())
"""


def test_gpib_through_visa_and_exit_while_a_call_is_stuck(tmp_path):
    (tmp_path / "bus.yaml").write_text(GPIB)
    environment = os.environ | {"PYVISA_LIBRARY": f"{tmp_path}/bus.yaml@sim"}
    done = subprocess.run(
        [sys.executable, "-c", STUCK], env=environment, capture_output=True, text=True, timeout=100
    )
    assert (done.returncode, done.stdout) == (0, "+1.00023450E+02\ntimeout\n"), done.stderr


async def test_an_unplugged_port_is_no_longer_watched_and_resumes_under_its_symlink():
    async with bench("fluke-8846a", "pty") as b:
        await b.connect()
        descriptor = b.driver.link._port._port.fileno()
        b.simulator.port.unplug()
        await until(lambda: b.driver.link._broken)
        assert not asyncio.get_running_loop().remove_reader(descriptor)
        b.simulator.port._plug()
        await b.connect()
        await b.check_block(b.pair()[0])
