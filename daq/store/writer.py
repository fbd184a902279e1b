"""Writing to the store. Each call is one transaction, on the disk before the call returns."""

import json
import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain
from operator import index
from pathlib import Path
from typing import Any, NamedTuple, Self

from daq.records import Cycle, Event, Reading
from daq.store import overview, schema
from daq.store.packing import microseconds, pack_samples, pack_terms
from daq.store.reader import last_event, whole_revisions

ROWS_PER_INSERT = 50  # 19 columns each stay within the 999 variables of any SQLite
_LAST_ID = "SELECT coalesce(max(id), 0) FROM cycles"


class Entry(NamedTuple):
    cycle: Cycle
    reading: Reading


def _new_id() -> str:
    """It starts with a letter other than e, so that no spreadsheet takes it for a number."""
    return secrets.choice("abcdf") + secrets.token_hex(3)[1:]


def _clear_away_log(path: Path) -> None:
    """Of a store that was moved or deleted by itself. The log holds its newest readings."""
    with suppress(FileNotFoundError):
        Path(f"{path}-wal").rename(f"{path}-wal.{_new_id()}")
    # An old connection that closed this file later would take the new one's locks with it.
    Path(f"{path}-shm").unlink(missing_ok=True)


class Writer:
    def __init__(self, path: Path, station: str) -> None:
        """Open the store, or make it. A file that is not a usable store is left untouched."""
        if path.exists():
            with closing(schema.connect(path, write=False)) as look:
                schema.is_blank(look, path)
        else:
            _clear_away_log(path)
        self.path = path
        self._ids: dict[tuple[str, object], int] = {}
        self._revised: list[tuple[int, int]] = []  # the first and last cycle of each page
        self._db = schema.connect(path, write=True)
        try:
            self._inode = path.stat().st_ino
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute(f"PRAGMA journal_size_limit = {16 << 20}")
            with self._transaction():
                if schema.is_blank(self._db, path):
                    self._create(station)
                elif self._db.execute("DELETE FROM meta WHERE key = 'backup'").rowcount:
                    # Its original has gone on, so from here the same `seq` means other values.
                    self._insert("meta", [("store_id", _new_id())], "REPLACE")
                self.store_id: str = self._one("SELECT value FROM meta WHERE key = 'store_id'")
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def append(
        self,
        entries: Sequence[Entry] = (),
        events: Sequence[Event] = (),
        snapshots: Mapping[str, str] | None = None,
        meta: Mapping[str, int | float | str] | None = None,
    ) -> list[int]:
        """Store all of it or none, and return each reading's `seq`.

        `snapshots` are the monitors' states after these very entries.
        """
        with self._transaction():
            last_id = self._one(_LAST_ID)
            seqs = self._add(last_id, entries) if entries else []
            self._add_events(events)
            if snapshots is not None:
                # One left from a monitor that comes back later would have it replay all since.
                self._db.execute("DELETE FROM snapshots")
                seen = last_id + len(entries)
                self._insert(
                    "snapshots", [(name, seen, state) for name, state in snapshots.items()]
                )
            self._insert("meta", list((meta or {}).items()), "REPLACE")
        return seqs

    def marks(self) -> tuple[int, int, int]:
        """The newest cycle, then the last cycle and the last event that reached the broker."""
        sent = "SELECT coalesce(max(CAST(value AS INTEGER)), 0) FROM meta WHERE key = ?"
        return self._one(_LAST_ID), self._one(sent, "sent_cycle"), self._one(sent, "sent_event")

    def new_revision(self) -> int:
        with self._transaction():
            revision: int = self._one("SELECT value + 1 FROM meta WHERE key = 'revision'")
            self._insert("meta", [("revision", revision)], "REPLACE")
        return revision

    def append_unless_overtaken(
        self, events: Sequence[Event], kinds: Collection[str], seen: int
    ) -> bool:
        """Store the events, unless one of these kinds has come since the event `seen`."""
        with self._transaction():
            if unchanged := last_event(self._db, kinds) == seen:
                self._add_events(events)
        return unchanged

    def revise(self, revision: int, results: Iterable[tuple[int, Reading]]) -> None:
        """Add a new result, with its settings, to each of these cycles. The earlier ones stay."""
        with self._transaction():
            rows = [self._row(cycle_id, revision, reading) for cycle_id, reading in results]
            self._insert("readings", rows)
        self._revised += (
            [(min(row[0] for row in rows), max(row[0] for row in rows))] if rows else []
        )

    def finish_revision(self, finished: Event) -> None:
        """Bring the overview up to date, and store the event that puts the revision into force."""
        while self._revised:
            with self._transaction():
                revisions = [*whole_revisions(self._db), finished.data["revision"]]
                overview.revise(self._db, *self._revised.pop(), revisions)
        self.append(events=[finished])

    def _create(self, station: str) -> None:
        for statement in schema.TABLES.split(";\n"):
            self._db.execute(statement)
        self._db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        self._db.execute(f"PRAGMA user_version = {schema.VERSION}")
        self._insert("meta", [("store_id", _new_id()), ("station", station), ("revision", 0)])

    def _add(self, last_id: int, entries: Sequence[Entry]) -> list[int]:
        with schema.decoding(self.path):
            counts = {name: index(seq) for name, seq in self._db.execute("SELECT * FROM channels")}
        cycles, readings = [], []
        for cycle_id, (cycle, reading) in enumerate(entries, last_id + 1):
            seq = counts[cycle.channel] = counts.get(cycle.channel, 0) + 1
            times = microseconds(reading.time_s), cycle.clock_steps_s, cycle.start_s
            raw = cycle.status, cycle.detail, pack_samples(cycle.samples)
            cycles.append((cycle_id, cycle.channel, seq, *times, *raw))
            readings.append(self._row(cycle_id, 0, reading))
        self._insert("cycles", cycles)
        self._insert("readings", readings)
        overview.add(self._db, last_id + 1, last_id + len(entries))
        self._insert("channels", list(counts.items()), "REPLACE")
        return [row[2] for row in cycles]

    def _add_events(self, events: Sequence[Event]) -> None:
        rows = [
            (None, microseconds(e.time_s), e.kind, e.source, e.message, json.dumps(dict(e.data)))
            for e in events
        ]
        self._insert("events", rows)

    def _row(self, cycle_id: int, revision: int, r: Reading) -> tuple[Any, ...]:
        return (
            cycle_id,
            revision,
            self._intern("settings", r.settings),
            *r[2:16],  # status to u_systematic_ohm
            self._intern("term_lists", tuple(r.budget)),
            pack_terms(r.budget.values()),
        )

    def _intern(self, table: str, content: str | tuple[str, ...]) -> int:
        if (known := self._ids.get((table, content))) is None:
            text = content if isinstance(content, str) else json.dumps(content)
            self._insert(table, [(None, text)], "INSERT OR IGNORE")
            known = self._one(f"SELECT id FROM {table} WHERE json = ?", text)
            self._ids[table, content] = known
        return known

    def _insert(self, table: str, rows: Sequence[Sequence[Any]], verb: str = "INSERT") -> None:
        # Many rows to a statement, because each statement has to win the interpreter's lock back.
        for start in range(0, len(rows), ROWS_PER_INSERT):
            some = rows[start : start + ROWS_PER_INSERT]
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            self._db.execute(f"{verb} INTO {table} VALUES {marks}", list(chain.from_iterable(some)))

    def _one(self, query: str, *values: object) -> Any:
        if (row := self._db.execute(query, values).fetchone()) is None:
            raise schema.UnusableStoreError(f"{self.path}: damaged; a row that must exist is gone")
        return row[0]

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        # SQLite would go on writing, without complaint, to a file that has been deleted.
        if self.path.stat().st_ino != self._inode:
            raise OSError(f"{self.path} was replaced while it was open")
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.execute("COMMIT")
        except BaseException:
            self._ids.clear()
            self._db.rollback()
            raise
