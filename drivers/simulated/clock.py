"""A clock on which a night passes in seconds."""

import asyncio

from drivers.clock import Clock


class FastClock(Clock):
    """Time moves only when something sleeps, and then at once.

    Share one between a simulator and whatever reads it. With several sleepers it keeps no
    cadence: each sleep lasts at least as long as was asked, and often longer.
    """

    def __init__(self, utc_at_zero_s: float = 1_767_225_600.0) -> None:
        self.now_s = 0.0
        self.utc_at_zero_s = utc_at_zero_s  # change it to step the system clock

    def monotonic(self) -> float:
        return self.now_s

    def utc(self) -> float:
        return self.utc_at_zero_s + self.now_s

    async def sleep(self, seconds: float) -> None:
        wake_s = self.now_s + seconds
        await asyncio.sleep(0)
        self.now_s = max(self.now_s, wake_s)
