"""The server on a real socket, over a station whose state the test sets."""

import asyncio
import csv
import io
import logging
import socket
import time
from contextlib import asynccontextmanager, suppress

import aiohttp
import pytest

from daq.outputs.live import Live, OpenStore
from daq.outputs.web import downloads, serve, server
from daq.records import Event, Reading, utc_text
from daq.service import tasks
from daq.settings.outputs import Web
from daq.settings.station import load_station
from daq.store.writer import Writer
from tests.evaluation.runs import bath_night
from tests.store.test_overview import DAY_S, T0, entry
from tests.support.processes import ROOT, free_port, listens, until
from tests.support.stations import running, served, stored, write_lab, write_station


def period(from_s, to_s):
    return {"from": utc_text(from_s), "to": utc_text(to_s)}


DAY = period(T0, T0 + DAY_S)


class Site:
    def __init__(self, live, port, task, session):
        self.live, self.port, self.task, self.session = live, port, task, session

    async def get(self, route, headers=None, **query):
        async with self.session.get(route, params=query, headers=headers) as reply:
            await reply.read()
            return reply

    async def json(self, route, **query):
        reply = await self.get(route, **query)
        assert reply.status == 200, await reply.text()
        return await reply.json()

    async def send(self, request):
        """Everything that comes back, until the server hangs up."""
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        writer.write(request)
        try:
            return await reader.read()
        except ConnectionError:
            return b""
        finally:
            writer.close()

    def store(self, entries=(), events=()):
        with Writer(self.live.store.path, "lab1") as writer:
            writer.append(entries, events)


@asynccontextmanager
async def opened(path):
    station, port = load_station(path), free_port()
    station.data_dir.mkdir(exist_ok=True)
    with Writer(station.data_dir / "store.sqlite", station.name) as writer:
        live = Live(station, OpenStore(writer.path, writer.store_id, 0, 0, 0))
    task = asyncio.create_task(serve(live, Web(listen=f"127.0.0.1:{port}", hosts=["Lab.example"])))
    await until(lambda: listens(port))
    try:
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
            yield Site(live, port, task, session)
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.fixture
async def site(tmp_path, caplog):
    async with opened(write_station(tmp_path, {"meter": "tcp://127.0.0.1:9"})) as site:
        yield site
    assert [each for each in caplog.get_records("call") if each.levelno > logging.INFO] == []


@pytest.fixture
def children(monkeypatch):
    """The processes that the server starts."""
    started, create = [], downloads.system.start_in_background

    def noting(command):
        started.append(create(command))
        return started[-1]

    monkeypatch.setattr(downloads.system, "start_in_background", noting)
    return started


async def test_only_the_stations_own_names_are_answered(site):
    for host in ("localhost:1", "127.0.0.1", "[::1]:8090", "lab.EXAMPLE.:443"):
        assert (await site.get("/api/state", {"Host": host})).status == 200
    for host in ("other.example", "localhost.other.example", "localhost:1@other.example", ""):
        assert (await site.get("/api/state", {"Host": host})).status == 403
    assert b" 403 " in await site.send(b"GET / HTTP/1.0\r\n\r\n")


async def test_bad_requests_are_refused_and_not_logged(site):
    host = b" HTTP/1.1\r\nHost: localhost\r\n"
    for request, status in [
        (b"POST /api/state" + host + b"\r\n", b" 405 "),
        (b"GET /" + host + b"Content-Length: 99999999\r\n\r\n", b" 413 "),
        (b"GET /static/../server.py" + host + b"\r\n", b" 404 "),
        (b"GET /" + b"a" * 3000 + host + b"\r\n", b" 400 "),
        (b"GET /" + host + b"Cookie: " + b"a" * 9000 + b"\r\n\r\n", b" 400 "),
        (b"\x16\x03\x01 this is not HTTP\r\n\r\n", b" 400 "),
    ]:
        assert status in (await site.send(request))[:20]


async def test_a_bad_query_is_told_what_is_wrong(site):
    good = DAY | {"channel": "pt100"}
    for route, query, words in [
        ("/api/series", good | {"channel": "x' OR 1"}, "channel should be one of: pt100"),
        ("/api/series", good | {"quantity": "samples"}, "t90_c, r_ohm"),
        ("/api/series", good | {"bins": "2001"}, "from 1 to 2000"),
        ("/api/series", good | {"from": "nan"}, "from should be a time"),
        ("/api/series", good | {"from": "0001-01-01T00:00+12:00"}, "from should be a time"),
        ("/api/series", good | period(T0, T0), "after from"),
        ("/api/series", good | period(T0, T0 + 401 * DAY_S), "400 days"),
        ("/api/events", {"limit": "²"}, "whole number"),
        ("/api/events", {"kind": "\0"}, "printable"),
        ("/api/events", {"knd": "started"}, "none of kind, source, limit"),
        ("/export", DAY | {"channel": "--help"}, "one of: pt100"),
        ("/export", {}, "from should be a time"),
        ("/report", {}, "either cell or bath"),
    ]:
        reply = await site.get(route, **query)
        assert (reply.status, reply.content_type) == (400, "text/plain")
        assert words in await reply.text()


async def test_connections_are_limited_and_silent_ones_dismissed(site, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 6)
    request = b"GET /api/state HTTP/1.0\r\nHost: localhost\r\n\r\n"
    held = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(6)]
    assert await site.send(request) == b""
    for _, writer in held:
        writer.close()
    while not (reply := await site.send(request)):
        await asyncio.sleep(0.01)
    assert b" 200 " in reply
    monkeypatch.setattr(server, "IDLE_S", 0.01)
    assert await site.send(b"GET / HT") == b""


async def test_age_and_staleness_outlast_a_step_of_the_clock(site, monkeypatch):
    async def channel():
        return (await site.json("/api/state"))["channels"][0]

    assert (await channel())["reading"] is (await channel())["age_s"] is None
    site.live.readings["pt100"] = Reading("pt100", time.time() - 1000, t90_c=20.0)
    site.live.periods_s["pt100"] = 400.0
    now_s = time.time()
    assert not (await channel())["stale"]
    monkeypatch.setattr(time, "time", lambda: now_s - 3600)
    site.live.periods_s["pt100"] = 300.0
    assert (await channel())["stale"]
    assert 1000 <= (await channel())["age_s"] < 1200


async def test_a_thinned_series_keeps_its_spike_its_gap_and_its_faults(site):
    # Read every 10 s, then not for three hours, then every 20 s, then only every 30 min.
    times_s = [*range(0, 7200, 10), *range(18_000, 21_600, 20), *range(21_600, DAY_S, 1800)]
    odd = {3000: 25.0, 5000: 19.0, 19_000: None}
    site.store([entry("pt100", T0 + s, odd.get(s, 20.0)) for s in times_s])
    for bins in (100, 2000):
        series = await site.json("/api/series", channel="pt100", bins=bins, **DAY)
        assert len(series["time_s"]) <= bins + 2
        assert sum(series["readings"]) == len(times_s)
        assert sum(series["faults"]) == 1
        assert max(filter(None, series["max"])) == 25.0
        assert min(filter(None, series["min"])) == 19.0
        gaps_s = [
            s - T0 for s, mean in zip(series["time_s"], series["mean"], strict=True) if not mean
        ]
        assert gaps_s == [(7190 + 18_000) / 2]


async def test_events_come_newest_first(site):
    site.store(events=[Event(T0 - i, "ab"[i % 2], f"cell/{i // 5}", str(i)) for i in range(10)])

    async def messages(**query):
        return [each["message"] for each in (await site.json("/api/events", **query))["events"]]

    assert await messages(limit=3) == ["9", "8", "7"]
    assert await messages(kind="a", source="cell/0") == ["4", "2", "0"]


async def test_the_present_is_shown_while_the_store_is_unreadable(site):
    site.live.store.path.write_bytes(b"not a database" * 100)
    assert (await site.get("/api/events")).status == 503
    assert (await site.get("/export", **DAY)).status == 404
    site.live.store = None
    assert (await site.get("/api/series", channel="pt100", **DAY)).status == 503
    assert (await site.json("/api/state"))["station"] == "lab1"


async def test_a_download_holds_the_period_and_no_more(site):
    site.store([entry("pt100", T0 + i, i / 7) for i in range(10)])
    reply = await site.get("/export", channel="pt100", **period(T0 + 2, T0 + 5))
    rows = list(csv.DictReader(io.StringIO(await reply.text())))
    assert [float(row["t90_c"]) for row in rows] == [2 / 7, 3 / 7, 4 / 7]
    assert reply.content_disposition.filename == "lab1-pt100-readings-2027-01-15T080002Z.csv"


@pytest.mark.parametrize("end", ["stop", "crash"])
async def test_a_download_that_is_cut_short_fails_and_leaves_no_process(
    site, children, monkeypatch, end
):
    monkeypatch.setattr(downloads, "MAX_RUNNING", 1)
    # More than the pipe and the sockets between them can hold.
    site.store(events=[Event(T0, "note", "station", "x" * 100_000)] * 200)
    async with site.session.get("/export", params=DAY | {"content": "events"}) as reply:
        assert reply.status == 200
        assert (await site.get("/export", **DAY)).status == 503
        assert (await site.get("/api/state")).status == 200
        if end == "stop":
            site.task.cancel()
            await asyncio.wait([site.task])
            assert not listens(site.port)
        else:
            children[0].kill()
        with pytest.raises(aiohttp.ClientPayloadError):
            await reply.read()
    await until(lambda: children[0].returncode is not None)
    assert [child.returncode for child in children] == [-9]


async def test_a_report_is_downloaded_or_its_absence_explained(tmp_path):
    async with opened(bath_night(tmp_path, turn_s=30)) as site:
        reply = await site.get("/report", bath="oil")
        assert reply.content_disposition.filename == "lab1-oil-report.html"
        assert "Comparison run in bath oil" in await reply.text()
        reply = await site.get("/report", bath="oil", **period(0, 1))
        assert reply.status == 404
        assert (await reply.text()).startswith("the period holds no point of bath 'oil'")


async def test_a_port_that_is_taken_stops_no_reading(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("daq.service.tasks.RESTART_S", 0.05)
    port = free_port()
    with served(write_lab(tmp_path)) as (_, addresses):
        web = {"listen": f"127.0.0.1:{port}"}
        path = write_station(tmp_path, {"meter": addresses["meter"]}, web=web)
        with socket.create_server(("127.0.0.1", port)) as squatter:
            async with running(path):
                await until(lambda: len(stored(tmp_path)) > 5)
                squatter.close()
                await until(lambda: listens(port))
    assert [r.name for r in caplog.records if "already in use" in r.message].count(
        tasks.__name__
    ) == 1


async def test_the_manual_names_every_key(site):
    manual = (ROOT / "docs" / "web.md").read_text()
    state, series = (
        await site.json("/api/state"),
        await site.json("/api/series", channel="pt100", **DAY),
    )
    keys = [*state, *state["channels"][0], *series]
    assert [key for key in keys if f"`{key}`" not in manual] == []
