"""Writing to the store. Each call is one transaction, on the disk before the call returns."""

import json
import logging
import secrets
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain
from operator import index
from pathlib import Path
from typing import Any, NamedTuple, Self

from daq.records import Cycle, Event, Reading
from daq.store import connecting, folder, overview, schema, seals
from daq.store.connecting import BUSY_S, beside
from daq.store.packing import microseconds, pack_samples, pack_terms
from daq.store.reader import last_event, whole_revisions
from daq.store.seals import Seal

log = logging.getLogger(__name__)

ROWS_PER_INSERT = 50  # 19 columns each stay within the 999 variables of any SQLite
LOG_BYTES = 4 << 20  # a longer write-ahead log is emptied into the store
Row = tuple[Any, ...]


class Entry(NamedTuple):
    cycle: Cycle
    reading: Reading


def _new_id() -> str:
    """It starts with a letter other than e, so that no spreadsheet takes it for a number."""
    return secrets.choice("abcdf") + secrets.token_hex(3)[1:]


def _set_log_aside(path: Path) -> Path | None:
    """That of a store which was moved or deleted by itself. It holds its newest readings."""
    kept = beside(path, f"wal.{_new_id()}") if connecting.log_bytes(path) else None
    if kept:
        beside(path, "wal").rename(kept)
    # An old connection that closed these files later would take the new one's locks with it.
    for ending in "wal", "shm":
        beside(path, ending).unlink(missing_ok=True)
    return kept


def _check_usable(path: Path, busy_s: float) -> None:
    with closing(connecting.for_reading(path, busy_s)[0]) as db:
        if not schema.is_blank(db, path) and (changed := schema.changed_tables(db)):
            raise schema.UnusableStoreError(f"{path}: damaged: the table {changed[0]} has changed")


class Writer:
    def __init__(self, path: Path, station: str, busy_s: float = BUSY_S) -> None:
        """Open the store, or make it. A file that is not a usable store is left untouched.

        A call waits `busy_s` for another writer to finish.
        """
        foreign = not path.exists() or connecting.has_foreign_log(path)
        old_log = _set_log_aside(path) if foreign else None
        if path.exists():
            _check_usable(path, busy_s)
        self.path, self.is_new = path, False
        self._ids: dict[tuple[str, object], int] = {}
        self._revised: list[tuple[int, int]] = []  # the first and last cycle of each page
        self._db = connecting.connect(path, "mode=rwc", busy_s)
        try:
            self._identity = folder.identity(path)
            for setting in "synchronous = FULL", "fullfsync = ON", "wal_autocheckpoint = 0":
                self._db.execute(f"PRAGMA {setting}")
            self._db.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")
            # Before the switch to WAL, so that a store with a log of its own is never a backup.
            with self._transaction():
                self._take_into_use(station)
                if old_log:
                    message = f"The log of another store lay here, and is kept as {old_log.name}."
                    self._announce("log-set-aside", message, file=old_log.name)
            self._db.execute("PRAGMA journal_mode = WAL")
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
            seqs = self._add(entries) if entries else []
            self._add_events(events)
            if snapshots is not None:
                # One left from a monitor that comes back later would have it replay all since.
                self._db.execute("DELETE FROM snapshots")
                seen = self.last_cycle()
                self._insert(
                    "snapshots", [(name, seen, state) for name, state in snapshots.items()]
                )
            self._insert("meta", list((meta or {}).items()), "REPLACE")
        return seqs

    def resume(self, *, put_back: bool = False) -> tuple[int, int, int]:
        """The newest cycle, then the last cycle and the last event that reached the broker.

        For a daemon that starts. It announces what was done to the store while none ran.
        """
        with self._transaction():
            if put_back or self.meta("mark") not in (None, folder.mark(self.path)):
                self._rename("The data folder has been copied, put back or given to another owner")
            sent = [self._resume_table("events", "sent_event")]
            sent.insert(0, self._resume_table("cycles", "sent_cycle"))
        self.leave_mark()
        return self.last_cycle(), sent[0], sent[1]

    def leave_mark(self) -> None:
        """Tie the store to this very folder, in such an order that a kill leaves no mismatch."""
        with self._transaction():
            self._db.execute("DELETE FROM meta WHERE key = 'mark'")
        text = f"{self.store_id}, up to cycle {self.last_cycle()}\n"
        with suppress(OSError):  # measuring matters more
            if mark := folder.renew_mark(self.path, text):
                self.append(meta={"mark": mark})

    def last_cycle(self) -> int:
        return self._end("cycles")[0]

    def meta(self, key: str) -> Any:
        return self._one("SELECT max(value) FROM meta WHERE key = ?", key)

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
        """Add a new result, with its settings, to each of these cycles. The earlier ones stay.

        Each call of a revision takes later cycles than the one before.
        """
        with self._transaction():
            rows = sorted(self._row(cycle_id, revision, reading) for cycle_id, reading in results)
            self._insert("readings", rows)
            self._seal(seals.newest(self._db, seals.revision_part(revision)), rows)
        if rows:
            self._revised.append((rows[0][0], rows[-1][0]))

    def finish_revision(self, finished: Event) -> None:
        """Bring the overview up to date, and store the event that puts the revision into force."""
        while self._revised:
            with self._transaction():
                revisions = [*whole_revisions(self._db), finished.data["revision"]]
                overview.revise(self._db, *self._revised.pop(), revisions)
        self.append(events=[finished])

    def _take_into_use(self, station: str) -> None:
        if schema.is_blank(self._db, self.path):
            for statement in schema.TABLES.split(";\n"):
                self._db.execute(statement)
            self._db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {schema.VERSION}")
            self._insert("meta", [("store_id", _new_id()), ("station", station), ("revision", 0)])
            self.is_new = True
        self._db.execute(seals.TABLE)
        self.store_id: str = self._one("SELECT value FROM meta WHERE key = 'store_id'")
        if self._db.execute("DELETE FROM meta WHERE key = 'backup'").rowcount:
            self._rename("A backup has been restored")
        elif self.meta("identity") is None:
            self._insert(
                "meta", [("identity", seals.identity(self.store_id, self.meta("station")))]
            )

    def _rename(self, why: str) -> None:
        """Its original may have gone on, so that from here the same `seq` means other values."""
        was, self.store_id = self.store_id, _new_id()
        identity = seals.identity(self.store_id, self.meta("station"))
        self._insert("meta", [("store_id", self.store_id), ("identity", identity)], "REPLACE")
        self._db.execute("DELETE FROM meta WHERE key = 'mark'")
        message = f"{why}, so the store {was} is {self.store_id} from now on."
        self._announce("store-renamed", message, was=was)

    def _resume_table(self, table: str, cursor: str) -> int:
        """The key up to which the table has been published, which is never past its end."""
        kept = self._one(f"SELECT coalesce(max({seals.KEYS[table]}), 0) FROM {table}")
        sent = self._one("SELECT CAST(coalesce(?, 0) AS INTEGER)", self.meta(cursor))
        given = self._end(table)[0]
        if (last := max(sent, given)) > kept:
            message = f"The {table} {kept + 1} to {last} have been deleted from the store."
            self._announce("rows-missing", message, table=table, first=kept + 1, last=last)
        sent = given if sent >= kept else sent
        self._insert("meta", [(cursor, sent)], "REPLACE")
        return int(sent)

    def _announce(self, kind: str, message: str, **data: object) -> None:
        self._add_events([Event(time.time(), kind, "station", message, data)])
        log.warning("%s", message)

    def _end(self, table: str) -> tuple[int, Seal]:
        """The last key that was given out, so that none is used twice, and the last seal."""
        last = f"coalesce((SELECT max({seals.KEYS[table]}) FROM {table}), 0)"
        if table == "cycles":  # one may have been deleted without its readings
            last = f"max({last}, coalesce((SELECT max(cycle) FROM readings), 0))"
        # In one statement, because this comes with every commit.
        key, *row = self._db.execute(
            f"SELECT {last}, first, checks, digest FROM (SELECT 1) LEFT JOIN"
            " (SELECT * FROM seals WHERE part = ? ORDER BY first DESC LIMIT 1)",
            [table],
        ).fetchone()
        seal = Seal(table, *row) if list(map(type, row)) == [int, bytes, bytes] else None
        seal = seal or Seal(table, 1, b"", b"")  # one that is damaged is for `verify` to report
        if not isinstance(key, int):
            raise schema.UnusableStoreError(f"{self.path}: damaged: a key of {table} is nonsense")
        return max(key, seal.last), seal

    def _seal(self, seal: Seal, rows: Iterable[Row]) -> None:
        self._insert("seals", seals.extended(seal, rows), "REPLACE")

    def _add(self, entries: Sequence[Entry]) -> list[int]:
        with schema.decoding(self.path):
            counts = {name: index(seq) for name, seq in self._db.execute("SELECT * FROM channels")}
        last_id, seal = self._end("cycles")
        cycles, readings = [], []
        for cycle_id, (cycle, reading) in enumerate(entries, last_id + 1):
            seq = counts[cycle.channel] = counts.get(cycle.channel, 0) + 1
            times = microseconds(reading.time_s), cycle.clock_steps_s, cycle.start_s
            raw = cycle.status, cycle.detail, pack_samples(cycle.samples)
            cycles.append(seals.as_stored("cycles", (cycle_id, cycle.channel, seq, *times, *raw)))
            readings.append(self._row(cycle_id, 0, reading))
        self._insert("cycles", cycles)
        self._insert("readings", readings)
        self._seal(seal, map(tuple.__add__, cycles, readings))
        overview.add(self._db, last_id + 1, last_id + len(entries))
        self._insert("channels", list(counts.items()), "REPLACE")
        return [row[2] for row in cycles]

    def _add_events(self, events: Sequence[Event]) -> None:
        rows = [
            (microseconds(e.time_s), e.kind, e.source, e.message, json.dumps(dict(e.data)))
            for e in events
        ]
        if rows:
            self._add_numbered("events", rows)

    def _add_numbered(self, table: str, contents: Sequence[Row]) -> int:
        """Give each the next key, and return the last."""
        last, seal = self._end(table)
        rows = [seals.as_stored(table, (key, *row)) for key, row in enumerate(contents, last + 1)]
        self._insert(table, rows)
        self._seal(seal, rows)
        return last + len(rows)

    def _row(self, cycle_id: int, revision: int, r: Reading) -> Row:
        row = (
            cycle_id,
            revision,
            self._intern("settings", r.settings),
            *r[2:16],  # status to u_systematic_ohm
            self._intern("term_lists", tuple(r.budget)),
            pack_terms(r.budget.values()),
        )
        return seals.as_stored("readings", row)

    def _intern(self, table: str, content: str | tuple[str, ...]) -> int:
        if (known := self._ids.get((table, content))) is None:
            text = content if isinstance(content, str) else json.dumps(content)
            known = self._one(f"SELECT max(id) FROM {table} WHERE json = ?", text)
            known = self._ids[table, content] = known or self._add_numbered(table, [(text,)])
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
        if folder.identity(self.path) != self._identity:
            raise OSError(f"{self.path} was replaced while it was open")
        if connecting.log_bytes(self.path) > LOG_BYTES:
            self._empty_log()
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.execute("COMMIT")
        except BaseException:
            self._ids.clear()
            self._db.rollback()
            raise

    def _empty_log(self) -> None:
        """A checkpoint, while this writer holds every other off.

        Before 3.51.3, SQLite may lose commits if one connection starts the log afresh just as
        another begins a checkpoint ("The WAL-Reset Bug" in its page on write-ahead logging).
        Its automatic checkpoints hold nobody off, and so they are switched off.
        """
        self._db.execute("BEGIN IMMEDIATE")
        try:
            with closing(connecting.connect(self.path, "mode=rw")) as other:
                other.execute("PRAGMA checkpoint_fullfsync = ON")
                other.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except sqlite3.OperationalError:
            pass  # on a full disk the log may still have room
        finally:
            self._db.rollback()
