"""The present state of a running station, which the daemon writes and the outputs read."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from daq.evaluation.visits import Visit
from daq.records import Json, Reading
from daq.settings.station import Station


@dataclass
class OpenStore:
    path: Path
    store_id: str
    last_cycle: int
    # The broker has acknowledged everything up to these. They are saved with each commit.
    sent_cycle: int
    sent_event: int
    damage: Exception | None = None  # met by a reader, for the writer to act on


@dataclass
class Live:
    station: Station
    store: OpenStore | None = None
    readings: dict[str, Reading] = field(default_factory=dict)  # the newest of each channel
    views: dict[str, Json] = field(default_factory=dict)  # by "cell/<name>" and "bath/<name>"
    results: dict[str, list[Json]] = field(default_factory=dict)  # likewise; the newest first
    visits: list[Visit] = field(default_factory=list)  # of late, going on, or to come
    periods_s: dict[str, float] = field(default_factory=dict)  # expected, by channel
    health: Json = field(default_factory=dict)
    broker: tuple[str, str] = ("connecting", "")  # its state, and the cause
    undelivered: dict[str, str] = field(default_factory=dict)  # notification's own alarms
    retained: set[str] = field(default_factory=set)  # topics that the settings have put on it
    _watchers: list[asyncio.Event] = field(default_factory=list)

    def changed(self) -> None:
        for watcher in self._watchers:
            watcher.set()

    @contextmanager
    def watch(self) -> Iterator[asyncio.Event]:
        """An event that is set by every change, and at least once a second."""
        watcher = asyncio.Event()
        self._watchers.append(watcher)
        try:
            yield watcher
        finally:
            self._watchers.remove(watcher)
