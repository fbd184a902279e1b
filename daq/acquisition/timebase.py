"""Time stamps, and what would spoil the intervals between them: steps of the clock, and sleep."""

import asyncio
from collections.abc import Callable
from typing import Self

from daq.records import Event, Reading, utc_text
from drivers import system
from drivers.clock import Clock

LEAST_STEP_S = 0.5
LEAST_SUSPENSION_S = 10.0
UNKNOWN_GAP_S = 3600.0  # what the monitors take a stop for, when the clock cannot say
_BEAT_S = 0.1


class Timebase:
    def __init__(self, clock: Clock, on_event: Callable[[Event], None], steps_s: float = 0) -> None:
        self.clock = clock
        self.steps_s = steps_s  # the sum of all steps so far
        self._on_event = on_event
        self._offset_s = self._read()[1]
        self._beat_s: float | None = None
        self._suspensions = 0

    def follow(self, last: Reading) -> None:
        """Carry on after a stored reading, even if the clock says that it is yet to come."""
        time_s = self.now_s()
        if (behind_s := last.time_s - time_s) > LEAST_STEP_S:
            self.steps_s = min(self.steps_s, time_s - last.steady_s - UNKNOWN_GAP_S)
            message = (
                f"The system clock is {behind_s:.1f} s behind the last stored reading, of "
                f"{utc_text(last.time_s)[:19]}Z. One of the two is wrong."
            )
            self._on_event(
                Event(time_s, "clock-behind", "station", message, {"behind_s": behind_s})
            )

    def beat(self) -> None:
        """Call this every second or so. A longer silence shows that the process did not run."""
        before_s, self._beat_s = self._beat_s, system.steady_s()
        if before_s is not None and (gap_s := self._beat_s - before_s) > LEAST_SUSPENSION_S:
            self._suspensions += 1
            message = f"Nothing ran for {gap_s:.0f} s: the computer slept, or t90daq was suspended."
            self._on_event(Event(self.now_s(), "suspended", "station", message, {"gap_s": gap_s}))

    def suspensions(self) -> int:
        """How many there have been, up to this moment."""
        if self._beat_s is not None:
            self.beat()
        return self._suspensions

    def now_s(self) -> float:
        """POSIX time. `steps_s` is up to date once this returns."""
        time_s, offset_s = self._read()
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(step_s) > LEAST_STEP_S:
            self.steps_s += step_s
            way = "forward" if step_s > 0 else "back"
            message = f"The system clock stepped {way} by {abs(step_s):.1f} s."
            self._on_event(Event(time_s, "clock-step", "station", message, {"step_s": step_s}))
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
        self.longest_s, self._beat_s = 0.0, system.steady_s()
        self._timer = asyncio.get_running_loop().call_later(_BEAT_S, self._beat)
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        self.longest_s = max(self.longest_s, system.steady_s() - self._beat_s - _BEAT_S)

    def _beat(self) -> None:
        before_s, self._beat_s = self._beat_s, system.steady_s()
        self.longest_s = max(self.longest_s, self._beat_s - before_s - _BEAT_S)
        self._timer = asyncio.get_running_loop().call_later(_BEAT_S, self._beat)
