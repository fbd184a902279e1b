"""The station's monitors: fed, ticked, saved and restored. One that fails stops nothing else."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from daq.evaluation import replay
from daq.monitors import Monitor
from daq.monitors.alarms import AlarmMonitor, Facts
from daq.monitors.station import Watch, watches_of
from daq.records import Event, Json, Reading
from daq.settings.station import Station
from daq.store.reader import Reader

log = logging.getLogger(__name__)

T = TypeVar("T")
ALARMS = "alarms"


class Monitoring:
    def __init__(self, station: Station) -> None:
        self._alarms = AlarmMonitor(station.alarms)
        self._places = watches_of(plan.chain for plan in station.plans.values())
        self._watches: dict[str, Watch[Monitor]] = {
            **self._places,
            ALARMS: Watch(self._alarms, channels=list(station.plans), subject=[]),
        }
        self._failed: dict[str, str] = {}

    def feed(self, reading: Reading) -> list[Event]:
        events = []
        for name, watch in self._watches.items():
            if reading.channel in watch.channels:
                events += self._call(name, watch.monitor.feed, reading) or []
        return events

    def tick(self, time_s: float, steady_s: float, facts: Facts) -> list[Event]:
        events = []
        for name, watch in self._watches.items():
            if name == ALARMS:
                conditions = {**facts.conditions, **self._failed}
                self._alarms.facts = facts._replace(views=self.views(), conditions=conditions)
            events += self._call(name, watch.monitor.tick, time_s, steady_s) or []
        return events

    def views(self) -> dict[str, Json]:
        views = {n: self._call(n, _strict_view, watch.monitor) for n, watch in self._places.items()}
        return {name: view for name, view in views.items() if view is not None}

    def active_alarms(self) -> list[Json]:
        return list(self._alarms.view()["active"])

    def snapshots(self) -> dict[str, str]:
        saved = {name: self._call(name, watch.snapshot) for name, watch in self._watches.items()}
        return {name: text for name, text in saved.items() if text}

    def take_over(self, old: "Monitoring") -> list[Event]:
        """Carry on after a reload. A monitor that has no successor gives what it has so far."""
        events = []
        for name, snapshot in old.snapshots().items():
            with suppress(ValueError):
                if name in self._watches and self._watches[name].restore(snapshot):
                    continue
            if name in old._places:
                events += old._call(name, old._places[name].monitor.finish) or []
        return events

    def resume(self, reader: Reader) -> list[Event]:
        """Carry on after a restart. A cell or bath that has gone gives what it had so far."""
        gone = set(reader.snapshot_names()) - self._watches.keys()
        events = list(replay.in_progress(reader, gone)) if gone else []
        for name, watch in self._watches.items():
            events += self._call(name, replay.resume, reader, name, watch) or []
        return events

    def _call(self, name: str, method: Callable[..., T], *arguments: object) -> T | None:
        try:
            return method(*arguments)
        except Exception as error:
            if (key := f"{name}-failed") not in self._failed:
                log.exception("The monitor of %s failed. Readings are still stored.", name)
                self._failed[key] = f"The monitor of {name} failed with {error!r:.200}."
            return None


def _strict_view(monitor: Monitor) -> Json:
    view = monitor.view()
    json.dumps(view, allow_nan=False)
    return view
