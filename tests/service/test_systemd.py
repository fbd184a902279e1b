"""The unit, and the daemon's side of sd_notify(3) on a real socket. No systemd is running."""

import asyncio
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import uuid
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import pytest

from daq.acquisition import supervisor
from daq.service import systemd
from drivers import registry
from tests.support.processes import ROOT, T90DAQ, free_port, need, until, wait_for
from tests.support.stations import running, stored, write_station

UNIT = ROOT / "systemd" / "t90daq@.service"


@contextmanager
def listening(kind="path"):
    """A value for NOTIFY_SOCKET, and the list of what has arrived there."""
    heard = []
    # A folder of its own, because a socket's path must be short.
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        name = f"{folder}/notify" if kind == "path" else f"@t90daq-test-{uuid.uuid4().hex}"
        ear.bind(re.sub("^@", "\0", name))

        def listen():
            while message := ear.recv(4096):
                heard.extend(message.decode().split("\n"))

        thread = threading.Thread(target=listen)
        thread.start()
        try:
            yield name, heard
        finally:
            ear.sendto(b"", ear.getsockname())
            thread.join()


@pytest.fixture
def heard(monkeypatch):
    """What a daemon in this process tells systemd, whose watchdog waits 0.2 s."""
    with listening() as (name, messages):
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
        yield messages


async def fed(heard, times=3):
    before = heard.count("WATCHDOG=1")
    await until(lambda: heard.count("WATCHDOG=1") >= before + times, "the watchdog to be fed")


def test_the_unit_passes_systemd_analyze(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/t90daq/bin/t90daq", T90DAQ))
    command = [need("systemd-analyze"), "verify", tmp_path / "t90daq@lab1.service"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    # A misspelt key or value is only a warning.
    assert "t90daq@" not in result.stdout + result.stderr


def test_the_unit_has_no_setting_that_hides_instruments():
    keys = set(re.findall(r"(?m)^(\w+)=", UNIT.read_text()))
    assert "SupplementaryGroups" in keys
    assert not keys & {"DeviceAllow", "DevicePolicy", "ProtectClock"}
    assert not keys & {"PrivateDevices", "PrivateNetwork", "PrivateUsers"}


@pytest.mark.parametrize("kind", ["path", "abstract"])
def test_a_life_from_ready_to_stopping(tmp_path, meter, spawn, kind):
    station = write_station(tmp_path, meter)
    with listening(kind) as (name, heard):
        daemon = spawn("run", station, NOTIFY_SOCKET=name, WATCHDOG_USEC="400000")
        wait_for(lambda: "STATUS=1 of 1 channels reading" in heard, "a status")
        wait_for(lambda: "WATCHDOG=1" in heard, "the watchdog to be fed")
        daemon.popen.send_signal(signal.SIGHUP)
        wait_for(lambda: heard.count("READY=1") == 2, "the reload")
        # Settings that are refused must end the reload too, or systemd would wait for ever.
        station.write_text("[station")
        daemon.popen.send_signal(signal.SIGHUP)
        wait_for(lambda: heard.count("READY=1") == 3, "the refusal")
        assert daemon.stop() == 0
    life = [message for message in heard if not message.startswith(("STATUS=", "WATCHDOG="))]
    assert life == ["READY=1", *["RELOADING=1", "READY=1"] * 2, "STOPPING=1"]


async def test_the_watchdog_is_fed_while_an_absent_instrument_is_retried(tmp_path, heard):
    absent = {"meter": f"tcp://127.0.0.1:{free_port()}"}
    async with running(write_station(tmp_path, absent)):
        await until(lambda: any("meter offline" in message for message in heard), "the status")
        await fed(heard, 20)
    assert "READY=1" in heard


async def test_the_watchdog_starves_while_one_loop_is_stuck(tmp_path, meter, heard, monkeypatch):
    stuck, freed = asyncio.Event(), asyncio.Event()

    class Deaf(registry.driver_class("fluke-8846a")):
        """It hangs once, and swallows the cancellation that should end that."""

        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.sample_s = 0.01

        async def open(self):
            while not freed.is_set():
                try:
                    await freed.wait()
                except asyncio.CancelledError:
                    stuck.set()
            await super().open()

    find = registry.driver_class
    monkeypatch.setattr(registry, "driver_class", lambda n: Deaf if n == "deaf" else find(n))
    monkeypatch.setattr(supervisor, "GRACE_S", 0.0)
    deaf = {"driver": "deaf", "address": f"tcp://127.0.0.1:{free_port()}", "timeout_s": 0.01}
    channel = {"mute": {"instrument": "deaf"}}
    station = write_station(tmp_path, meter, instrument={"deaf": deaf}, channel=channel)
    async with running(station) as daemon:

        async def rounds(count):
            for _ in range(count):
                last = daemon.live.health
                await until(lambda last=last: daemon.live.health is not last, "housekeeping")

        try:
            await stuck.wait()
            await rounds(2)
            systemd.notify("STATUS=mark")
            readings = len(stored(tmp_path, "pt100"))
            await rounds(10)
            await until(lambda: len(stored(tmp_path, "pt100")) > readings, "the other instrument")
            systemd.notify("STATUS=end")
            await until(lambda: "STATUS=end" in heard)
            assert "WATCHDOG=1" not in heard[heard.index("STATUS=mark") :]
        finally:
            freed.set()
        await fed(heard)


@pytest.mark.parametrize(
    ("period_us", "pid", "expected_s"),
    [("30000000", None, 30), ("30000000", "1", None), ("0", None, None), ("soon", None, None)],
)
def test_only_this_process_s_watchdog_counts(monkeypatch, period_us, pid, expected_s):
    monkeypatch.setattr(os, "getpid", lambda: 2)
    monkeypatch.setenv("WATCHDOG_USEC", period_us)
    monkeypatch.setenv("WATCHDOG_PID", pid or "2")
    assert systemd.watchdog_s() == expected_s


def test_a_status_stays_one_assignment(heard):
    systemd.notify("STATUS=odd\nSTOPPING=1")
    assert wait_for(lambda: heard) == ["STATUS=odd STOPPING=1"]


def test_a_socket_that_has_gone_does_no_harm(monkeypatch, tmp_path, heard):
    with monkeypatch.context() as meanwhile:
        meanwhile.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
        systemd.notify("STATUS=unheard")
    systemd.notify("READY=1")
    assert wait_for(lambda: heard) == ["READY=1"]


@pytest.mark.parametrize("journal", [True, False])
def test_log_lines_have_a_priority_for_the_journal_and_else_a_time(tmp_path, journal):
    script = (
        "import logging; from daq.service import systemd; systemd.log_to_stderr();"
        "log = logging.getLogger('daq'); log.info('a'); log.warning('b'); log.error('c\\nd')"
    )
    with (tmp_path / "log").open("w") as log:
        file = os.fstat(log.fileno())
        # A shell started by systemd passes the variable on, though its output goes elsewhere.
        stream = f"{file.st_dev}:{file.st_ino + (not journal)}"
        environment = os.environ | {"JOURNAL_STREAM": stream}
        subprocess.run([sys.executable, "-c", script], stderr=log, env=environment, check=True)
    text = (tmp_path / "log").read_text()
    if journal:
        assert text == "<6>a\n<4>b\n<3>c\n<3>d\n"
    else:
        assert re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ INFO a\n", text)
