"""Working stored samples out again, under the settings as they are now."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from daq.records import Cycle, Event, Json, Reading
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.settings.channel import Conditions
from daq.settings.station import Station
from daq.store.packing import unpack_samples
from daq.store.reader import Period, RawCycle, Reader
from daq.store.writer import Writer


@dataclass
class Batch:
    """The cycles that were taken under one set of settings."""

    old: Chain
    new: Chain | None  # None if they are left as they are
    remark: str  # why they are left, or a warning
    count: int = 0


def reprocess(
    station: Station, reader: Reader, writer: Writer, period: Period, force: bool
) -> tuple[int | None, list[Batch]]:
    """Returns the new revision, if any reading got one."""
    revision = None
    batches: dict[int, Batch] = {}
    for page in reader.raw_cycles(period):
        alike: dict[int, list[RawCycle]] = defaultdict(list)
        for cycle in page:
            alike[cycle.settings].append(cycle)
        results: list[tuple[int, Reading]] = []
        for settings, cycles in alike.items():
            if settings not in batches:
                batches[settings] = _batch(
                    Chain.from_text(reader.settings(settings)), station, force
                )
            batches[settings].count += len(cycles)
            if chain := batches[settings].new:
                results += _reduce(chain, cycles)
        if results:
            revision = revision or _begin(writer)
            writer.revise(revision, results)
    return revision, list(batches.values())


def _begin(writer: Writer) -> int:
    """Told first, so that a revision that was cut short is in the record too."""
    revision = writer.new_revision()
    message, data = f"Revision {revision} is being worked out.", {"revision": revision}
    writer.append(events=[Event(time.time(), "reprocess-began", "station", message, data)])
    return revision


def _batch(old: Chain, station: Station, force: bool) -> Batch:
    if old.channel not in station.plans:
        return Batch(old, None, "the station has no such channel now")
    new = station.plans[old.channel].chain
    if new.quantity != old.quantity:
        return Batch(old, None, "the channel is on another kind of instrument now")
    for what, before, now in zip(
        ("thermometer", "resistor"), _things(old), _things(new), strict=True
    ):
        if before and before != now and not force:
            return Batch(old, None, f"its {what} was {before} and is {now} now; see --force")
    remarks = [new.broken_cancellation(old)]
    if _way(new) != _way(old):
        if _figures(new) != _figures(old):
            remarks.append(
                f"Channel {old.channel} had other currents, ranges or another instrument then, so "
                "the instrument's uncertainties stay as they were. To correct them, reprocess with "
                "a copy of the station file that measures as it did then."
            )
        # What was done to the thermometer is a fact of the record. Today's keys cannot change it.
        keys = {"self_heating_mk_per_ma2", "u_self_heating_mk_per_ma2"}
        stated = new.conditions.model_dump(exclude_unset=True)
        new = replace(
            new,
            conditions=Conditions(**old.conditions.model_dump(include=keys) | stated),
            excitations=old.excitations,
            u_current_ratio_percent=old.u_current_ratio_percent,
            equipment=old.equipment,
        )
    if not force:
        new = replace(new, cells=_cells(old, new))
    return Batch(old, new, " ".join(filter(None, remarks)))


def _cells(old: Chain, new: Chain) -> dict[str, Cell]:
    """Today's figures for the cells of that time, including those that have gone since."""
    points = {cell.fixed_point for cell in old.cells.values()}
    same = {
        n
        for n, c in old.cells.items()
        if n in new.cells and new.cells[n].fixed_point == c.fixed_point
    }
    added = {name: cell for name, cell in new.cells.items() if cell.fixed_point not in points}
    return {name: new.cells[name] if name in same else c for name, c in old.cells.items()} | added


def _things(chain: Chain) -> tuple[str | None, str | None]:
    """Which thermometer and which resistor, as objects, whatever their calibration."""
    return chain.serial, (chain.resistor.serial if chain.resistor else None) or chain.resistor_name


def _way(chain: Chain) -> object:
    instrument = chain.equipment["instrument"]
    settings = [(each.current_ma, each.range_ohm, each.mode) for each in chain.excitations]
    return instrument["name"], instrument["driver"], settings


def _figures(chain: Chain) -> Json:
    stated = chain.equipment["instrument"].items()
    return {key: value for key, value in stated if key.startswith(("u_", "resolution_"))}


def _reduce(chain: Chain, cycles: Sequence[RawCycle]) -> Iterator[tuple[int, Reading]]:
    for c in cycles:
        if c.status != "ok":
            fault = Cycle(c.channel, c.start_s, unpack_samples(c.samples), c.status)
            yield c.id, reduce(chain, fault)
    if whole := [c for c in cycles if c.status == "ok"]:
        ids, _, _, start_s, steps_s, _, _, blobs, _ = zip(*whole, strict=True)
        samples = np.frombuffer(b"".join(blobs), "<f8").reshape(len(whole), -1, 3)
        yield from zip(ids, reduce_many(chain, np.array(start_s), samples, steps_s), strict=True)
