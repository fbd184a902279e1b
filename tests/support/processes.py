"""Real processes for tests."""

import asyncio
import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

T90DAQ = str(Path(sys.executable).with_name("t90daq"))
ROOT = Path(__file__).parents[2]

_NUMBERS = itertools.count()
_PORTS = itertools.cycle(range(_first := 10_000 + os.getpid() % 100 * 200, _first + 200))


def need(program):
    """The path of a system program. Without it the test is skipped, or in CI fails."""
    found = shutil.which(program, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if not found:
        give_up = pytest.fail if os.environ.get("T90DAQ_TEST_ALL") else pytest.skip
        give_up(f"{program} is not installed")
    return found


def wait_for(condition, what="a condition", limit_s=60):
    """Poll until it is true, and return its value. The limit only ends a test that has failed."""
    deadline_s = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


async def until(condition, what="a condition", limit_s=60):
    """As `wait_for`, while the event loop runs on."""
    deadline_s = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        await asyncio.sleep(0.01)
    return value


def free_port():
    """Below the range from which the kernel picks, so that it stays free while it is unused."""
    while True:
        port = next(_PORTS)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """The installed command, running in `folder`, with its output in files there."""

    def __init__(self, folder, *arguments, **environment):
        stem = f"{arguments[0]}-{next(_NUMBERS)}"
        self._out, self._err = folder / f"{stem}.out", folder / f"{stem}.err"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [T90DAQ, *map(str, arguments)],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env=os.environ | environment,
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def wait_for_log(self, words, count=1):
        def logged():
            ended = self.popen.poll() is not None
            found = self.stderr.count(words) >= count
            assert found or not ended, self.stderr
            return found

        wait_for(logged, repr(words))

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.popen.wait(60)
