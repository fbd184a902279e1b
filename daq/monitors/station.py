"""The monitors of a station's cells and baths, made the same way for live and stored readings."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

from daq.monitors import Monitor
from daq.monitors.bath import BathMonitor
from daq.monitors.plateau import CellMonitor
from daq.records import Event, Reading
from daq.settings.bath import Bath
from daq.settings.cell import Cell
from daq.settings.chain import Chain

M = TypeVar("M", bound=Monitor, covariant=True)

LONGEST_PLATEAU_S = 48 * 3600.0  # so far back a cell's readings can still matter
_SNAPSHOT_FORMAT = 1  # of the envelope; each monitor checks the layout of its own state


class Watch(NamedTuple, Generic[M]):
    """A monitor, with what it watches."""

    monitor: M
    channels: list[str]
    subject: list[object]  # a snapshot is used only by a monitor of the same thing
    memory_s: float = 0.0  # how far back readings can bear on its state

    def snapshot(self) -> str:
        return json.dumps([_SNAPSHOT_FORMAT, self.subject, self.monitor.snapshot()])

    def restore(self, snapshot: str) -> bool:
        """False if it is of another subject. Raises ValueError if its layout does not fit."""
        _, subject, state = json.loads(snapshot)
        if subject == self.subject:
            self.monitor.restore(state)
        return bool(subject == self.subject)


Watches = dict[str, Watch[CellMonitor | BathMonitor]]  # by source: "cell/zinc" or "bath/oil"


def watches_of(chains: Iterable[Chain]) -> Watches:
    """A new monitor for each cell and each bath that these channels' settings name."""
    by_channel = {chain.channel: chain for chain in chains}
    cells = {name: cell for chain in by_channel.values() for name, cell in chain.cells.items()}
    baths = {name: bath for chain in by_channel.values() for name, bath in baths_of(chain).items()}
    return {
        **{f"cell/{name}": _of_cell(name, cell, by_channel) for name, cell in cells.items()},
        **{f"bath/{name}": _of_bath(name, baths, by_channel) for name in baths},
    }


def baths_of(chain: Chain) -> dict[str, Bath]:
    return {name: Bath(**table) for name, table in chain.equipment.get("baths", {}).items()}


def run_monitors(watches: Watches, readings: Iterable[Reading]) -> Iterator[Event]:
    """The events that these readings give, and then those of whatever is left in progress."""
    for reading in readings:
        for watch in watches.values():
            if reading.channel in watch.channels:
                yield from watch.monitor.feed(reading)
    for watch in watches.values():
        yield from watch.monitor.finish()


def _of_cell(name: str, cell: Cell, chains: Mapping[str, Chain]) -> Watch[CellMonitor]:
    chain = chains[cell.channel]
    return Watch(
        monitor=CellMonitor(name, cell, serial=chain.serial, nominal_ohm=chain.nominal_ohm),
        channels=[cell.channel],
        subject=[cell.fixed_point, cell.channel, *filter(None, [chain.nominal_ohm])],
        memory_s=LONGEST_PLATEAU_S * cell.time_scale,
    )


def _of_bath(
    name: str, baths: Mapping[str, Bath], chains: Mapping[str, Chain]
) -> Watch[BathMonitor]:
    bath = baths[name]
    serials = {channel: chain.serial for channel, chain in chains.items()}
    nominal_ohm = {channel: chain.nominal_ohm for channel, chain in chains.items()}
    return Watch(
        monitor=BathMonitor(name, bath, serials, nominal_ohm, others=baths),
        channels=bath.channels,
        subject=[bath.references],
        memory_s=4 * (bath.window_s + bath.soak_s),  # a slow scan stretches the window
    )
