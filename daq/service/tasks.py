"""The daemon's long-lived tasks. A reload restarts only those whose settings have changed."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection

log = logging.getLogger(__name__)

RESTART_S = 5.0
RELEASE_S = 3.7  # an instrument has 3.5 s to go back to local


class Tasks:
    def __init__(self, kind: str = "") -> None:
        self._kind = kind
        self._failures: dict[str, tuple[str, float]] = {}
        self._running: dict[str, tuple[object, asyncio.Task[None]]] = {}

    def start(self, name: str, settings: object, run: Callable[[], Awaitable[None]]) -> None:
        self._running[name] = (
            settings,
            asyncio.create_task(self._keep_running(name, run), name=name),
        )

    def __contains__(self, name: str) -> bool:
        return name in self._running

    def conditions(self) -> dict[str, str]:
        """What should be an alarm now: each part that has not yet outlasted its restart."""
        recent_s = time.monotonic() - 2 * RESTART_S
        return {
            f"{self._kind}{name} failed".replace(" ", "-"): message
            for name, (message, failed_s) in self._failures.items()
            if failed_s > recent_s
        }

    async def keep_only(self, wanted: Collection[tuple[str, object]]) -> None:
        """Stop, side by side, every part that is not in `wanted` with the same settings."""
        stale = [name for name, (old, _) in self._running.items() if (name, old) not in wanted]
        tasks = [self._running.pop(name)[1] for name in stale]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=RELEASE_S)

    async def _keep_running(self, name: str, run: Callable[[], Awaitable[None]]) -> None:
        told = None
        while True:
            try:
                await run()
            except Exception as error:
                message = f"The {self._kind}{name} has failed, and is being tried again: {error}"
                self._failures[name] = message, time.monotonic()
                if message != told:
                    told = message
                    # What the system refuses, such as a port that is taken, needs no traceback.
                    log.error("%s", message, exc_info=not isinstance(error, OSError))
            await asyncio.sleep(RESTART_S)
