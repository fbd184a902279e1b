import asyncio
import contextlib
import json
import math
import re
import threading
from pathlib import Path

import pytest

from daq.acquisition.supervisor import Supervisor
from daq.acquisition.timebase import Timebase
from daq.settings.station import load_station
from daq.store.lock import hold
from drivers.clock import Clock
from drivers.simulated import serve, simulate
from drivers.simulated.clock import FastClock
from tests.drivers.bench import Resistor, until
from tests.support.processes import ROOT
from tests.support.stations import served

STATION = """
[station]
name = "lab"

[resistor.rs100]
ohm = 100.0

[instrument.bridge]
driver = "asl-f18"
address = "{bridge}"
resistor = "rs100"
cycle_s = 0

[instrument.meter]
driver = "fluke-8846a"
address = "{meter}"
pause_s = 0
{keys}

[channel.sprt]
instrument = "bridge"

[channel.prt]
instrument = "meter"
thermometer = "prt.toml"
"""
PRT = """
serial = "7"
model = "cvd"
current_ma = 1
r0_ohm = 100.0
a = 3.9083e-3
b = -5.775e-7
c = -4.183e-12
valid_c = [-40, 200]
"""


@pytest.fixture
def lab(t90daq, tmp_path):
    """A bridge on a pty and a meter on TCP, served by a thread of their own."""
    instant = {"clock": Clock(), "options": {"sample_s": 0}}
    bridge = simulate("asl-f18", {1: Resistor(25.5)}, **instant)
    meter = simulate("fluke-8846a", {1: Resistor(138.4955)}, **instant)
    serving, done = threading.Event(), threading.Event()

    async def run():
        async with serve(bridge, f"pty:{tmp_path}/port"), serve(meter, "tcp://127.0.0.1:0"):
            serving.set()
            await asyncio.to_thread(done.wait)

    def write(keys="", **addresses):
        addresses = {"bridge": bridge.address, "meter": meter.address} | addresses
        Path("lab.toml").write_text(STATION.format(keys=keys, **addresses))

    thread = threading.Thread(target=asyncio.run, args=(run(),))
    thread.start()
    serving.wait()
    Path("prt.toml").write_text(PRT)
    write()
    with contextlib.ExitStack() as stack:
        stack.callback(thread.join)
        stack.callback(done.set)
        yield bridge, meter, write


def steps(done):
    return [
        (s["instrument"], s["step"], s["status"]) for s in map(json.loads, done.stdout.splitlines())
    ]


def test_each_step_is_told_and_the_transcript_is_exact_and_replays(lab, t90daq):
    done = t90daq("probe", "lab.toml")
    assert done.returncode == 0, done.stdout
    assert "ok      read sprt at 1.414 mA: ratio 0.2552, 25.52 Ω" in done.stdout
    assert "read prt at 1 mA: 138.505 Ω, about 100.00 °C" in done.stdout.replace(".506", ".505")
    assert done.stdout.count("ok      return to local") == 2

    (saved,) = Path().glob("probe-lab-*.jsonl")
    entries = [json.loads(line) for line in saved.read_text().splitlines()]
    sent, received = ("".join(e.get(way, "") for e in entries) for way in ("sent", "received"))
    assert sent.startswith("ONL\r\n") and "C3\r\nQ\r\nOFL\r\nSYST:REM\n" in sent
    assert sent.endswith("SYST:LOC\n")
    assert "+0.2552000B\r\n" in received

    asked = lab[0].samples
    replayed = t90daq("probe", "lab.toml", "--replay", saved)
    assert (replayed.returncode, replayed.stdout, lab[0].samples) == (0, done.stdout, asked)
    lab[2]("nplc = 100")
    changed = t90daq("probe", "lab.toml", "--replay", saved)
    assert changed.returncode == 1
    assert "sent 'SENS:FRES:NPLC 100\\n' where the transcript has" in changed.stdout


@pytest.mark.parametrize(
    ("trouble", "step", "status", "advice"),
    [
        ("absent", "open", "offline", "/dev/serial/by-id"),
        ("serial number", "identify", "wrong-instrument", "serial_number"),
        ("open input", "read prt at 1 mA", "overload", "four leads"),
        ("other thermometer", "read prt at 1 mA", "out-of-range", "this thermometer"),
        ("noise", "read prt at 1 mA", "garbled", "transcript"),
        ("close", "read prt at 1 mA", "offline", "cable"),
    ],
)
def test_a_failure_is_named_with_advice_and_replays(lab, t90daq, trouble, step, status, advice):
    _, meter, write = lab
    match trouble:
        case "absent":
            write(meter=f"serial://{Path.cwd()}/nothing")
        case "serial number":
            write('serial_number = "42"')
        case "open input" | "other thermometer":
            meter.inputs[1].ohm = math.inf if trouble == "open input" else 25.5
        case _:
            meter.inject(trouble)
    done = t90daq("probe", "lab.toml", "--json", "-o", "t.jsonl")
    (failed,) = [s for s in map(json.loads, done.stdout.splitlines()) if s["status"] != "ok"]
    assert (done.returncode, failed["step"], failed["status"]) == (1, step, status)
    assert advice in failed["advice"]
    assert ("bridge", "return to local", "ok") in steps(done)
    assert t90daq("probe", "lab.toml", "--json", "--replay", "t.jsonl").stdout == done.stdout


def test_the_manuals_generic_instrument_is_probed_replayed_and_recovers(t90daq):
    page = (ROOT / "docs/instrument-settings.md").read_text()
    files = dict(re.findall(r"# file: (\S+)\n(.*?)```", page, re.S))
    files["rb7.toml"] = files["rb7.toml"].replace(":5555", ":0") + "sample_s = 0\n"
    for name, text in files.items():
        Path(name).write_text(text)
    with served(Path("rb7.toml")) as (lab, addresses):
        station = files["own.toml"].replace("tcp://127.0.0.1:5555", addresses["own"])
        station = station.replace("sample_s = 1.4", 'sample_s = 0\nserial_number = "1234567"')
        Path("own.toml").write_text(station + "settle_s = 0\nsamples = 1\n")
        done = t90daq("probe", "own.toml", "-o", "t.jsonl")
        assert done.stdout.replace(addresses["own"], "tcp://127.0.0.1:5555") in page
        assert (done.returncode, done.stdout.count("107.7935 Ω")) == (0, 2)

        async def night():
            (instrument,) = load_station(Path("own.toml")).instruments.values()
            cycles = []
            supervisor = Supervisor(
                instrument, Timebase(FastClock(), id), lambda _, cycle: cycles.append(cycle), id
            )
            running = asyncio.create_task(supervisor.run())
            await until(lambda: len(cycles) >= 6)
            running.cancel()
            await asyncio.wait([running])
            return [cycle.status for cycle in cycles[:6]]

        simulator = lab.simulators["own"]
        simulator.inject(
            "power-cycle", at_sample=simulator.samples + 5
        )  # to input 1, which is open
        simulator.inject("close", at_sample=simulator.samples + 9)
        assert asyncio.run(night()) == ["ok", "overload", "ok", "offline", "ok", "ok"]
    assert t90daq("probe", "own.toml", "--replay", "t.jsonl").stdout == done.stdout


def test_it_keeps_away_from_a_running_station(lab, t90daq):
    with hold(Path("data")):
        done = t90daq("probe", "lab.toml")
    assert (done.returncode, lab[0].samples) == (2, 0)
    assert "is running" in done.stderr


def test_bad_input(lab, t90daq):
    for text in ("", "mine", "[]", '{"t90daq_transcript": 1}\n{"sent": 1}'):
        Path("notes").write_text(text)
        for option in ("-o", "--replay"):
            done = t90daq("probe", "lab.toml", option, "notes")
            assert done.returncode == 2 and "notes" in done.stderr
        assert Path("notes").read_text() == text
    assert "did you mean 'meter'" in t90daq("probe", "lab.toml", "--instrument", "metre").stderr
    assert lab[0].samples == 0
