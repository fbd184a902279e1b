"""Time, as one object that tests can replace."""

import asyncio
import time


class Clock:
    """Paces settling and polling, and stamps samples. Deadlines on a link are always real time."""

    def monotonic(self) -> float:
        return time.monotonic()

    def utc(self) -> float:
        return time.time()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
