"""Seals: a short check for each row of the record, and a running digest through all of them.

A part is a series of rows with rising keys: `cycles` (each with its first reading), `events`,
`settings`, `term_lists`, or `revision N`. docs/store.md gives the format.
"""

import marshal
import sqlite3
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from daq.store import schema

TABLE = """CREATE TABLE IF NOT EXISTS seals (
    part TEXT NOT NULL,
    first INTEGER NOT NULL,
    checks BLOB NOT NULL,
    digest BLOB NOT NULL,
    PRIMARY KEY (part, first)
) WITHOUT ROWID"""

KEYS = {"cycles": "id", "events": "seq", "settings": "id", "term_lists": "id"}
CHECK_BYTES = 4
NO_ROW = bytes(CHECK_BYTES)  # the check of a cycle that a revision leaves out
KEYS_PER_SEAL = 200  # SQLite keeps a row of up to 1000 bytes within its page


class Seal(NamedTuple):
    """Of the keys from `first` on. `digest` runs from the start of the part to their end."""

    part: str
    first: int
    checks: bytes
    digest: bytes

    @property
    def last(self) -> int:
        return self.first + len(self.checks) // CHECK_BYTES - 1


def revision_part(revision: int) -> str:
    return f"revision {revision}"


def row_hash(row: tuple[Any, ...]) -> bytes:
    # This version of the format depends on types and values alone. A test pins its bytes.
    return sha256(marshal.dumps(row, 2)).digest()


def run_on(digest: bytes, hashes: Iterable[bytes]) -> bytes:
    for each in hashes:
        digest = sha256(digest + each).digest()
    return digest


def as_stored(table: str, row: Sequence[Any]) -> tuple[Any, ...]:
    """The row as SQLite will give it back: in its columns' types, without NaN or minus zero."""
    return tuple(
        [
            None if v is None or v != v else float(v) + 0.0 if kind is float else kind(v)
            for v, kind in zip(row, schema.columns()[table].values(), strict=True)
        ]
    )


def newest(db: sqlite3.Connection, part: str) -> Seal:
    """The part's last seal, or an empty one."""
    query = "SELECT * FROM seals WHERE part = ? ORDER BY first DESC LIMIT 1"
    return Seal._make(db.execute(query, [part]).fetchone() or (part, 1, b"", b""))


def sealed_keys(db: sqlite3.Connection, part: str, first: int, last: int) -> set[int]:
    query = "SELECT first, checks FROM seals WHERE part = ? AND first BETWEEN ? AND ?"
    return {
        key
        for start, checks in db.execute(query, [part, first - KEYS_PER_SEAL, last])
        for key, check in enumerate(memoryview(checks).cast("I"), start)
        if check and first <= key <= last
    }


def extended(seal: Seal, rows: Iterable[tuple[Any, ...]]) -> list[Seal]:
    """The seals to store after these rows, each of which starts with its key."""
    part, first, checks, digest = seal
    changed: dict[int, tuple[bytes, bytes]] = {}
    for row in rows:
        skipped = row[0] - first - len(checks) // CHECK_BYTES
        if skipped < 0:
            raise ValueError(f"{part}: row {row[0]} comes after a later one")
        # Outside a revision, skipped keys are rows of a release that made no seals.
        if row[0] - first >= KEYS_PER_SEAL or (skipped and (part in KEYS or not checks)):
            first, checks, skipped = row[0], b"", 0
        hashed = row_hash(row)
        checks += NO_ROW * skipped + hashed[:CHECK_BYTES]
        digest = run_on(digest, [hashed])
        changed[first] = checks, digest
    return [Seal(part, first, *rest) for first, rest in changed.items()]


def identity(store_id: object, station: object) -> str:
    """A second copy of the two names that every exported row carries."""
    return f"{store_id} {station}"
