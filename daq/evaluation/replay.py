"""Monitors over stored readings: brought up to the present, or run afresh."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from daq.errors import InputError
from daq.monitors import Monitor
from daq.monitors.bath import BathMonitor
from daq.monitors.plateau import CellMonitor
from daq.monitors.station import Watch, Watches, run_monitors, watches_of
from daq.records import RESULT_KINDS, Event, utc_seconds
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.settings.station import Station
from daq.settings.toml import nearest
from daq.store.reader import Period, Reader

_IN_READINGS = ("depth_m", "u_depth_m", "pressure_pa", "u_pressure_pa", "u_immersion_mk")


def resume(reader: Reader, source: str, watch: Watch[Monitor]) -> list[Event]:
    """Bring a new monitor to the end of the record, and return the events that are not stored.

    The readings after its snapshot gave no event then, but under changed settings they may now.
    """
    if (saved := reader.snapshot(source)) is None:
        return []
    cycle_id, snapshot = saved
    try:
        if not watch.restore(snapshot):
            return []
        events = []
    except (ValueError, LookupError, TypeError):
        events = _rebuild(reader, source, watch, cycle_id)
    while page := reader.readings_after(cycle_id):
        cycle_id = page[-1][0]
        events += [e for _, r in page if r.channel in watch.channels for e in watch.monitor.feed(r)]
    return events


def _rebuild(reader: Reader, source: str, watch: Watch[Monitor], cycle_id: int) -> list[Event]:
    """In place of a snapshot of another release: the readings from its last result up to it."""
    monitor, from_s = watch.monitor, reader.time_of(cycle_id) - watch.memory_s
    last = [e for e in reader.latest_events(RESULT_KINDS, source, 100) if "basis" not in e.data]
    if last and isinstance(monitor, CellMonitor | BathMonitor):
        monitor.recall(dict(last[0].data))
        from_s = max(from_s, utc_seconds(last[0].data["end"]) + 1e-6)
    readings = reader.readings(Period(watch.channels, from_s, last_id=cycle_id), 0)
    # The other events were stored at the time, and so was any result before `from_s`.
    return [e for reading in readings for e in monitor.feed(reading) if e.kind in RESULT_KINDS]


def in_progress(reader: Reader, sources: Collection[str] | None = None) -> Iterator[Event]:
    """What the monitors of the last run would give if the record ended for good."""
    newest = (Chain.from_text(text) for text in reader.last_settings())
    for source, watch in watches_of(newest).items():
        if sources is None or source in sources:
            yield from resume(reader, source, watch)
            yield from watch.monitor.finish()


def chosen_watches(station: Station, baths: Collection[str], cells: Collection[str]) -> Watches:
    """Of those that are named, or all. A cell needs the others, for the water point after it."""
    for kind, names, known in (("bath", baths, station.baths), ("cell", cells, station.cells)):
        for name in names:
            if name not in known:
                hint = nearest(name, list(known))
                raise InputError(f"{station.path}: no [{kind}.{name}]; {hint}")
    if not (watches := watches_of(plan.chain for plan in station.plans.values())):
        raise InputError(f"{station.path}: there is no bath and no cell to evaluate")
    wanted = [*(f"bath/{n}" for n in baths), *(f"cell/{n}" for n in station.cells if cells)]
    return {source: watch for source, watch in watches.items() if source in wanted or not wanted}


def afresh(reader: Reader, station: Station, watches: Watches, period: Period) -> list[Event]:
    """The events of today's monitors over the newest revision of a period's readings."""
    channels = {channel for watch in watches.values() for channel in watch.channels}
    events = list(run_monitors(watches, reader.readings(period._replace(channels=channels))))
    for event in events:
        if event.kind == "plateau-ended":
            check_cell(reader, event.data, station.cells[event.data["cell"]])
    return events


def check_cell(reader: Reader, result: Mapping[str, Any], cell: Cell) -> None:
    """Refuse today's cell if the readings were corrected with other values of its keys."""
    period = Period([cell.channel], utc_seconds(result["start"]), utc_seconds(result["end"]))
    for chain in map(Chain.from_text, reader.settings_in_force(period)):
        alike = [old for old in chain.cells.values() if old.fixed_point == cell.fixed_point]
        for old in alike if len(alike) == 1 else ():
            if keys := [key for key in _IN_READINGS if getattr(old, key) != getattr(cell, key)]:
                raise InputError(
                    f"cell.{result['cell']}: the plateau of {result['start'][:19]} was read with "
                    f"other values of {', '.join(keys)}. Run `t90daq reprocess` on it if today's "
                    "are right for it, or leave it out with --from and --to"
                )
