"""Checking a whole store: its structure, each row against its seal, and what rows say of others."""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from operator import index
from typing import Any

from daq.records import utc_text
from daq.store import salvage, schema, seals
from daq.store.digest import Digest, Tally
from daq.store.packing import SAMPLE
from daq.store.reader import Reader
from daq.store.salvage import Span
from daq.store.seals import CHECK_BYTES, NO_ROW, Seal
from daq.store.verdict import Acceptance, Finding, Problem, Verdict, acceptances

Row = tuple[Any, ...]
_INFINITE = frozenset([math.inf, -math.inf])
_MOST_REMARKS = 10  # of SQLite's on the file's structure


def audit(reader: Reader, noted: Collection[Digest] = ()) -> Verdict:
    """Of the store as it is at one moment, also while a daemon writes."""
    reader.db.execute("BEGIN")
    try:
        return _Audit(reader.db, noted).run()
    finally:
        reader.db.rollback()


class _Part:
    """Compares the rows of one part, in the order of their keys, with its seals."""

    def __init__(self, name: str, its_seals: Iterator[Seal]) -> None:
        self.name, self.count = name, 0
        self.spans: dict[Problem, list[Span]] = defaultdict(list)
        self.unsealed: list[Span] = []
        self._seals, self._digest = its_seals, b""
        self._seal = next(its_seals, None)
        self._any_seal = self._seal is not None
        self._held: dict[int, bytes] = {}  # the rows of the present seal

    def mark(self, problem: Problem, key: int) -> None:
        _note(self.spans[problem], key)

    def see(self, hashes: Mapping[int, bytes]) -> list[int]:
        """Take the next rows, and return the keys of those that no seal covers."""
        self.count += len(hashes)
        bare = []
        first, last = self._bounds()
        for key, hashed in hashes.items():
            while key > last:
                self._close()
                first, last = self._bounds()
            if key >= first:
                self._held[key] = hashed
            elif self._any_seal and self.name not in seals.KEYS:
                self.mark("added", key)  # a revision is the work of one release
            else:
                bare.append(key)
                _note(self.unsealed, key)
        return bare

    def findings(self) -> list[Finding]:
        while self._seal:
            self._close()
        return sorted(
            Finding(part=self.name, first=first, last=last, problem=problem)
            for problem, spans in self.spans.items()
            for first, last in salvage.merged(spans)
        )

    def _bounds(self) -> tuple[float, float]:
        return (self._seal.first, self._seal.last) if self._seal else (math.inf, math.inf)

    def _close(self) -> None:
        assert self._seal
        seal, held = self._seal, self._held
        keys = range(seal.first, seal.last + 1)
        checks = [held.get(key, NO_ROW)[:CHECK_BYTES] for key in keys]
        if b"".join(checks) != seal.checks:
            for i, (key, check) in enumerate(zip(keys, checks, strict=True)):
                if check != (sealed := seal.checks[i * CHECK_BYTES : (i + 1) * CHECK_BYTES]):
                    found: Problem = "added" if sealed == NO_ROW else "changed"
                    self.mark(found if key in held else "missing", key)
        elif seals.run_on(self._digest, held.values()) != seal.digest:
            self.spans["seal-broken"].append((seal.first, seal.last))
        self._seal, self._digest, self._held = next(self._seals, None), seal.digest, {}


class _Audit:
    def __init__(self, db: sqlite3.Connection, noted: Collection[Digest]) -> None:
        self._db, self._verdict = db, Verdict()
        self._last = {table: salvage.last_key(db, table) for table in seals.KEYS}
        self._tally = Tally(self._last["cycles"], self._last["events"])
        self._acceptances: list[Acceptance] = []
        with suppress(sqlite3.DatabaseError, *schema.NONSENSE):  # the events are checked below
            self._acceptances += acceptances(db)
        self._noted = noted
        earlier = [*noted, *(each.digest for each in self._acceptances)]
        self._earlier = {each: Tally(each.last_cycle, each.last_event) for each in earlier}
        self._parts: dict[str, _Part] = {}
        self._sealed_parts: list[str] = []
        self._hashes: dict[str, dict[int, bytes]] = {"settings": {}, "term_lists": {}}
        self._finished_at: dict[int, int] = {}  # the event of each whole revision
        self._promised: dict[int, int] = {}  # how many readings that event speaks of
        self._seqs: dict[str, int] = {}
        self._terms: dict[int, int] = {}  # the length of each list

    def run(self) -> Verdict:
        verdict = self._verdict
        with self._reading("The file's structure"):
            self._structure()
        with self._reading("The seals"):
            if self._db.execute("PRAGMA table_info(seals)").fetchall():
                rows = self._db.execute("SELECT DISTINCT part FROM seals")
                self._sealed_parts = [str(part) for (part,) in rows]
        for table in "settings", "term_lists", "events":
            with self._reading(f"The table {table}"):
                self._numbered(table)
        with self._reading("The readings"):
            self._readings()
        for name in [*seals.KEYS, *self._sealed_parts]:
            self._part(name)
        for name, part in self._parts.items():
            verdict.findings += part.findings()
            verdict.rows[name] = part.count
            if part.unsealed:
                verdict.unsealed[name] = salvage.merged(part.unsealed)
        names: list[str] = []
        with self._reading("The tables meta and channels"):
            names += self._changed_meta()
            verdict.mismatches = [*names, *self._miscounts()]
        verdict.digest = self._tally.digest(self._finished_at)
        holds = {d: tally.digest(self._finished_at) == d for d, tally in self._earlier.items()}
        verdict.noted = {digest: holds[digest] for digest in self._noted}
        for acceptance in self._acceptances:
            if holds[acceptance.digest]:
                verdict.excuse(acceptance)
        verdict.faults += [m for m in verdict.mismatches if m in names or not verdict.findings]
        return verdict

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, *schema.NONSENSE) as error:
            self._verdict.faults.append(f"{what} cannot be read: {error!s:.200}.")

    def _structure(self) -> None:
        faults = self._verdict.faults
        faults += [f"The table {t} has gone or changed." for t in schema.changed_tables(self._db)]
        # This also compares the indexes, through which a period is found, with their tables.
        for (remark,) in self._db.execute(f"PRAGMA integrity_check({_MOST_REMARKS})"):
            if remark != "ok":
                words = " ".join(remark.removeprefix("*** in database main ***").split())
                faults.append(f"SQLite finds the file damaged: {words}.")

    def _part(self, name: str) -> _Part:
        if name not in self._parts:
            self._parts[name] = _Part(name, self._seals(name))
        return self._parts[name]

    def _seals(self, part: str) -> Iterator[Seal]:
        if part in self._sealed_parts:
            with self._reading(f"The seals of {part}"):
                query = "SELECT * FROM seals WHERE part = ? ORDER BY first"
                for row in self._db.execute(query, [part]):
                    if list(map(type, row)) != [str, int, bytes, bytes]:
                        raise ValueError("one of them is nonsense")
                    yield Seal._make(row)

    def _rows(self, table: str, span: Span) -> list[Row]:
        """Those that can be read. The others will be missed."""
        key = seals.KEYS.get(table, "cycle")

        def read(first: int, last: int) -> list[Row]:
            query = f"SELECT * FROM {table} WHERE {key} BETWEEN ? AND ?"
            return self._db.execute(query, [first, last]).fetchall()

        pieces = salvage.salvaged(read, span, lost=lambda _: None)
        return [row for piece in pieces for row in piece if type(row[0]) is int]

    def _spans(self, table: str) -> Iterator[Span]:
        first, key = 1, seals.KEYS[table]
        with suppress(sqlite3.DatabaseError):  # which the check of the structure has reported
            for (early,) in self._db.execute(f"SELECT {key} FROM {table} WHERE {key} < 1"):
                self._part(table).mark("added", early)
        for span in salvage.pages(self._db, table, 1, self._last[table]):
            self._part(table).spans["missing"] += salvage.absent([], first, span[0] - 1)
            yield span
            first = span[1] + 1

    def _numbered(self, table: str) -> None:
        part = self._part(table)
        for span in self._spans(table):
            rows = self._rows(table, span)
            hashes = {row[0]: seals.row_hash(row) for row in rows}
            part.spans["missing"] += salvage.absent(hashes, *span)
            bare = set(part.see(hashes))
            if table == "events":
                self._count("events", hashes)
            else:
                self._hashes[table] |= hashes
            for row in rows:
                try:
                    self._understand(table, row, row[0] in bare)
                except schema.NONSENSE:
                    if row[0] in bare:
                        part.mark("nonsense", row[0])

    def _understand(self, table: str, row: Row, unsealed: bool) -> None:
        if unsealed:
            _check_values(table, row)
            json.loads(row[-1])
        if table == "term_lists":
            self._terms[row[0]] = len(json.loads(row[1]))
        elif table == "events" and row[2] == "reprocessed":
            data = json.loads(row[-1])
            self._finished_at[index(data["revision"])] = row[0]
            if "batches" in data:
                self._promised[data["revision"]] = sum(b["readings"] for b in data["batches"])

    def _readings(self) -> None:
        for span in self._spans("cycles"):
            cycles = {row[0]: row for row in self._rows("cycles", span)}
            revisions: dict[object, dict[int, Row]] = defaultdict(dict)
            for row in self._rows("readings", span):
                revisions[row[1]][row[0]] = row
            first = revisions.pop(0, {})
            whole = {key: row + first[key] for key, row in cycles.items() if key in first}
            self._part("cycles").spans["missing"] += salvage.absent(whole, *span)
            self._seqs.update((row[1], row[2]) for row in cycles.values())
            for key in self._results("cycles", whole):
                self._check_cycle(cycles[key])
            for revision, rows in revisions.items():
                self._results(f"revision {revision}", rows)

    def _results(self, name: str, rows: Mapping[int, Row]) -> list[int]:
        """Check rows that end in a reading, and return the keys of the unsealed ones."""
        part, (settings, term_lists) = self._part(name), self._hashes.values()
        hashes = {key: seals.row_hash(row) for key, row in rows.items()}
        width = len(schema.columns()["readings"])
        with_sources = {
            key: hashes[key] + settings.get(row[2 - width], b"") + term_lists.get(row[-2], b"")
            for key, row in rows.items()
        }
        self._count(name, with_sources)
        bare = part.see(hashes)
        for key in bare:
            try:
                _check_values("readings", reading := rows[key][-width:])
                if reading[2] not in settings or len(reading[-1]) != 8 * self._terms[reading[-2]]:
                    part.mark("nonsense", key)
            except schema.NONSENSE:
                part.mark("nonsense", key)
        return bare

    def _check_cycle(self, row: Row) -> None:
        with suppress(*schema.NONSENSE):
            _check_values("cycles", row)
            if len(row[-1]) % SAMPLE.size == 0:
                return
        self._part("cycles").mark("nonsense", row[0])

    def _count(self, part: str, hashes: Mapping[int, bytes]) -> None:
        for tally in self._tally, *self._earlier.values():
            tally.add(part, hashes)

    def _changed_meta(self) -> Iterator[str]:
        meta = dict(self._db.execute("SELECT * FROM meta"))
        now = seals.identity(meta["store_id"], meta["station"])
        # In a backup it has another key, which any release deletes as it gives a new store_id.
        if (then := meta.get("identity", meta.get("backup", 1))) not in (1, now):
            yield f"The store's id and station were {then!r}, and are {now!r}."
        if index(meta["revision"]) < max(self._finished_at, default=0):
            yield "The count of revisions has been changed."

    def _miscounts(self) -> Iterator[str]:
        for revision, count in self._promised.items():
            if (found := self._verdict.rows.get(seals.revision_part(revision), 0)) != count:
                yield f"Revision {revision} had {count} readings, and has {found}."
        counted = Counter(dict(self._db.execute("SELECT * FROM channels")))
        for name in counted.keys() | self._seqs.keys():
            if counted[name] != (last := self._seqs.get(name, 0)):
                yield f"Channel {name} had {counted[name]} readings, and ends at {last}."


def _check_values(table: str, row: Sequence[Any]) -> None:
    """All that can be asked of a row without a seal. Raises ValueError."""
    for (name, kind), value in zip(schema.columns()[table].items(), row, strict=True):
        if value is not None and (type(value) is not kind or value in _INFINITE):
            raise ValueError(name)
    if table in ("cycles", "events"):
        utc_text(row[3 if table == "cycles" else 1] / 1e6)


def _note(spans: list[Span], key: int) -> None:
    if spans and spans[-1][1] == key - 1:
        spans[-1] = spans[-1][0], key
    else:
        spans.append((key, key))
