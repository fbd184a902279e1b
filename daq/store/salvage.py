"""Reading all that is left of a damaged table, and naming the rest."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from daq.store import schema, seals

T = TypeVar("T")
Span = tuple[int, int]  # the first key and the last

# Long work goes a page at a time, so that it never keeps the write-ahead log from being emptied.
PAGE = 2000
FAR = 1 << 62  # beyond any key, and any time in microseconds
_MOST_NAMED = 5


def pages(db: sqlite3.Connection, table: str, first: int, last: int) -> Iterator[Span]:
    """Spans of a page at most. They leap over gaps, since a damaged key may be any number."""
    key = seals.KEYS[table]
    while first <= last:
        yield first, min(first + PAGE - 1, last)
        first += PAGE
        with suppress(sqlite3.DatabaseError, TypeError, OverflowError):
            query = f"SELECT min({key}) FROM {table} WHERE {key} >= ?"
            following = db.execute(query, [first]).fetchone()[0] or 0
            first = following if first <= following <= last else max(first, last)


def last_key(db: sqlite3.Connection, table: str) -> int:
    """The highest key that the table has or had, by whichever witness can still be read."""
    queries = [f"SELECT max({seals.KEYS[table]}) FROM {table}"]
    if table == "cycles":
        queries += ["SELECT max(cycle) FROM readings", "SELECT sum(seq) FROM channels"]
    found = [0]
    for query in queries:
        with suppress(sqlite3.DatabaseError, *schema.NONSENSE):
            found.append(int(db.execute(query).fetchone()[0]))
    with suppress(sqlite3.DatabaseError, *schema.NONSENSE):
        found.append(int(seals.newest(db, table).last))
    return min(max(found), FAR)


def gaps(db: sqlite3.Connection, table: str, span: Span) -> list[Span]:
    """The cycles or events that no query would find. Their keys were given out without a gap."""
    key, source = "seq", "events"
    if table == "cycles":
        key, source = "id", "cycles CROSS JOIN readings ON cycle = id AND revision = 0"
    source += f" WHERE {key} BETWEEN ? AND ? AND +time_us BETWEEN {-FAR} AND {FAR - 1}"
    if db.execute(f"SELECT count(*) FROM {source}", span).fetchone()[0] > span[1] - span[0]:
        return []
    return absent([row[0] for row in db.execute(f"SELECT {key} FROM {source}", span)], *span)


def gaps_in_revision(db: sqlite3.Connection, revision: int, span: Span) -> list[Span]:
    """The cycles whose reading of this revision has gone, so that an older one would stand in."""
    sealed: set[int] = set()
    with suppress(sqlite3.DatabaseError, *schema.NONSENSE):  # there may be no seals
        sealed = seals.sealed_keys(db, seals.revision_part(revision), *span)
    if sealed:
        query = "SELECT cycle FROM readings WHERE cycle BETWEEN ? AND ? AND revision = ?"
        sealed -= {cycle for (cycle,) in db.execute(query, [*span, revision])}
    return [(key, key) for key in sealed]


def salvaged(read: Callable[[int, int], T], span: Span, lost: Callable[[int], None]) -> Iterator[T]:
    """What `read` makes of the span, in pieces around each key at which it fails."""
    first, last = span
    try:
        whole = read(first, last)
    except Exception as error:
        if not (schema.is_damage(error) or isinstance(error, schema.NONSENSE)):
            raise
    else:
        yield whole
        return
    if first == last:
        lost(first)
    else:
        for half in (first, (first + last) // 2), ((first + last) // 2 + 1, last):
            yield from salvaged(read, half, lost)


def absent(keys: Iterable[int], first: int, last: int) -> list[Span]:
    """The spans from `first` to `last` that these keys leave out."""
    found = []
    for key in [*sorted(key for key in keys if first <= key <= last), last + 1]:
        if key > first:
            found.append((first, key - 1))
        first = key + 1
    return found


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined


def named(part: str, spans: Iterable[Span]) -> str:
    """Such as "events 3, 7 to 9"."""
    words = [f"{a}" if a == b else f"{a} to {b}" for a, b in merged(spans)]
    keys = ", ".join(words[:_MOST_NAMED]) + " and more" * (len(words) > _MOST_NAMED)
    return f"{part} {keys}" if part in seals.KEYS else f"{part} of cycles {keys}"
