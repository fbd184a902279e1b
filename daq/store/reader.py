"""Reading the store, also while a daemon writes to it."""

import json
import logging
import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from operator import index
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from daq.errors import InputError
from daq.records import Event, Reading, utc_seconds
from daq.store import connecting, salvage, schema
from daq.store.packing import microseconds, unpack_budget
from daq.store.salvage import FAR, PAGE, Span, absent
from daq.store.seals import revision_part

log = logging.getLogger(__name__)

Revision = int | Literal["newest", "all"]

_RESULT = (
    "r.status, flags, t90_c, u_mk, k, r_ohm, current_ma, w, self_heating_mk, cell, hydrostatic_mk,"
    " calibration, u_noise_ohm, u_systematic_ohm"
)
_READING = (
    f"channel, time_us / 1e6, {_RESULT}, term_list, terms_mk, clock_steps_s, seq, revision,"
    " settings"
)

# An event that could not be published would hold up every later one.
_strict = json.JSONDecoder(parse_constant=lambda _: None).decode


class Period(NamedTuple):
    """Which channels (all, if empty), from when, until just before when, and which keys."""

    channels: Collection[str] = ()
    from_s: float | None = None
    to_s: float | None = None
    last_id: int | None = None
    first_id: int = 1

    @classmethod
    def of(cls, result: Mapping[str, Any], channels: Collection[str] = ()) -> "Period":
        """The time of a plateau or a bath's point, with the reading at its end."""
        return cls(channels, utc_seconds(result["start"]), utc_seconds(result["end"]) + 1e-6)

    @property
    def span_s(self) -> tuple[float, float]:
        low_us, high_us = self.bounds_us()
        return low_us / 1e6, high_us / 1e6

    def holds(self, time_s: float) -> bool:
        low_us, high_us = self.bounds_us()
        return low_us <= microseconds(time_s) < high_us

    def bounds_us(self) -> tuple[int, int]:
        low = -FAR if self.from_s is None else microseconds(self.from_s)
        return low, FAR if self.to_s is None else microseconds(self.to_s)


EVERYTHING = Period()


class RawCycle(NamedTuple):
    id: int
    channel: str
    seq: int
    start_s: float
    clock_steps_s: float
    status: str
    detail: str
    samples: bytes
    settings: int  # of the reading that was asked for


def whole_revisions(db: sqlite3.Connection) -> list[int]:
    """The readings as measured, and each revision that `reprocess` finished."""
    finished = db.execute("SELECT data FROM events WHERE kind = 'reprocessed'")
    return [0, *(index(json.loads(data)["revision"]) for (data,) in finished)]


def last_event(db: sqlite3.Connection, kinds: Collection[str]) -> int:
    """The `seq` of the latest event of these kinds."""
    query = f"SELECT coalesce(max(+seq), 0) FROM events WHERE {_of_kinds(kinds)}"
    return int(db.execute(query, list(kinds)).fetchone()[0])


def _of_kinds(kinds: Collection[str]) -> str:
    return f"kind IN ({','.join('?' * len(kinds))})" if kinds else "true"


def newest_of(revisions: Sequence[int]) -> str:
    """SQL that picks, for cycle `c`, its reading of the highest of these revisions."""
    if len(revisions) == 1:
        return "revision = 0"
    among = f"+revision IN ({','.join(map(str, revisions))})"
    return f"revision = (SELECT max(revision) FROM readings WHERE cycle = c.id AND {among})"


class Reader:
    """A store, read-only. It keeps to the revisions that were whole when it first looked.

    It tells of the rows that it finds missing, when it is closed.
    """

    def __init__(self, path: Path, tell: Callable[[str], None] = log.warning) -> None:
        if not path.exists():
            raise InputError(f"{path}: there is no store yet; `t90daq run` makes it")
        self.path, self._tell = path, tell
        self._missing: dict[str, list[Span]] = {}  # by part
        self._term_lists: dict[int, list[str]] = {}
        self._settings: dict[int, str] = {}
        self._modified_ns = path.stat().st_mtime_ns
        self.db, self._shared = connecting.for_reading(path, cut_short=True)
        try:
            if schema.is_blank(self.db, path):
                raise InputError(f"{path}: nothing has been stored yet")
            if schema.changed_tables(self.db, ["meta"]):
                raise schema.UnusableStoreError(f"{path}: damaged: the table meta has changed")
            self.store_id: str = self.meta("store_id")
            self.station: str = self.meta("station")
        except BaseException:
            self.db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        if not self._shared and self.path.stat().st_mtime_ns != self._modified_ns:
            raise InputError(f"{self.path} was written to while it was read; try again")

    def close(self) -> None:
        self.db.close()
        self._tell_of_missing()

    @cached_property
    def whole_revisions(self) -> list[int]:
        with schema.decoding(self.path):
            return whole_revisions(self.db)

    def meta(self, key: str, default: Any = None) -> Any:
        row = self.db.execute("SELECT value FROM meta WHERE key = ?", [key]).fetchone()
        return default if row is None else row[0]

    def channels(self) -> dict[str, int]:
        """Each channel that was ever stored, with its last `seq`."""
        return dict(self.db.execute("SELECT name, seq FROM channels"))

    def readings(
        self, period: Period = EVERYTHING, revision: Revision = "newest", *, budgets: bool = True
    ) -> Iterator[Reading]:
        """In the order in which they were taken. Without `budgets` they come sooner."""
        for page in self.pages(_READING, period, revision):
            with schema.decoding(self.path):
                readings = [self._reading(row, budgets) for row in page]
            yield from readings

    def readings_after(self, cycle_id: int, limit: int = PAGE) -> list[tuple[int, Reading]]:
        """The next readings as they were first stored, each with its cycle's id."""
        rows = self.db.execute(
            f"SELECT id, {_READING} FROM cycles c JOIN readings r ON cycle = id AND revision = 0"
            " WHERE id > ? ORDER BY id LIMIT ?",
            [cycle_id, limit],
        ).fetchall()
        if rows and rows[-1][0] <= cycle_id:  # or the caller would go round for ever
            raise schema.UnusableStoreError(f"{self.path}: damaged: its cycles are out of order")
        if rows and rows[-1][0] - cycle_id != len(rows):
            self._miss("cycles", absent([row[0] for row in rows], cycle_id + 1, rows[-1][0]))
            self._tell_of_missing()
        with schema.decoding(self.path):
            return [(row[0], self._reading(row[1:])) for row in rows]

    def raw_cycles(self, period: Period, revision: Revision = 0) -> Iterator[list[RawCycle]]:
        columns = "id, channel, seq, start_s, clock_steps_s, c.status, detail, samples, settings"
        for page in self.pages(columns, period, revision):
            yield list(map(RawCycle._make, page))

    def pages(self, columns: str, period: Period, revision: Revision) -> Iterator[list[Any]]:
        """Columns of `cycles c` and `readings r`, up to the end of the store as it is now."""
        if isinstance(revision, int):
            used, chosen = [revision], f"AND revision = {revision}"
        else:
            used = self.whole_revisions
            chosen = f"AND {newest_of(used)}" if revision == "newest" else ""
        if channels := list(period.channels):
            chosen += f" AND +channel IN ({','.join('?' * len(channels))})"
        query = (
            f"SELECT {columns} FROM cycles c CROSS JOIN readings r ON cycle = id"
            f" WHERE id BETWEEN ? AND ? AND +time_us >= ? AND +time_us < ? {chosen} ORDER BY id"
        )
        for span in self.spans(period):
            page = self.db.execute(query, [*span, *period.bounds_us(), *channels]).fetchall()
            if revision == "all" or len(page) <= span[1] - span[0]:
                self._miss("cycles", salvage.gaps(self.db, "cycles", span))
            for number in filter(None, used):
                self._miss(revision_part(number), salvage.gaps_in_revision(self.db, number, span))
            if page:
                yield page

    def spans(self, period: Period, table: str = "cycles") -> Iterator[Span]:
        """The keys of the period's cycles, or of all events, a page at a time."""
        first, last = period.first_id, period.last_id
        if last is None or last - first >= PAGE:
            low, high = 1, salvage.last_key(self.db, table)
            if table == "cycles" and (period.from_s, period.to_s) != (None, None):
                low, high = self._id_range(period)
            first, last = max(first, low), high if last is None else min(last, high)
        for span in salvage.pages(self.db, table, first, last):
            self._miss(table, absent([], first, span[0] - 1))
            yield span
            first = span[1] + 1

    def settings(self, settings_id: int) -> str:
        """The text of a `Chain`."""
        if settings_id not in self._settings:
            row = self.db.execute(
                "SELECT json FROM settings WHERE id = ?", [settings_id]
            ).fetchone()
            with schema.decoding(self.path):
                self._settings[settings_id] = row[0]
        return self._settings[settings_id]

    def settings_in_force(self, period: Period, revision: Revision = "newest") -> list[str]:
        """The text of each `Chain` behind the results of a period, in order of first use."""
        ids = {row[0]: None for page in self.pages("settings", period, revision) for row in page}
        return [self.settings(settings_id) for settings_id in ids]

    def last_settings(self) -> list[str]:
        """The text of the `Chain` that each channel was last measured with, the latest last."""
        query = (
            "SELECT id, settings FROM cycles CROSS JOIN readings ON cycle = id AND revision = 0"
            " WHERE channel = ? ORDER BY time_us DESC LIMIT 1"
        )
        rows = [row for name in self.channels() for row in self.db.execute(query, [name])]
        return [self.settings(settings_id) for _, settings_id in sorted(rows)]

    def newest_revision(self, period: Period) -> int:
        """The highest whole revision that any reading of the period's channels has."""
        if len(self.whole_revisions) == 1:
            return 0
        query = (
            "SELECT coalesce(max(revision), 0) FROM cycles c CROSS JOIN readings ON cycle = id"
            " WHERE channel = ? AND time_us >= ? AND time_us < ?"
            f" AND {newest_of(self.whole_revisions)}"
        )
        rows = (self.db.execute(query, [name, *period.bounds_us()]) for name in period.channels)
        return int(max(row.fetchone()[0] for row in rows))

    def time_of(self, cycle_id: int) -> float:
        """Of that cycle's reading, or 0 if there is none."""
        row = self.db.execute(
            "SELECT time_us / 1e6 FROM cycles WHERE id = ?", [cycle_id]
        ).fetchone()
        return float(row[0] if row else 0)

    @cached_property
    def term_names(self) -> list[str]:
        """Every term that any budget had when this was first asked."""
        lists = self.db.execute("SELECT json FROM term_lists ORDER BY length(json) DESC")
        with schema.decoding(self.path):
            return list(dict.fromkeys(name for (names,) in lists for name in json.loads(names)))

    def events(self, kinds: Collection[str] = (), period: Period = EVERYTHING) -> Iterator[Event]:
        """Events of these kinds (of all, if empty) in the time of the period, oldest first."""
        where = f"seq BETWEEN ? AND ? AND time_us >= ? AND time_us < ? AND {_of_kinds(kinds)}"
        for span in self.spans(period, "events"):
            self._miss("events", salvage.gaps(self.db, "events", span))
            yield from self._events(f"{where} ORDER BY seq", [*span, *period.bounds_us(), *kinds])

    def events_after(self, seq: int, limit: int = PAGE) -> list[Event]:
        if events := self._events("seq > ? ORDER BY seq LIMIT ?", [seq, limit]):
            self._miss("events", absent([e.seq or 0 for e in events], seq + 1, events[-1].seq or 0))
            self._tell_of_missing()
        return events

    def latest_events(self, kinds: Collection[str], source: str | None, most: int) -> list[Event]:
        """Of these kinds (of all, if empty) and this source (of any, if None), newest first."""
        where = f"{_of_kinds(kinds)} AND source = coalesce(?, source) ORDER BY seq DESC LIMIT ?"
        return self._events(where, [*kinds, source, most])

    def last_event(self, kinds: Collection[str]) -> int:
        return last_event(self.db, kinds)

    def last_ids(self) -> tuple[int, int]:
        """Of the newest cycle and the newest event."""
        query = "SELECT (SELECT max(id) FROM cycles), (SELECT max(seq) FROM events)"
        cycle_id, seq = self.db.execute(query).fetchone()
        return cycle_id or 0, seq or 0

    def snapshot_names(self) -> list[str]:
        return [name for (name,) in self.db.execute("SELECT monitor FROM snapshots")]

    def snapshot(self, monitor: str) -> tuple[int, str] | None:
        """A monitor's saved state, after the id of the last cycle that it had seen."""
        query = "SELECT cycle, json FROM snapshots WHERE monitor = ?"
        found: tuple[int, str] | None = self.db.execute(query, [monitor]).fetchone()
        return found

    def _miss(self, part: str, gaps: Sequence[Span]) -> None:
        if gaps:
            self._missing[part] = salvage.merged([*self._missing.get(part, ()), *gaps])

    def _tell_of_missing(self) -> None:
        while self._missing:
            part, spans = self._missing.popitem()
            self._tell(
                f"{self.path}: {salvage.named(part, spans)} are missing, and so were left out. "
                "`t90daq verify` says more."
            )

    def _id_range(self, period: Period) -> tuple[int, int]:
        # After a step of the clock, ids and times are not in the same order.
        query = "SELECT min(id), max(id) FROM cycles WHERE channel = ? AND time_us BETWEEN ? AND ?"
        ends = [
            end
            for channel in period.channels or self.channels()
            for end in self.db.execute(query, [channel, *period.bounds_us()]).fetchone()
            if end is not None
        ]
        return min(ends, default=1), max(ends, default=0)

    def _reading(self, row: Sequence[Any], budgets: bool = True) -> Reading:
        term_list, terms_mk, clock_steps_s, seq, revision, settings_id = row[16:]
        if term_list not in self._term_lists:
            lists = self.db.execute("SELECT id, json FROM term_lists")
            self._term_lists = {number: json.loads(names) for number, names in lists}
        budget = unpack_budget(self._term_lists[term_list], terms_mk) if budgets else {}
        identity = self.store_id, seq, revision, self.settings(settings_id)
        return Reading._make((*row[:16], budget, clock_steps_s, *identity))

    def _events(self, where: str, values: Sequence[object]) -> list[Event]:
        query = f"SELECT time_us, kind, source, message, data, seq FROM events WHERE {where}"
        with schema.decoding(self.path):
            return [
                Event(time_us / 1e6, kind, source, message, _strict(data), self.store_id, seq)
                for time_us, kind, source, message, data, seq in self.db.execute(query, values)
            ]
