"""Working stored samples out again, under the settings as they are now."""

import time
from dataclasses import dataclass, replace

from daq.errors import InputError
from daq.evaluation.declaring import commit
from daq.evaluation.record import Tell
from daq.evaluation.rereduce import rereduce
from daq.records import Event, Json
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.settings.channel import Conditions
from daq.settings.station import Station
from daq.store.reader import Period, Reader
from daq.store.writer import Writer


@dataclass
class Batch:
    """The cycles that were taken under one set of settings."""

    old: Chain
    new: Chain | None  # None if they are left as they are
    remark: str  # why they are left, or a warning
    count: int = 0

    @property
    def told(self) -> str:
        left = f"{self.count} readings of {self.old.channel} were left alone: "
        return self.remark if self.new else left + self.remark


def reprocess(
    station: Station, reader: Reader, period: Period, force: bool, tell: Tell, as_typed: Json
) -> Event:
    """Store a new revision of a period's readings and of its results, and return its event."""
    revision = None
    batches: dict[str, Batch] = {}

    def resettle(old: Chain, count: int) -> Chain | None:
        batch = batches[old.text] = batches.get(old.text) or _batch(old, station, force)
        batch.count += count
        return batch.new

    with Writer(reader.path, station.name) as writer:
        for page in filter(None, rereduce(reader, period, 0, resettle)):
            revision = revision or _begin(writer)
            writer.revise(revision, page)
        for remark in dict.fromkeys(batch.told for batch in batches.values()):
            if remark:
                tell(remark)
        if revision is None:
            raise InputError(f"{station.path}: there is no reading to reprocess in that period")
        done = [_summary(batch) for batch in batches.values() if batch.new]
        # A visit on another channel than its cell's own has no other place to find the cell.
        known = dict(station.cells) | {
            name: station.cells[successor]
            for batch in batches.values()
            if force and batch.new
            for name, successor in _successors(batch.old, batch.new).items()
        }
        cells = {name: cell.model_dump(exclude_unset=True) for name, cell in known.items()}
        data = {"revision": revision, **as_typed, "batches": done, "cells": cells}
        message = f"Revision {revision} holds {sum(row['readings'] for row in done)} readings."
        writer.finish_revision(event := Event(time.time(), "reprocessed", "station", message, data))
    for remark in commit(reader.path).remarks:
        tell(remark)
    return event


def _summary(batch: Batch) -> Json:
    row: Json = {"channel": batch.old.channel, "readings": batch.count}
    for prefix, chain in (("old_", batch.old), ("", batch.new or batch.old)):
        row[f"{prefix}calibration"] = chain.thermometer and chain.thermometer.calibration
        row[f"{prefix}resistor_ohm"] = chain.resistor and chain.resistor.ohm
    return row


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
    for what, before, now in (
        ("thermometer", old.serial, new.serial),
        ("resistor", old.resistor_id, new.resistor_id),
    ):
        if before and before != now and not force:
            return Batch(old, None, f"its {what} was {before} and is {now} now; see --force")
    remarks = [new.broken_cancellation(old)]
    if _method(new) != _method(old):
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
        remarks += [
            f"Readings in cell {name} keep its figures of that time, as it has gone. If "
            f"{successor} is its new name, give --force."
            for name, successor in _successors(old, new).items()
        ]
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


def _successors(old: Chain, new: Chain) -> dict[str, str]:
    """Each cell that has gone, with the only new one of its fixed point: it may be renamed."""
    successors = {}
    for name, cell in old.cells.items():
        alike = [n for n, c in new.cells.items() if c.fixed_point == cell.fixed_point]
        if len(alike) == 1 and name not in new.cells and alike[0] not in old.cells:
            successors[name] = alike[0]
    return successors


def _method(chain: Chain) -> object:
    """The instrument, currents and ranges with which the channel is measured."""
    instrument = chain.equipment["instrument"]
    settings = [(each.current_ma, each.range_ohm, each.mode) for each in chain.excitations]
    return instrument["name"], instrument["driver"], settings


def _figures(chain: Chain) -> Json:
    """The uncertainties and the resolution that are stated for the instrument."""
    stated = chain.equipment["instrument"].items()
    return {key: value for key, value in stated if key.startswith(("u_", "resolution_"))}
