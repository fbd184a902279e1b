"""Time stamps, and the steps of the system clock that would spoil intervals between them."""

import asyncio
import time
from collections.abc import Callable
from typing import Self

from daq.records import Event
from drivers.clock import Clock

LEAST_STEP_S = 0.5
_BEAT_S = 0.1


class Timebase:
    def __init__(self, clock: Clock, on_step: Callable[[Event], None], steps_s: float = 0) -> None:
        self.clock = clock
        self.steps_s = steps_s  # the sum of all steps so far
        self._on_step = on_step
        self._offset_s = self._read()[1]

    def now_s(self) -> float:
        """POSIX time. `steps_s` is up to date once this returns."""
        time_s, offset_s = self._read()
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(step_s) > LEAST_STEP_S:
            self.steps_s += step_s
            way = "forward" if step_s > 0 else "back"
            message = f"The system clock stepped {way} by {abs(step_s):.1f} s."
            self._on_step(Event(time_s, "clock-step", "station", message, {"step_s": step_s}))
        return time_s

    def _read(self) -> tuple[float, float]:
        # A process that is held up between the two clocks would see a step that never was.
        while True:
            before_s, time_s = self.clock.monotonic(), self.clock.utc()
            if self.clock.monotonic() - before_s < LEAST_STEP_S / 5:
                return time_s, time_s - before_s


class StallMeter:
    """Measures the longest real time for which the event loop did not run, within a `with`."""

    def __enter__(self) -> Self:
        self.longest_s, self._beat_s = 0.0, time.monotonic()
        self._timer = asyncio.get_running_loop().call_later(_BEAT_S, self._beat)
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self.longest_s = max(self.longest_s, time.monotonic() - self._beat_s - _BEAT_S)

    def _beat(self) -> None:
        before_s, self._beat_s = self._beat_s, time.monotonic()
        self.longest_s = max(self.longest_s, self._beat_s - before_s - _BEAT_S)
        self._timer = asyncio.get_running_loop().call_later(_BEAT_S, self._beat)
