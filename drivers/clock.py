"""Time, as one object that tests can replace."""

import asyncio
import time

from drivers import system


class Clock:
    """Paces settling and polling, and stamps samples. Deadlines on a link are always real time."""

    def monotonic(self) -> float:
        """It never steps, and it counts the time for which the computer sleeps."""
        return system.steady_s()

    def utc(self) -> float:
        return time.time()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
