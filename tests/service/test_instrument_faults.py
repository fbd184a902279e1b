"""Instruments that fail in every known way, under the installed command and Mosquitto."""

import signal
import socket
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest

from tests.support import stations
from tests.support.processes import free_port, wait_for

TIMEOUT_S = 2.0
EXACT = {"quantise": False, "sample_s": 0}


def many(tmp_path, serve_lab, mosquitto, cases):
    """A lab and a station with one instrument for each (driver, link, faults)."""
    lab = {"thermometer": {}, "instrument": {"bridge": None, "meter": None}}
    station = {"resistor": {"rs": {"ohm": 100}}, "instrument": {}, "channel": {}}
    for name, (driver, link, faults) in cases.items():
        places = {"1": "oil", "2": "water"} if driver == "isotech-microk" else {"1": "oil"}
        listen = f"pty:tty-{name}" if link == "serial" else "tcp://127.0.0.1:0"
        inputs = {number: f"{name}.{place}" for number, place in places.items()}
        lab["instrument"][name] = {
            "driver": driver,
            "listen": listen,
            "inputs": inputs,
            "faults": faults,
        } | EXACT
        keys = {"asl-f18": {"resistor": "rs", "cycle_s": 0}, "isotech-microk": {"resistor": "rs"}}
        station["instrument"][name] = {"driver": driver, "timeout_s": TIMEOUT_S} | keys.get(
            driver, {}
        )
        for number, place in places.items():
            heating = {"self_heating_mk_per_ma2": 0 if driver == "fluke-8846a" else 5}
            lab["thermometer"][inputs[number]] = {
                "file": "true-sprt.toml",
                "place": place,
            } | heating
            channel = {"instrument": name, "thermometer": "sprt.toml", "input": int(number)}
            station["channel"][inputs[number]] = channel | {
                "samples": 2,
                "settle_s": 0,
                "interval_s": 0.2,
            }
    served, addresses = serve_lab(**lab)
    for name, (_, link, _) in cases.items():
        visa = f"visa:TCPIP0::127.0.0.1::{addresses[name].rpartition(':')[2]}::SOCKET"
        station["instrument"][name]["address"] = visa if link == "visa" else addresses[name]
    stations.write_station(tmp_path, {}, mqtt={"port": mosquitto.port}, **station)
    return served


def recovered(heard, name):
    """The instrument's readings, once three good ones have followed a fault."""

    def readings():
        found = [r for r in heard.json("/reading") if r["channel"].startswith(f"{name}.")]
        gaps = [i for i, reading in enumerate(found) if not reading["ok"]]
        return gaps and len(found) > gaps[-1] + 3 and found

    return wait_for(readings, f"{name} to fail and recover")


def gaps_of(readings):
    """The statuses of the faults, after checking that no reading has a wrong number."""
    for reading in readings:
        if reading["ok"]:
            true_c = 50 if reading["channel"].endswith("oil") else 0.01 - 0.25 * 0.73e-3
            assert reading["t90_c"] == pytest.approx(true_c, abs=20e-6), reading
        else:
            assert reading["t90_c"] is reading["r_ohm"] is reading["u_mk"] is None
    return [reading["status"] for reading in readings if not reading["ok"]]


def test_a_late_or_cut_reply_is_one_gap_on_every_link(tmp_path, serve_lab, mosquitto, heard, spawn):
    kinds = ("late", "late-after-command", "cut", "split")
    cases = {
        f"{driver}-{link}-{kind}": (
            driver,
            link,
            [{"kind": kind, "at_sample": 10 + n, "seconds": 1.3 * TIMEOUT_S}],
        )
        for driver in ("asl-f18", "fluke-8846a", "isotech-microk")
        for link in ("tcp", "serial", "visa")
        for n, kind in enumerate(kinds)
    }
    many(tmp_path, serve_lab, mosquitto, cases)
    spawn("run", "station.toml")
    assert {name: gaps_of(recovered(heard, name)) for name in cases} == {
        n: ["timeout"] for n in cases
    }


def test_nonsense_gives_a_status_and_no_temperature(tmp_path, serve_lab, mosquitto, heard, spawn):
    statuses = {
        "overload": "overload",
        "zero": "short",
        "error-text": "garbled",
        "decimal-comma": "garbled",
        "noise": "garbled",
        "endless": "garbled",
        "close": "offline",
    }
    cases = {
        f"{driver}-{kind}": (driver, "tcp", [{"kind": kind, "at_sample": 10, "seconds": 0.1}])
        for driver in ("asl-f18", "fluke-8846a")
        for kind in statuses
    }
    cases["restless"] = "asl-f18", "tcp", [{"kind": "unbalanced", "at_sample": 10, "count": 50}]
    many(tmp_path, serve_lab, mosquitto, cases)
    spawn("run", "station.toml")
    for name, (_, _, [fault]) in cases.items():
        assert gaps_of(recovered(heard, name))[0] == statuses.get(fault["kind"], "unbalanced"), name


def test_a_meter_that_wakes_up_in_volts_is_noticed(tmp_path, serve_lab, mosquitto, heard, spawn):
    meter = {"listen": "pty:tty", "reads_in_local": True}
    lab, addresses = serve_lab(instrument={"meter": meter})
    # Without a thermometer there is no span that would give the volts away.
    channel = {"pt100": {"thermometer": None, "range_ohm": 1000}}
    stations.write_station(tmp_path, addresses, mqtt={"port": mosquitto.port}, channel=channel)
    spawn("run", "station.toml")
    heard.wait("pt100/reading")
    lab.simulators["meter"].inject("power-cycle")
    gap = heard.wait("pt100/reading", where=lambda reading: not reading["ok"])[0]
    readings = heard.wait("pt100/reading", gap["seq"] + 3)
    assert [r["seq"] for r in readings if not r["ok"]] == [gap["seq"]]
    assert all(r["r_ohm"] == pytest.approx(119.397, abs=1e-3) for r in readings if r["ok"])


STUCK = """
import threading
import sys
sys.modules["usb"] = sys.modules["gpib_ctypes"] = None  # or it would look at the buses
import pyvisa_py.tcpip
from drivers.hart import Fluke1502A

pyvisa_py.tcpip.TCPIPSocketSession.read = lambda *_: threading.Event().wait()

async def broken(driver):
    raise ZeroDivisionError

Fluke1502A.open = broken
"""


def test_the_others_carry_on_and_sigterm_ends_it_all(tmp_path, serve_lab, spawn, patched, stack):
    lab, addresses = serve_lab()
    mute = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
    hangs, stuck, broker = (each.getsockname()[1] for each in mute)
    failing = {
        "hangs": {"address": f"tcp://127.0.0.1:{hangs}"},
        "absent": {"address": f"tcp://127.0.0.1:{free_port()}"},
        "stuck": {"address": f"visa:TCPIP0::127.0.0.1::{stuck}::SOCKET"},
        "raises": {"address": "tcp://127.0.0.1:1", "driver": "fluke-1502a"},
    }
    stations.write_station(
        tmp_path,
        addresses,
        mqtt={"port": broker},
        instrument={n: {"driver": "fluke-8846a", "timeout_s": 0.2} | k for n, k in failing.items()},
        channel={name: {"instrument": name} for name in failing},
    )
    daemon = spawn("run", "station.toml", **patched(STUCK))
    for name in failing:
        daemon.wait_for_log(f"Instrument {name} has failed")
    before = len(stations.stored(tmp_path, "pt100"))
    wait_for(lambda: len(stations.stored(tmp_path, "pt100")) > before + 40)

    assert all(reading.ok for reading in stations.stored(tmp_path, "sprt", "pt100"))
    assert [daemon.stderr.count(f"Instrument {name} ") for name in failing] == [1] * 4
    assert stations.stored(tmp_path, "raises")[0].status == "driver-error"
    daemon.popen.send_signal(signal.SIGTERM)
    assert daemon.popen.wait(5) == 0
    wait_for(lambda: not any(simulator.remote for simulator in lab.simulators.values()))
    assert stations.stored_events(tmp_path)[-1].kind == "stopped"


def test_a_port_comes_back_and_a_swapped_one_is_refused(tmp_path, mosquitto, heard, spawn):
    def plug(serial_number):
        meter = {"listen": "pty:by-id", "serial_number": serial_number}
        oil = {"oil": {"set_points_c": [50 if serial_number == "111" else 80]}}
        return stations.served(stations.write_lab(tmp_path, instrument={"meter": meter}, bath=oil))

    def state_becomes(state):
        heard.messages[:] = [m for m in heard.messages if not m.topic.endswith("/health")]
        heard.wait("/health", where=lambda health: health["instruments"]["meter"]["state"] == state)

    with ExitStack() as first:
        _, addresses = first.enter_context(plug("111"))
        keys = {"meter": {"serial_number": "111"}}
        meter = {"meter": addresses["meter"]}
        stations.write_station(tmp_path, meter, mqtt={"port": mosquitto.port}, instrument=keys)
        daemon = spawn("run", "station.toml")
        heard.wait("pt100/reading")
    with plug("222"):
        state_becomes("wrong-instrument")
    with plug("111"):
        state_becomes("ok")
    assert "'222', but '111' is stated" in daemon.stderr
    assert all(r["t90_c"] == pytest.approx(50, abs=0.01) for r in heard.json("/reading") if r["ok"])


def test_a_second_daemon_is_refused_and_the_first_undisturbed(
    tmp_path, serve_lab, mosquitto, heard, spawn
):
    stations.write_station(tmp_path, serve_lab()[1], mqtt={"port": mosquitto.port})
    spawn("run", "station.toml")
    heard.wait("sprt/reading")
    second = spawn("run", "station.toml")
    assert second.popen.wait(60) == 2
    assert "already running" in second.stderr
    heard.wait("sprt/reading", len(heard.json("sprt/reading")) + 3)
    assert all(reading["ok"] for reading in heard.json("/reading"))
    assert heard.texts("/status") == ["online"]


STEPPING = """
import pathlib, time
true_time = time.time
hours = lambda: sum(int(path.suffix[1:]) for path in pathlib.Path().glob("hours.*"))
time.time = lambda: true_time() + 3600 * hours()
"""


def test_a_step_of_the_clock_is_an_event_and_stamps_stay_in_utc(
    tmp_path, serve_lab, spawn, patched
):
    stations.write_station(tmp_path, serve_lab()[1])
    # A zone on summer time all year, far from UTC.
    spawn("run", "station.toml", TZ="XST-11XDT,J1/0,J365/25", **patched(STEPPING))
    first = wait_for(lambda: stations.stored(tmp_path, "sprt"))[0]
    assert first.time_s == pytest.approx(time.time(), abs=120)
    for count, hours in enumerate((-1, 24), 1):
        (tmp_path / f"hours.{hours}").touch()
        wait_for(lambda count=count: len(stations.stored_events(tmp_path, "clock-step")) == count)
    wait_for(lambda: stations.stored(tmp_path, "sprt")[-1].clock_steps_s > 0)

    steps = [event.data["step_s"] for event in stations.stored_events(tmp_path, "clock-step")]
    assert steps == pytest.approx([-3600, 86400], abs=0.2)
    readings = stations.stored(tmp_path, "sprt")
    assert all(reading.t90_c == pytest.approx(419.527, abs=3e-4) for reading in readings)
    assert all(0 < b.steady_s - a.steady_s < 60 for a, b in pairwise(readings))
    assert not stations.stored_events(tmp_path, "alarm-raised")


def test_an_operators_bridge_needs_a_terminal(tmp_path, spawn):
    keys = {"bridge": {"driver": "guildline-9975", "cycle_s": None}}
    stations.write_station(tmp_path, {"bridge": "console"}, instrument=keys)
    daemon = spawn("run", "station.toml")
    assert daemon.popen.wait(60) == 2
    assert "needs a terminal" in daemon.stderr
