"""A simulated clock that a test shares with a daemon in another process."""

import asyncio
import mmap
import time
from array import array

from drivers.clock import Clock
from tests.support.processes import ROOT, wait_for

EPOCH_S = 1_767_225_600.0
_NOW, _LIMIT, _WANTED = range(3)


class SharedClock(Clock):
    """Time moves only when the daemon sleeps, and no further than the test allows. So the load on
    the machine changes nothing. It suits one sleeper: a station with a single instrument."""

    def __init__(self, path):
        self._path = path
        if not path.exists():
            path.write_bytes(array("d", [0, 0, 0]).tobytes())
        with path.open("r+b") as file:
            self._times_s = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def monotonic(self):
        return self._times_s[_NOW]

    def utc(self):
        return EPOCH_S + self.monotonic()

    async def sleep(self, seconds):
        self._times_s[_WANTED] = wake_s = self.monotonic() + max(seconds, 0)
        await asyncio.sleep(0)
        while wake_s > self._times_s[_LIMIT]:
            await asyncio.sleep(0.005)
        self._times_s[_NOW] = max(self.monotonic(), wake_s)

    def run_until(self, time_s, daemon):
        """Let the daemon work up to this time, and hold it there."""
        self._times_s[_LIMIT] = time_s
        wait_for(lambda: self._times_s[_WANTED] > time_s or daemon.popen.poll() is not None)
        assert daemon.popen.poll() is None, daemon.stderr
        self._times_s[_NOW] = time_s

    def skip_to(self, time_s):
        """Let time pass while no daemon runs."""
        self._times_s[_NOW] = self._times_s[_LIMIT] = self._times_s[_WANTED] = time_s

    def startup_code(self):
        """What makes this the clock of another process, if it runs first there."""
        return (
            f"import pathlib, sys; sys.path.append({str(ROOT)!r})\n"
            f"from {__name__} import SharedClock\n"
            f"SharedClock(pathlib.Path({str(self._path)!r})).install()\n"
        )

    def install(self):
        Clock.monotonic, Clock.sleep, time.time = self.monotonic, self.sleep, self.utc
