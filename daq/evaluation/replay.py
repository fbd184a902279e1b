"""Runs a station's baths and cells again, over stored readings or over a log of them."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from daq.errors import InputError
from daq.monitors.bath import BathMonitor
from daq.monitors.plateau import CellMonitor
from daq.records import Event, Reading, utc_seconds
from daq.settings.bath import Bath
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.settings.station import Station
from daq.settings.toml import nearest
from daq.store.reader import Period, Reader

_IN_READINGS = ("depth_m", "u_depth_m", "pressure_pa", "u_pressure_pa", "u_immersion_mk")


class Subjects(NamedTuple):
    baths: Mapping[str, Bath]
    cells: Mapping[str, Cell]

    @property
    def channels(self) -> list[str]:
        of_baths = [channel for bath in self.baths.values() for channel in bath.channels]
        return list(dict.fromkeys([*of_baths, *(cell.channel for cell in self.cells.values())]))


def subjects(station: Station, baths: Collection[str], cells: Collection[str]) -> Subjects:
    """Those that are named, or all. A cell needs the others, for the water point that follows."""
    for kind, names, known in (("bath", baths, station.baths), ("cell", cells, station.cells)):
        for name in names:
            if name not in known:
                raise InputError(
                    f"{station.path}: no [{kind}.{name}]; {nearest(name, list(known))}"
                )
    if not (station.baths or station.cells):
        raise InputError(f"{station.path}: there is no bath and no cell to evaluate")
    if not (baths or cells):
        return Subjects(station.baths, station.cells)
    return Subjects({name: station.baths[name] for name in baths}, station.cells if cells else {})


def from_store(reader: Reader, chosen: Subjects, period: Period) -> list[Event]:
    """With today's limits, but each thermometer under the serial that it had then."""
    period = period._replace(channels=chosen.channels)
    serials: dict[str, str | None] = {}
    nominal_ohm: dict[str, float | None] = {}
    for chain in map(Chain.from_text, reader.settings_in_force(period)):
        keys = chain.equipment.get("channel", {})
        serial = chain.thermometer.serial if chain.thermometer else keys.get("serial")
        if serials.setdefault(chain.channel, serial) != serial:
            raise InputError(
                f"channel {chain.channel} had thermometer {serials[chain.channel]!r} and then "
                f"{serial!r}; choose the period of one with --from and --to"
            )
        nominal_ohm[chain.channel] = keys.get("nominal_ohm")
    events = run_monitors(chosen, serials, nominal_ohm, reader.readings(period))
    for event in events:
        if event.kind == "plateau-ended":
            check_cell(reader, event.data, chosen.cells[event.data["cell"]])
    return events


def check_cell(reader: Reader, result: Mapping[str, Any], cell: Cell) -> None:
    """These keys are in the readings already, so a change would reach only half of a result."""
    period = Period([cell.channel], utc_seconds(result["start"]), utc_seconds(result["end"]))
    for chain in map(Chain.from_text, reader.settings_in_force(period)):
        for old in (old for old in chain.cells.values() if old.fixed_point == cell.fixed_point):
            if keys := [key for key in _IN_READINGS if getattr(old, key) != getattr(cell, key)]:
                raise InputError(
                    f"cell.{result['cell']}: the plateau of {result['start'][:19]} was read with "
                    f"other values of {', '.join(keys)}. Run `t90daq reprocess` on it if today's "
                    "are right for it, or leave it out with --from and --to"
                )


def run_monitors(
    chosen: Subjects,
    serials: Mapping[str, str | None],
    nominal_ohm: Mapping[str, float | None],
    readings: Iterable[Reading],
) -> list[Event]:
    monitors: list[tuple[Collection[str], BathMonitor | CellMonitor]] = [
        (bath.channels, BathMonitor(name, bath, serials, nominal_ohm))
        for name, bath in chosen.baths.items()
    ]
    for name, cell in chosen.cells.items():
        serial, ohm = serials.get(cell.channel), nominal_ohm.get(cell.channel)
        monitors.append(([cell.channel], CellMonitor(name, cell, serial=serial, nominal_ohm=ohm)))
    events = [
        event
        for reading in readings
        for channels, monitor in monitors
        if reading.channel in channels
        for event in monitor.feed(reading)
    ]
    return events + [event for _, monitor in monitors for event in monitor.finish()]
