"""The daemon's long-lived tasks. A reload restarts only those whose settings have changed."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection

log = logging.getLogger(__name__)

RESTART_S = 5.0


class Parts:
    def __init__(self) -> None:
        self._running: dict[str, tuple[object, asyncio.Task[None]]] = {}

    def start(self, name: str, settings: object, run: Callable[[], Awaitable[None]]) -> None:
        self._running[name] = settings, asyncio.create_task(_keep_running(name, run), name=name)

    def __contains__(self, name: str) -> bool:
        return name in self._running

    async def keep_only(self, wanted: Collection[tuple[str, object]]) -> None:
        """Stop, side by side, every part that is not in `wanted` with the same settings."""
        stale = [name for name, (old, _) in self._running.items() if (name, old) not in wanted]
        tasks = [self._running.pop(name)[1] for name in stale]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=3.2)


async def _keep_running(name: str, run: Callable[[], Awaitable[None]]) -> None:
    told = None
    while True:
        try:
            await run()
        except Exception as error:
            if repr(error) != told:
                told = repr(error)
                # What the system refuses, such as a port that is taken, needs no traceback.
                bug = not isinstance(error, OSError)
                log.error("%r failed and will be tried again: %s", name, error, exc_info=bug)
        await asyncio.sleep(RESTART_S)
