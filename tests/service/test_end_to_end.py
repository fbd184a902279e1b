import json
import re
import subprocess
import time
from datetime import datetime

import pytest

from daq.outputs.payloads import READING_KEYS
from tests.support import stations, truth
from tests.support.brokers import Embedded, Subscriber
from tests.support.processes import need, wait_for

DRIFT_K_PER_S = 1e-4


@pytest.mark.parametrize("certificate_ma", [0, 1])
def test_a_drifting_self_heated_sprt_comes_out_at_the_truth(
    tmp_path, serve_lab, mosquitto, spawn, stack, certificate_ma
):
    lab, addresses = serve_lab(instrument={"bridge": {"quantise": False}})
    # The truth is the test's own, from the published formulas and the wall clock.
    sensor, start_s, place = lab.sensors["sprt"], time.time(), ["zinc"]
    current_ma = [0.0]

    def surface_c(time_s):
        return 419.527 + DRIFT_K_PER_S * (time_s - start_s) if place == ["zinc"] else 0.01

    def resistance_ohm():
        head_k = 0.18 * 2.7e-3 if place == ["zinc"] else 0.25 * -0.73e-3
        rise_k = 1.4e-3 * (current_ma[0] ** 2 - certificate_ma**2)
        return truth.r_ohm(surface_c(time.time()) + head_k + rise_k)

    sensor.carry, sensor.resistance_ohm = lambda ma: current_ma.insert(0, ma), resistance_ohm
    pace = {"sprt": {"settle_s": 0.1, "samples": 3}}
    stations.write_station(tmp_path, addresses, mqtt={"port": mosquitto.port}, channel=pace)
    stations.write(tmp_path / "sprt.toml", stations.SPRT | {"current_ma": certificate_ma})
    log = stack.enter_context((tmp_path / "heard").open("w"))
    listen = [need("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(mosquitto.port), "-q", "1"]
    listener = stack.enter_context(
        subprocess.Popen([*listen, "-t", "t90/lab1/channel/+/reading"], stdout=log)
    )
    stack.callback(listener.kill)

    def readings(count, **wanted):
        def enough():
            lines = (tmp_path / "heard").read_text().split("\n")[:-1]
            found = [r for r in map(json.loads, lines) if r.items() >= wanted.items()]
            return len(found) >= count and found

        return wait_for(enough, f"{count} readings with {wanted}")

    daemon = spawn("run", "station.toml")
    for reading in readings(4, channel="sprt"):
        time_s = datetime.fromisoformat(reading["time"]).timestamp()
        assert reading["t90_c"] == pytest.approx(surface_c(time_s), abs=10e-6)
        assert reading["self_heating_mk"] == pytest.approx(1.4, abs=0.01)
        assert (reading["cell"], reading["current_ma"]) == ("zinc", certificate_ma)
        assert reading["hydrostatic_mk"] == pytest.approx(0.486)
    assert readings(1, channel="pt100")[0]["t90_c"] == pytest.approx(50, abs=0.002)

    place[0] = "water"
    in_water = readings(2, cell="water")[1]
    assert in_water["t90_c"] == pytest.approx(0.01, abs=10e-6)
    assert in_water["hydrostatic_mk"] == pytest.approx(-0.1825)
    assert daemon.stop() == 0


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_every_topic_is_published(tmp_path, serve_lab, spawn, stack, request, kind):
    if kind == "embedded":
        broker = Embedded(tmp_path).start()
        stack.callback(broker.stop)
    else:
        broker = request.getfixturevalue("mosquitto")
    _, addresses = serve_lab()
    bath = {"oil": {"references": ["pt100"]}}
    stations.write_station(tmp_path, addresses, mqtt={"port": broker.port}, bath=bath)
    early = stack.enter_context(Subscriber(broker.port, "t90/#"))
    daemon = spawn("run", "station.toml")

    readings = early.wait("sprt/reading", 5)
    assert [reading["seq"] for reading in readings[:5]] == [1, 2, 3, 4, 5]
    assert tuple(readings[0]) == READING_KEYS
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z", readings[0]["time"])
    state = early.wait("sprt/state")[0]
    assert early.wait("sprt/reading", state["seq"])[state["seq"] - 1] == state
    assert early.wait("/event")[0]["kind"] == "started"
    budget = early.wait("sprt/budget")[0]
    assert (budget["budget"]["drift"], "drift" in budget["unstated"]) == (None, True)
    early.wait("/health", where=lambda health: health["channels"]["sprt"] == "ok")
    early.wait("pt100/budget")
    assert early.texts("/status") == ["online"]

    assert daemon.stop() == 0
    wait_for(lambda: early.texts("/status")[-1] == "offline")
    assert early.wait("/event", where=lambda event: event["kind"] == "stopped")
    late = stack.enter_context(Subscriber(broker.port, "t90/#"))
    leaves = ["status", "health", "cell/zinc/state", "cell/water/state", "bath/oil/state"]
    leaves += [
        f"channel/{name}/{leaf}" for name in ("sprt", "pt100") for leaf in ("meta", "budget")
    ]
    wait_for(lambda: len(late.messages) >= len(leaves))
    assert sorted(m.topic for m in late.messages) == sorted(f"t90/lab1/{leaf}" for leaf in leaves)
    assert "Traceback" not in daemon.stderr


def test_sim_serves_a_lab_on_tcp_and_on_a_pseudo_terminal(tmp_path, spawn, t90daq):
    stations.write_lab(tmp_path, instrument={"meter": {"listen": "pty:ttyMeter"}})
    lab = spawn("sim", "lab.toml", "--json")
    addresses = json.loads(wait_for(lambda: lab.stdout))
    assert addresses["meter"] == f"serial://{tmp_path}/ttyMeter"
    stations.write_station(tmp_path, addresses)
    assert t90daq("status", "station.toml").returncode == 3

    daemon = spawn("run", "station.toml")
    wait_for(lambda: "2 of 2" in t90daq("status", "station.toml").stdout)
    shown = wait_for(lambda: (r := t90daq("status", "station.toml")).stdout.count("419.52") and r)
    assert shown.returncode == 0
    assert lab.stop() == 0
    wait_for(lambda: t90daq("status", "station.toml").returncode == 1)
    assert daemon.stop() == 0


def test_the_demo_shows_temperatures_in_plain_lines(spawn):
    demo = spawn("demo")
    wait_for(lambda: all(f"  {name} " in demo.stdout for name in ("sprt", "reference", "room")))
    wait_for(lambda: "Connected to the broker" in demo.stdout)
    assert re.search(
        r"sprt +41\d\.\d{4,} °C  U [\d.]+ mK  self-heating -?\d+\.\d\d mK", demo.stdout
    )
    assert re.search(r"http://127\.0\.0\.1:\d+/", demo.stdout)
    assert demo.stop() == 0
