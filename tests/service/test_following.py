"""A running daemon follows what `visit` and `reprocess` add to its store."""

import json
import time
from urllib.request import urlopen

import pytest

from daq.records import utc_text
from tests.outputs.mqtt.schemas import closed
from tests.support import stations
from tests.support.processes import free_port, wait_for


def test_a_visit_and_its_revision_reach_the_broker_and_the_page(
    tmp_path, serve_lab, mosquitto, heard, spawn, t90daq
):
    def station(depth_m):
        stations.write_station(
            tmp_path,
            {"bridge": addresses["bridge"]},
            mqtt={"port": mosquitto.port},
            web={"listen": f"127.0.0.1:{port}"},
            cell={"water": {"depth_m": depth_m, "time_scale": 0.001}},
        )

    def shown():
        with urlopen(f"http://127.0.0.1:{port}/api/results") as reply:
            return json.load(reply)["results"].get("cell/water", [])

    _, addresses = serve_lab(
        thermometer={"sprt": {"place": "water"}}, instrument={"bridge": {"noise_ohm": 1e-6}}
    )
    port = free_port()
    station(depth_m=0.75)
    assert t90daq("visit", "station.toml", "water", "--serial", "S-7").returncode == 0
    daemon = spawn("run", "station.toml")
    heard.wait("water/state", where=lambda view: [v["serial"] for v in view["visits"]] == ["S-7"])
    heard.wait("sprt/reading", 30)
    # The end lies ahead, so it is the daemon that has to store the result.
    soon = utc_text(time.time() + 2)
    assert t90daq("visit", "station.toml", "water", "--end", "--to", soon).returncode == 0
    [first] = heard.wait(
        "/event", where=lambda e: e["kind"] == "plateau-ended" and e["data"]["visit"]
    )
    ohm_per_m = 0.73e-3 * 0.00398853 * stations.SPRT["r_tpw_ohm"]
    true_ohm = stations.SPRT["r_tpw_ohm"]
    assert first["data"]["r_ohm"] == pytest.approx(true_ohm + 0.5 * ohm_per_m, abs=3e-6)

    station(depth_m=0.25)
    assert t90daq("reprocess", "station.toml").returncode == 0
    [second] = heard.wait("/event", where=lambda event: event["kind"] == "plateau-revised")
    assert second["data"]["r_ohm"] == pytest.approx(true_ohm, abs=3e-6)
    heard.wait("water/state", where=lambda view: view["last_r_ohm"] == second["data"]["r_ohm"])
    wait_for(lambda: [result["r_ohm"] for result in shown()] == [second["data"]["r_ohm"]])
    assert daemon.stop() == 0
    for event in heard.json("/event"):
        closed("event").validate(event)
    assert len(stations.stored_events(tmp_path, "plateau-revised")) == 1
