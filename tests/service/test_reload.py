import signal
import socket

import pytest

from tests.support import stations
from tests.support.processes import wait_for


def test_sighup_takes_good_settings_and_keeps_the_old_ones_over_bad(
    tmp_path, serve_lab, mosquitto, heard, spawn
):
    _, addresses = serve_lab()
    path = stations.write_station(tmp_path, addresses, mqtt={"port": mosquitto.port})
    daemon = spawn("run", "station.toml")
    old = heard.wait("sprt/reading")[0]

    def reload(words, count=1):
        daemon.popen.send_signal(signal.SIGHUP)
        daemon.wait_for_log(words, count)
        seq = len(stations.stored(tmp_path, "sprt")) + 2
        return heard.wait("sprt/reading", where=lambda reading: reading["seq"] > seq)[0]

    good = path.read_text()
    path.write_text(good.replace("samples", "sampels"))
    assert reload("did you mean 'samples'")["calibration"] == old["calibration"]
    heard.wait("/health", where=lambda health: "reload-refused" in health["summary"])
    path.write_text(good.replace("lab1", "lab2"))
    assert reload("needs a restart")["station"] == "lab1"

    path.write_text(good)
    stations.write(tmp_path / "sprt.toml", stations.SPRT | {"r_tpw_ohm": 25.47865})
    new = reload("were reloaded")
    assert new["t90_c"] - old["t90_c"] == pytest.approx(
        -1e-5 / 25.47864 * 2.5689 / 0.003495, rel=0.01
    )
    assert heard.json("sprt/meta")[-1]["calibration"] == new["calibration"] != old["calibration"]
    assert daemon.stderr.count("Instrument meter is") == 1  # it was never interrupted

    assert heard.texts("/status") == ["online"]

    # New settings for the broker make a new publisher, which must still clear the old topics.
    mqtt = {"port": mosquitto.port, "line_protocol": True}
    stations.write_station(tmp_path, {"bridge": addresses["bridge"]}, mqtt=mqtt)
    reload("were reloaded", 2)
    wait_for(lambda: heard.texts("pt100/meta")[-1] == heard.texts("pt100/budget")[-1] == "")
    assert all(reading["ok"] for reading in heard.json("/reading"))
    assert daemon.stop() == 0
    assert "Traceback" not in daemon.stderr


def test_an_output_that_fails_is_an_alarm_and_stops_no_reading(tmp_path, serve_lab, spawn, stack):
    taken = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    stations.write_station(tmp_path, serve_lab()[1], web={"listen": f"127.0.0.1:{taken}"})
    daemon = spawn("run", "station.toml")
    [alarm] = wait_for(lambda: stations.stored_events(tmp_path, "alarm-raised"))
    assert alarm.data["alarm"] == "web-page-failed"
    assert wait_for(lambda: stations.stored(tmp_path, "sprt"))[0].ok
    assert "Traceback" not in daemon.stderr
