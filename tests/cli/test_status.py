import asyncio
import io
import json
import logging
import re

from daq.outputs.text.live_view import show
from daq.outputs.text.station import station_lines
from daq.service import status_file
from daq.store import lock
from tests.outputs.mqtt.schemas import closed
from tests.support import stations
from tests.support.processes import until


class Terminal(io.StringIO):
    def isatty(self):
        return True


def news(folder):
    return (status_file.read(folder / "data") or [{}])[0].get("health")


async def test_it_says_that_an_instrument_settles_and_for_how_long(
    tmp_path, meter, t90daq, caplog, monkeypatch
):
    monkeypatch.setattr(lock, "is_held", lambda folder: True)
    monkeypatch.setattr("daq.service.daemon.TICK_S", 0.02)
    caplog.set_level(logging.INFO)
    path = stations.write_station(tmp_path, meter, channel={"pt100": {"settle_s": 600}})
    async with stations.running(path) as daemon:
        await until(lambda: (h := news(tmp_path)) and h["instruments"]["meter"]["settling"])
        said, health = t90daq("status", path), t90daq("status", path, "--json")
        screen = asyncio.create_task(show(daemon.live, terminal := Terminal()))
        await until(lambda: "s to go" in terminal.getvalue())
        screen.cancel()
    assert (said.returncode, "lab1: waiting for first readings;" in said.stdout) == (0, True)
    assert re.search(r"meter: pt100 is settling at 1 mA, (600|59\d) s to go", said.stdout)
    closed("health").validate(json.loads(health.stdout)["health"])
    assert "Channel pt100 is settling at 1 mA for 600 s." in caplog.messages


async def test_another_stations_news_is_not_shown_as_ones_own(tmp_path, meter, t90daq, monkeypatch):
    monkeypatch.setattr(lock, "is_held", lambda folder: True)
    oil = stations.write_station(tmp_path, meter, station={"name": "oil"})
    (tmp_path / "ice.toml").write_text(oil.read_text().replace('"oil"', '"ice"'))
    async with stations.running(oil):
        await until(lambda: news(tmp_path))
        text, as_json = t90daq("status", "ice.toml"), t90daq("status", "ice.toml", "--json")
    assert (text.returncode, text.stdout) == (3, "ice: not running\n")
    assert "in use by station 'oil'" in text.stderr
    assert json.loads(as_json.stdout)["health"] is None


def test_a_visit_is_shown_with_its_number_and_serial():
    visit = {"visit": 4, "serial": "S-2", "channels": ["a"], "from": "2027-01-05T08:00:00.000000Z"}
    view = {"on_plateau": False, "phase": "away", "visits": [visit]}
    *_, last = station_lines({}, {"cell/zinc": view})
    assert last == "visit 4: S-2 is in cell/zinc since 2027-01-05T08:00:00Z"
