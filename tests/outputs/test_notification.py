"""Notification through Apprise, to a web hook on loopback."""

import asyncio
import json
import logging
import threading
from contextlib import asynccontextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from daq.errors import InputError
from daq.outputs import notification
from daq.outputs.live import Live, OpenStore
from daq.records import Event
from daq.settings.station import load_station
from daq.store.writer import Writer
from tests.support import stations
from tests.support.processes import until

SECRET = "hunter2"
ADDRESSES = {"meter": "tcp://127.0.0.1:1"}


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.open.wait()
        refused = self.path in self.server.refusing
        if not refused:
            self.server.heard.setdefault(self.path, []).append(body["message"])
        self.send_response(503 if refused else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(monkeypatch):
    for name in ("POLL_S", "FIRST_RETRY_S", "LAST_RETRY_S", "PAUSE_S"):
        monkeypatch.setattr(notification, name, 0.02)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.heard, server.refusing, server.open = {}, set(), threading.Event()
        server.open.set()
        server.url = lambda path: f"json://lab:{SECRET}@127.0.0.1:{server.server_port}{path}"
        server.lines = lambda path: [
            line[21:] for text in server.heard.get(path, [])[:] for line in text.splitlines()
        ]
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.open.set()
        server.shutdown()


def alarm(name, time_s=4e9):
    data = {"alarm": name, "subject": "disk", "since": str(time_s)}
    return Event(time_s, "alarm-raised", f"alarm/{name}", f"<b>{name}</b>", data)


@asynccontextmanager
async def notifying(folder, *urls):
    station = load_station(stations.write_station(folder, ADDRESSES, notify={"urls": list(urls)}))
    live = Live(station, OpenStore(folder / "store.sqlite", "", 0, 0, 0))
    task = asyncio.create_task(notification.Notifier(live, station.notify).run())
    yield live
    task.cancel()


async def test_each_recipient_hears_each_event_once_through_outages_and_restarts(tmp_path, hook):
    urls = hook.url("/a"), hook.url("/b")
    with Writer(tmp_path / "store.sqlite", "lab1") as writer:
        writer.append(events=[alarm("last year's", 1e9), alarm("first")])
        hook.refusing = {"/b"}
        async with notifying(tmp_path, *urls) as live:
            await until(lambda: hook.lines("/a") and live.undelivered)
            assert list(live.undelivered) == ["notification-2-failing"]
            hook.refusing = set()
            await until(lambda: writer._one("SELECT count(*) FROM meta WHERE key LIKE 'not%'") == 2)
            assert not live.undelivered
        writer.append(
            events=[Event(2e9, "started", "station", "Not for people."), alarm("next", 1e9)]
        )
        async with notifying(tmp_path, *urls):
            await until(lambda: len(hook.lines("/a")) == len(hook.lines("/b")) == 2)
    assert hook.lines("/a") == hook.lines("/b") == ["<b>first</b>", "<b>next</b>"]


async def test_a_store_that_fails_is_told_from_memory_and_not_again(tmp_path, hook):
    full = alarm("store-failing")
    with Writer(tmp_path / "store.sqlite", "lab1") as writer:
        async with notifying(tmp_path, hook.url("/a")) as live:
            live.health = {
                "store": {"state": "failing"},
                "alarms": [full.data | {"message": "Full."}],
            }
            await until(lambda: hook.lines("/a"))
            writer.append(events=[full, alarm("later")])
            live.health = {"store": {"state": "ok"}}
            await until(lambda: len(hook.lines("/a")) > 1)
    assert hook.lines("/a") == ["Full.", "<b>later</b>"]


async def test_a_server_that_hangs_holds_up_no_reading_and_no_url_is_kept(tmp_path, hook, caplog):
    caplog.set_level(logging.DEBUG, "daq")
    hook.open.clear()
    limit = {"kind": "limit", "channel": "pt100", "high_c": 40, "delay_s": 0}
    (tmp_path / "urls.txt").write_bytes(f"\ufeff# the night shift\r\n{hook.url('/a')}\r\n".encode())
    with stations.served(stations.write_lab(tmp_path)) as (_, addresses):
        keys = {"notify": {"urls_file": "urls.txt"}, "alarm": {"hot": limit}}
        path = stations.write_station(tmp_path, {"meter": addresses["meter"]}, **keys)
        async with stations.running(path) as daemon:
            await until(lambda: len(stations.stored(tmp_path)) > 30)
            hook.open.set()
            await until(lambda: any("above its limit of 40" in line for line in hook.lines("/a")))
            health = json.dumps(daemon.live.health)
    kept = b"".join(file.read_bytes() for file in (tmp_path / "data").iterdir())
    assert SECRET not in caplog.text + health + kept.decode("latin-1")


@pytest.mark.parametrize(
    "line",
    [
        f'[notify]\nurls = "tgram://{SECRET}/1"',
        f'[notify]\nurl = ["tgram://{SECRET}/1"]',
        f'[notify]\nurls = [["tgram://{SECRET}/1"]]',
        f'[notify]\nurls_file = "tgram://{SECRET}/1"',
        f"[notify]\nurls = [tgram://{SECRET}/1]",
        f'[[notify]]\nurls = ["tgram://{SECRET}/1"]',
        f'[notify]\nurls = ["nothing://{SECRET}/1"]',
    ],
)
def test_a_mistake_is_named_without_the_url(tmp_path, line):
    path = stations.write_station(tmp_path, ADDRESSES)
    path.write_text(f"{path.read_text()}\n{line}\n")
    with pytest.raises(InputError, match=r"notify|not valid TOML") as refusal:
        notification.recipients(load_station(path).notify)
    assert SECRET not in str(refusal.value)


def test_probe_says_which_url_took_a_trial_message(hook, tmp_path, t90daq):
    hook.refusing.add("/b")
    urls = [hook.url("/a"), hook.url("/b")]
    path = stations.write_station(tmp_path, ADDRESSES, notify={"urls": urls})
    done = t90daq("probe", str(path), "--notify")
    assert done.returncode == 1
    assert "ok      send to URL 1" in done.stdout and "FAILED  send to URL 2" in done.stdout
    assert list(hook.heard) == ["/a"]
    assert not any(word in done.stdout + done.stderr for word in (SECRET, "127.0.0.1"))

    done = t90daq("probe", str(stations.write_station(tmp_path, ADDRESSES)), "--notify")
    assert done.returncode == 2 and "has no [notify]" in done.stderr
