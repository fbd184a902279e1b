import asyncio
import contextlib
import json
import math
import threading
from pathlib import Path

import pytest

from daq.store.lock import hold
from drivers.clock import Clock
from drivers.simulated import serve, simulate
from tests.drivers.bench import Resistor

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
