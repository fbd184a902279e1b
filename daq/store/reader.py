"""Reading the store, also while a daemon writes to it."""

import json
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from daq.errors import InputError
from daq.records import Event, Reading
from daq.store import schema
from daq.store.packing import microseconds, unpack_budget

# Long work goes a page at a time, so that it never keeps the write-ahead log from being emptied.
PAGE = 2000
Revision = int | Literal["newest", "all"]

_RESULT = (
    "r.status, flags, t90_c, u_mk, k, r_ohm, current_ma, w, self_heating_mk, cell, hydrostatic_mk,"
    " calibration, u_noise_ohm, u_systematic_ohm"
)
_READING = (
    f"channel, time_us / 1e6, {_RESULT}, term_list, terms_mk, clock_steps_s, seq, revision,"
    " settings"
)
_NEWEST = "AND revision = (SELECT max(revision) FROM readings WHERE cycle = c.id)"

# An event that could not be published would hold up every later one.
_strict = json.JSONDecoder(parse_constant=lambda _: None).decode


class Period(NamedTuple):
    """Which channels (all, if empty), from when, and until just before when."""

    channels: Collection[str] = ()
    from_s: float | None = None
    to_s: float | None = None

    def bounds_us(self) -> tuple[int, int]:
        low = -(1 << 62) if self.from_s is None else microseconds(self.from_s)
        return low, 1 << 62 if self.to_s is None else microseconds(self.to_s)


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


class Reader:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path}: there is no store yet; `t90daq run` makes it")
        self.path = path
        self._term_lists: dict[int, list[str]] = {}
        self._settings: dict[int, str] = {}
        self.db = schema.connect(path, write=False)
        try:
            if schema.is_blank(self.db, path):
                raise InputError(f"{path}: nothing has been stored yet")
            self.store_id: str = self.meta("store_id")
            self.station: str = self.meta("station")
        except BaseException:
            self.db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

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
        with schema.decoding(self.path):
            return [(row[0], self._reading(row[1:])) for row in rows]

    def raw_cycles(self, period: Period, revision: Revision = 0) -> Iterator[list[RawCycle]]:
        columns = "id, channel, seq, start_s, clock_steps_s, c.status, detail, samples, settings"
        for page in self.pages(columns, period, revision):
            yield list(map(RawCycle._make, page))

    def pages(self, columns: str, period: Period, revision: Revision) -> Iterator[list[Any]]:
        """Columns of `cycles c` and `readings r`, up to the end of the store as it is now."""
        first_id, last_id = self._id_range(period)
        channels = list(period.channels)
        chosen = {"newest": _NEWEST, "all": ""}.get(str(revision), f"AND revision = {revision}")
        if channels:
            chosen += f" AND +channel IN ({','.join('?' * len(channels))})"
        query = (
            f"SELECT {columns} FROM cycles c CROSS JOIN readings r ON cycle = id"
            f" WHERE id BETWEEN ? AND ? AND +time_us >= ? AND +time_us < ? {chosen} ORDER BY id"
        )
        for start in range(first_id, last_id + 1, PAGE):
            values = [start, min(start + PAGE - 1, last_id), *period.bounds_us(), *channels]
            if page := self.db.execute(query, values).fetchall():
                yield page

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

    def term_names(self) -> list[str]:
        """Every term that any budget has."""
        lists = self.db.execute("SELECT json FROM term_lists ORDER BY length(json) DESC")
        with schema.decoding(self.path):
            return list(dict.fromkeys(name for (names,) in lists for name in json.loads(names)))

    def events(self, kinds: Collection[str] = (), period: Period = EVERYTHING) -> Iterator[Event]:
        """Events of these kinds (of all, if empty) in the time of the period, oldest first."""
        of_kind = f"AND kind IN ({','.join('?' * len(kinds))})" if kinds else ""
        where = f"seq > ? AND time_us >= ? AND time_us < ? {of_kind} ORDER BY seq LIMIT {PAGE}"
        seq: int | None = 0
        while page := self._events(where, [seq, *period.bounds_us(), *kinds]):
            yield from page
            seq = page[-1].seq

    def events_after(self, seq: int, limit: int = PAGE) -> list[Event]:
        return self._events("seq > ? ORDER BY seq LIMIT ?", [seq, limit])

    def last_ids(self) -> tuple[int, int]:
        """Of the newest cycle and the newest event."""
        query = "SELECT (SELECT max(id) FROM cycles), (SELECT max(seq) FROM events)"
        cycle_id, seq = self.db.execute(query).fetchone()
        return cycle_id or 0, seq or 0

    def snapshot(self, monitor: str) -> tuple[int, str] | None:
        """A monitor's saved state, after the id of the last cycle that it had seen."""
        query = "SELECT cycle, json FROM snapshots WHERE monitor = ?"
        found: tuple[int, str] | None = self.db.execute(query, [monitor]).fetchone()
        return found

    def copy_to(self, target: Path) -> None:
        """A whole and consistent copy in one file, checked before this returns."""
        with closing(sqlite3.connect(target)) as copy:
            self.db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            with copy:
                copy.execute("REPLACE INTO meta VALUES ('backup', 1)")
            verdict = copy.execute("PRAGMA integrity_check(1)").fetchone()[0]
        if verdict != "ok":
            raise schema.UnusableStoreError(f"{self.path}: damaged: {verdict}")

    def _id_range(self, period: Period) -> tuple[int, int]:
        if period.from_s is None and period.to_s is None:
            return 1, self.last_ids()[0]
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
