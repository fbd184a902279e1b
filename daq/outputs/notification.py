"""Tells people of alarms and jobs, through Apprise. Each recipient has its own place in the store.

A URL holds a password, so it is known here by its number alone.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from daq.errors import InputError
from daq.outputs.live import Live
from daq.records import Event, utc_text
from daq.settings.notify import Notify
from daq.store.reader import Reader
from daq.store.writer import Writer

KINDS = ("alarm-raised", "alarm-cleared", "job-waiting", "job-paused", "job-ended")
POLL_S = 1.0
FIRST_RETRY_S, LAST_RETRY_S = 5.0, 300.0
PAUSE_S = 10.0  # after a message, so that a burst of alarms makes a few messages and not hundreds
MOST_EVENTS = 30  # in one message; a long outage leaves out the oldest

Send = Callable[[str, str], bool]  # takes a title and a text, and says whether they were delivered


def recipients(settings: Notify) -> list[Send]:
    """One for each URL. Raises InputError if Apprise is missing or does not know a URL."""
    # Apprise logs what it sends and to whom.
    logging.getLogger("apprise").propagate = False
    try:
        from apprise import Apprise, NotifyFormat
    except ImportError:
        raise InputError('[notify] needs the extra "notify": pip install ".[notify]"') from None

    def send(service: Apprise, title: str, text: str) -> bool:
        return bool(service.notify(text, title, body_format=NotifyFormat.TEXT))

    services = [Apprise(url) for url in settings.read_urls()]
    for number, service in enumerate(services, 1):
        if not len(service):
            raise InputError(f"notify: URL {number} is none that Apprise knows, or is incomplete")
    return [partial(send, service) for service in services]


class Notifier:
    def __init__(self, live: Live, settings: Notify) -> None:
        self._live, self._settings = live, settings
        self._started_s = time.time() - 60  # an alarm may be raised while the daemon starts

    async def run(self) -> None:
        """Until it is cancelled."""
        self._live.undelivered = {}
        sends = await asyncio.to_thread(recipients, self._settings)
        # Threads of its own, so that a server that hangs takes none from the store or the broker.
        threads = ThreadPoolExecutor(len(sends), "notify")
        try:
            async with asyncio.TaskGroup() as tasks:
                for number, send in enumerate(sends, 1):
                    tasks.create_task(self._serve(number, send, threads))
        finally:
            self._live.undelivered = {}
            threads.shutdown(wait=False, cancel_futures=True)

    async def _serve(self, number: int, send: Send, threads: ThreadPoolExecutor) -> None:
        live, cursor, condition = self._live, f"notified_{number}", f"notification-{number}-failing"
        told: set[tuple[str, str]] = set()  # whatever the store's cursor says
        retry_s = 0.0
        while True:
            events, last = await self._unsent(cursor)
            news = [event for event in events if _key(event) not in told]
            pause_s = PAUSE_S if news else POLL_S
            if news:
                message = _message(live.station.name, news)
                if not await asyncio.wrap_future(threads.submit(send, *message)):
                    live.undelivered[condition] = f"Notification URL {number} takes no messages."
                    retry_s = min(max(2 * retry_s, FIRST_RETRY_S), LAST_RETRY_S)
                    await asyncio.sleep(retry_s)
                    continue
                told, retry_s = told | set(map(_key, news)), 0.0
            live.undelivered.pop(condition, None)
            if last is not None and live.store:
                with suppress(InputError, sqlite3.Error, OSError):
                    await asyncio.to_thread(_save, live.store.path, cursor, last)
                    told.clear()
            await asyncio.sleep(pause_s)

    async def _unsent(self, cursor: str) -> tuple[list[Event], int | None]:
        """The events to tell, and where the cursor then belongs if that is not where it is.

        A store that fails cannot hold its own alarm, so the active alarms then come from memory.
        """
        live = self._live
        if live.health.get("store", {}).get("state") == "failing":
            alarms = live.health["alarms"]
            return [Event(time.time(), KINDS[0], "", a["message"], a) for a in alarms], None
        with suppress(InputError, sqlite3.Error, OSError):
            if live.store:
                return await asyncio.to_thread(_read, live.store.path, cursor, self._started_s)
        return [], None


def _read(path: Path, cursor: str, started_s: float) -> tuple[list[Event], int | None]:
    with Reader(path) as reader:
        sent, last = reader.meta(cursor), reader.last_event(KINDS)
        if sent == last:
            return [], None
        latest = reader.latest_events(KINDS, None, MOST_EVENTS)[::-1]
    # A new recipient is not told of all that went before it.
    new = [e for e in latest if (e.time_s >= started_s if sent is None else (e.seq or 0) > sent)]
    return new, max([last, *(event.seq or 0 for event in new)])


def _save(path: Path, cursor: str, seq: int) -> None:
    with Writer(path, "") as writer:
        writer.append(meta={cursor: seq})


def _key(event: Event) -> tuple[str, str]:
    """The same for an alarm from memory and, later, from the store."""
    data = event.data
    alarm = "alarm" in data and f"{data['alarm']} {data['subject']} {data['since']}"
    return event.kind, alarm or str(event.seq)


def _message(station: str, events: Sequence[Event]) -> tuple[str, str]:
    kinds = dict.fromkeys(event.kind.replace("-", " ") for event in events)
    lines = [f"{utc_text(event.time_s)[:19]}Z {event.message}" for event in events]
    if len(events) >= MOST_EVENTS:
        lines.insert(0, "Earlier events may be missing here. The station's page has them all.")
    return f"t90daq {station}: {', '.join(kinds)}", "\n".join(lines)
