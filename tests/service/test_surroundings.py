"""The daemon's terminal, signals and clock, and a computer that sleeps."""

import fcntl
import io
import os
import re
import signal
import socket
import subprocess
import termios
import time
from pathlib import Path

import pytest

from daq.acquisition.timebase import UNKNOWN_GAP_S
from daq.service import streams, systemd
from drivers.clock import Clock
from tests.support import records
from tests.support.processes import T90DAQ, until, wait_for
from tests.support.stations import running, stored, stored_events, write_station


def stopped_terminal():
    master, slave = os.openpty()
    termios.tcflow(slave, termios.TCOOFF)  # what Ctrl-S does
    return master, slave


def full_pipe():
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)))
    return reader, writer


@pytest.mark.parametrize(
    ("blocked", "arguments"),
    [(full_pipe, ["run", "station.toml"]), (stopped_terminal, ["demo", "--keep", "demo"])],
)
def test_blocked_output_holds_up_neither_measuring_nor_the_end(
    tmp_path, meter, stack, blocked, arguments
):
    write_station(tmp_path, meter)
    ends = blocked()
    for end in ends:
        stack.callback(os.close, end)
    daemon = subprocess.Popen([T90DAQ, *arguments], cwd=tmp_path, stdout=ends[1], stderr=ends[1])
    stack.callback(daemon.kill)
    folder = tmp_path / "demo" if "demo" in arguments else tmp_path
    wait_for(lambda: len(stored(folder)) > 10, "readings")
    daemon.terminate()
    assert daemon.wait(60) == 0
    assert stored_events(folder, "stopped")


def test_output_that_waited_comes_in_order_and_what_was_dropped_is_counted(monkeypatch):
    monkeypatch.setattr(streams, "MAX_BYTES", 100)
    reader, writer = full_pipe()
    with io.FileIO(writer, "w") as raw, os.fdopen(reader) as pipe:
        monkeypatch.setattr("sys.stdout", io.TextIOWrapper(raw))
        with streams.never_blocking():
            for number in range(1000):
                print(number)
            kept = []
            while not (told := re.match(r"(\d+) lines were", line := pipe.readline())):
                kept.append(int(line.strip("\0")))
            print("on again")
            assert pipe.readline() == "on again\n"
    assert kept and kept == list(range(1000 - int(told[1])))


async def test_a_busy_systemd_is_not_waited_for_while_measuring(tmp_path, meter, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as busy:
        busy.bind(str(tmp_path / "notify"))
        monkeypatch.setenv("NOTIFY_SOCKET", busy.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "100000")
        while systemd.notify("STATUS=filler", wait_s=0):
            pass
        waits, notify = {}, systemd.notify

        def noting(assignment, wait_s=0.5):
            waits[assignment.partition("=")[0]] = wait_s
            return notify(assignment, 0)

        monkeypatch.setattr(systemd, "notify", noting)
        async with running(write_station(tmp_path, meter)):
            await until(lambda: {"WATCHDOG", "STATUS"} <= waits.keys())
    assert waits["WATCHDOG"] == waits["STATUS"] == 0


def test_an_early_sighup_waits_and_commands_reload_and_stop(
    tmp_path, meter, spawn, patched, t90daq
):
    path = write_station(tmp_path, meter)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "stop.request").touch()  # left from an earlier run
    hook = "lambda event, a: event == 'import' and a[0] == 'typer' and os.kill(os.getpid(), 1)"
    daemon = spawn("run", path, **patched(f"import os, sys; sys.addaudithook({hook})"))
    daemon.wait_for_log("were reloaded")
    assert t90daq("reload", path).returncode == 0
    daemon.wait_for_log("were reloaded", 2)

    good = path.read_text()
    path.write_text(good.replace("samples", "sampels"))
    assert "did you mean" in t90daq("reload", path).stderr
    path.write_text(good.replace("lab1", "lab2"))
    assert "in use by station 'lab1'" in t90daq("stop", path).stderr
    path.write_text(good)
    assert daemon.popen.poll() is None
    assert "has stopped" in t90daq("stop", path).stderr
    assert stored_events(tmp_path, "stopped") and daemon.popen.wait(60) == 0
    assert t90daq("reload", path).returncode == 3
    assert not list(Path(tmp_path, "data").glob("*.request"))
    assert signal.SIGHUP not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


async def test_an_hour_s_sleep_is_a_gap_and_voids_the_reading_under_way(
    tmp_path, meter, monkeypatch
):
    slept_s, utc, gettime = [0.0], time.time, time.clock_gettime
    # As on Linux, where only these two clocks count a sleep.
    monkeypatch.setattr(time, "time", lambda: utc() + slept_s[0])
    monkeypatch.setattr(
        time, "clock_gettime", lambda c: gettime(c) + slept_s[0] * (c == time.CLOCK_BOOTTIME)
    )
    pace = {"pt100": {"interval_s": 0, "samples": 20}}
    async with running(write_station(tmp_path, meter, channel=pace)) as daemon:
        await until(lambda: stored(tmp_path))
        driver = daemon._supervisors["meter"]._sequencer.driver
        sample = driver.sample

        async def sample_and_sleep():
            slept_s[0] = 3600.0
            return await sample()

        driver.sample = sample_and_sleep
        await until(lambda: any(r.ok and r.time_s > utc() + 3000 for r in stored(tmp_path)))
    [event] = stored_events(tmp_path, "suspended", "clock-step")
    assert event.data["gap_s"] == pytest.approx(3600, abs=10)
    readings = stored(tmp_path)
    assert [r.status for r in readings if not r.ok] == ["stalled"]
    good = [r.steady_s for r in readings if r.ok]
    assert not [time_s for time_s in good if good[0] + 100 < time_s < good[-1] - 100]
    assert good[-1] - good[0] > 3600


@pytest.mark.parametrize("behind_s", [90, -90])
async def test_a_start_behind_the_last_reading_is_an_event_and_a_gap(tmp_path, meter, behind_s):
    records.fill(path := write_station(tmp_path, meter), 3)
    last = stored(tmp_path)[-1]

    class Set(Clock):
        offset_s = last.time_s - behind_s - time.time()

        def utc(self):
            return time.time() + self.offset_s

    async with running(path, Set()):
        await until(lambda: len(stored(tmp_path)) > 3)
    told = [event.data["behind_s"] for event in stored_events(tmp_path, "clock-behind")]
    assert told == ([pytest.approx(90, abs=20)] if behind_s > 0 else [])
    gap_s = stored(tmp_path)[3].steady_s - last.steady_s
    assert gap_s == pytest.approx(UNKNOWN_GAP_S if told else 90, abs=20)
