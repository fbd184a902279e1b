"""A summary of each channel in bins of time, from which months are charted in an instant.

It is derived from the newest whole revision of the readings.
SQLite does all of the arithmetic, so none of it holds the interpreter's lock.
"""

import math
import sqlite3
from typing import Literal, NamedTuple

from daq.store.packing import microseconds
from daq.store.reader import Reader, newest_of

FINE_US, COARSE_US = 15_000_000, 600_000_000

Quantity = Literal["t90_c", "r_ohm"]

# Each column of a bin: how it comes from readings, and how it comes from smaller bins.
_COLUMNS = {
    "first_us": ("min(time_us)", "min"),
    "last_us": ("max(time_us)", "max"),
    "readings": ("count(*)", "sum"),
    "faults": ("sum(r.status != 'ok')", "sum"),
    "t90_c_count": ("count(t90_c)", "sum"),
    "t90_c_sum": ("total(t90_c)", "sum"),
    "t90_c_min": ("min(t90_c)", "min"),
    "t90_c_max": ("max(t90_c)", "max"),
    "expanded_mk": ("max(k * u_mk)", "max"),
    "r_ohm_count": ("count(r_ohm)", "sum"),
    "r_ohm_sum": ("total(r_ohm)", "sum"),
    "r_ohm_min": ("min(r_ohm)", "min"),
    "r_ohm_max": ("max(r_ohm)", "max"),
    "variance_ohm2": (
        "max(ifnull(u_noise_ohm * u_noise_ohm, 0) + u_systematic_ohm * u_systematic_ohm)",
        "max",
    ),
}
_OF_READINGS = ", ".join(f"{sql} AS {name}" for name, (sql, _) in _COLUMNS.items())
_OF_BINS = ", ".join(f"{how}({name}) AS {name}" for name, (_, how) in _COLUMNS.items())
_MERGED = ", ".join(
    f"{name} = {name} + excluded.{name}"
    if how == "sum"
    else f"{name} = coalesce({how}({name}, excluded.{name}), {name}, excluded.{name})"
    for name, (_, how) in _COLUMNS.items()
)

# Without NOT INDEXED, SQLite may walk the whole index by time to spare itself a small sort.
_ADD = f"""
INSERT INTO overview
SELECT channel, {FINE_US}, time_us / {FINE_US} * {FINE_US} AS start, {_OF_READINGS}
FROM cycles c NOT INDEXED CROSS JOIN readings r ON cycle = id
WHERE id BETWEEN ? AND ? GROUP BY channel, start
ON CONFLICT (channel, width_us, start_us) DO UPDATE SET {_MERGED}
"""


def _rebuilding(width_us: int, columns: str, source: str) -> str:
    # Bin by bin, because after a step of the clock neighbouring cycles may lie years apart.
    return f"""
    REPLACE INTO overview SELECT name, {width_us}, start, {columns}
    FROM (
        SELECT channel AS name, time_us / {width_us} * {width_us} AS start FROM cycles NOT INDEXED
        WHERE id BETWEEN ? AND ? GROUP BY 1, 2
    ) CROSS JOIN {source} BETWEEN start AND start + {width_us - 1} AND channel = name
    GROUP BY name, start
    """


_REBUILD_COARSE = _rebuilding(
    COARSE_US, _OF_BINS, f"overview WHERE width_us = {FINE_US} AND start_us"
)


class Bin(NamedTuple):
    """The values are in the unit of the quantity, and None if no reading of the bin has one."""

    first_s: float
    last_s: float
    readings: int
    faults: int
    mean: float | None
    min: float | None
    max: float | None
    expanded: float | None  # the largest; of a resistance, with k = 2


def add(db: sqlite3.Connection, first_id: int, last_id: int) -> None:
    """Take in these new cycles."""
    for statement in (_ADD, _REBUILD_COARSE):
        db.execute(statement, [first_id, last_id])


def revise(db: sqlite3.Connection, first_id: int, last_id: int, revisions: list[int]) -> None:
    """Work the bins of these cycles out afresh, since an old extreme cannot be taken back."""
    fine = _rebuilding(FINE_US, _OF_READINGS, f"{_newest_readings(revisions)} AND time_us")
    for statement in (fine, _REBUILD_COARSE):
        db.execute(statement, [first_id, last_id])


def bins(
    reader: Reader, channel: str, quantity: Quantity, from_s: float, to_s: float, most: int
) -> tuple[float, list[Bin]]:
    """The width that cuts the period into about `most` bins or fewer, and those with readings.

    Bins start at multiples of their width, so they stay as they are while a period slides on.
    """
    width_us = 1000 * max(1, math.ceil(round(1000 * (to_s - from_s)) / most))
    if width_us < FINE_US:
        time, columns, source = (
            "time_us",
            _OF_READINGS,
            _newest_readings(reader.whole_revisions),
        )
    else:
        stored_us = COARSE_US if width_us >= COARSE_US else FINE_US
        width_us = math.ceil(width_us / stored_us) * stored_us
        time, columns, source = "start_us", _OF_BINS, f"overview WHERE width_us = {stored_us}"
    spread = "expanded_mk" if quantity == "t90_c" else "variance_ohm2"
    query = f"""
    SELECT first_us / 1e6, last_us / 1e6, readings, faults, {quantity}_sum / {quantity}_count,
        {quantity}_min, {quantity}_max, {spread}
    FROM (
        SELECT {columns} FROM {source} AND channel = ? AND {time} >= ? AND {time} < ?
        GROUP BY {time} / {width_us}
    ) ORDER BY first_us
    """
    low_us = microseconds(from_s) // width_us * width_us
    high_us = -(-microseconds(to_s) // width_us) * width_us
    found = [Bin._make(row) for row in reader.db.execute(query, [channel, low_us, high_us])]
    return width_us / 1e6, [b._replace(expanded=_expanded(quantity, b.expanded)) for b in found]


def _newest_readings(revisions: list[int]) -> str:
    return f"cycles c CROSS JOIN readings r WHERE r.cycle = c.id AND {newest_of(revisions)}"


def _expanded(quantity: Quantity, spread: float | None) -> float | None:
    if spread is None:
        return None
    return spread / 1000 if quantity == "t90_c" else 2 * math.sqrt(spread)
