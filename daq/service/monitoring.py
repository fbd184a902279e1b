"""The station's monitors: fed, ticked, saved and restored. One that fails stops nothing else."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from daq.monitors import Monitor
from daq.monitors.alarms import AlarmMonitor, Facts
from daq.monitors.bath import BathMonitor
from daq.monitors.plateau import CellMonitor
from daq.records import Event, Json, Reading
from daq.settings.station import Station
from daq.store.reader import Reader

log = logging.getLogger(__name__)

T = TypeVar("T")
ALARMS = "alarms"
# Snapshots are a cache, not part of the record. Change this whenever their layout changes.
SNAPSHOT_FORMAT = 1


@dataclass
class _Slot:
    monitor: Monitor
    channels: list[str]
    subject: list[object]  # a snapshot is used only by a monitor of the same thing


class Monitoring:
    def __init__(self, station: Station) -> None:
        self._alarms = AlarmMonitor(station.alarms)
        self._slots = dict(_slots(station)) | {ALARMS: _Slot(self._alarms, list(station.plans), [])}
        self._failed: dict[str, str] = {}
        self._listeners = {
            channel: [name for name, slot in self._slots.items() if channel in slot.channels]
            for channel in station.plans
        }

    def feed(self, reading: Reading) -> list[Event]:
        events = []
        for name in self._listeners.get(reading.channel, ()):
            events += self._call(name, self._slots[name].monitor.feed, reading) or []
        return events

    def tick(self, time_s: float, steady_s: float, facts: Facts) -> list[Event]:
        events = []
        for name, slot in self._slots.items():
            if name == ALARMS:
                conditions = {**facts.conditions, **self._failed}
                self._alarms.facts = facts._replace(views=self.views(), conditions=conditions)
            events += self._call(name, slot.monitor.tick, time_s, steady_s) or []
        return events

    def views(self) -> dict[str, Json]:
        views = {name: self._call(name, _strict_view, s.monitor) for name, s in self._slots.items()}
        return {name: view for name, view in views.items() if view is not None and name != ALARMS}

    def active_alarms(self) -> list[Json]:
        return list(self._alarms.view()["active"])

    def snapshots(self) -> dict[str, str]:
        saved = {}
        for name, slot in self._slots.items():
            if (state := self._call(name, slot.monitor.snapshot)) is not None:
                saved[name] = json.dumps([SNAPSHOT_FORMAT, slot.subject, state])
        return saved

    def restore(self, snapshots: Mapping[str, str]) -> list[str]:
        """Returns the monitors that took theirs."""
        restored = []
        for name in self._slots.keys() & snapshots.keys():
            *made_for, state = json.loads(snapshots[name])
            if made_for == [SNAPSHOT_FORMAT, self._slots[name].subject]:
                self._call(name, self._slots[name].monitor.restore, state)
                restored.append(name)
        return restored

    def take_over(self, old: "Monitoring") -> list[Event]:
        """After a reload. A monitor that has no successor gives what it has so far."""
        restored, events = self.restore(old.snapshots()), []
        for name, slot in old._slots.items():
            if name not in restored and isinstance(slot.monitor, CellMonitor | BathMonitor):
                events += old._call(name, slot.monitor.finish) or []
        return events

    def resume(self, reader: Reader) -> list[Event]:
        """Pick up where the last run stopped: its snapshots, then the readings after them.

        Those readings gave no event then, but under changed settings they may give one now.
        """
        events = []
        saved = {name: found for name in self._slots if (found := reader.snapshot(name))}
        for name in self.restore({name: text for name, (_, text) in saved.items()}):
            cycle_id, slot = saved[name][0], self._slots[name]
            while page := reader.readings_after(cycle_id):
                cycle_id = page[-1][0]
                for _, reading in page:
                    if reading.channel in slot.channels:
                        events += self._call(name, slot.monitor.feed, reading) or []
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


def _slots(station: Station) -> Iterator[tuple[str, _Slot]]:
    plans = station.plans
    for name, cell in station.cells.items():
        plan = plans[cell.channel]
        nominal_ohm = plan.channel.nominal_ohm
        follower = CellMonitor(name, cell, serial=plan.serial, nominal_ohm=nominal_ohm)
        subject: list[object] = [cell.fixed_point, cell.channel, *filter(None, [nominal_ohm])]
        yield f"cell/{name}", _Slot(follower, [cell.channel], subject)
    for name, bath in station.baths.items():
        channels = bath.channels
        serials = {channel: plans[channel].serial for channel in channels}
        watcher = BathMonitor(
            name, bath, serials, {c: plans[c].channel.nominal_ohm for c in channels}
        )
        yield f"bath/{name}", _Slot(watcher, channels, [bath.references])
