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
_MOST_NAMED = 5


def pages(db: sqlite3.Connection, table: str, first: int, last: int) -> Iterator[Span]:
    """Spans of a page at most. They leap over gaps, since a damaged key may be any number."""
    key = seals.KEYS.get(table, "cycle")
    while first <= last:
        yield first, min(first + PAGE - 1, last)
        first += PAGE
        with suppress(sqlite3.DatabaseError, TypeError, OverflowError):
            query = f"SELECT min({key}) FROM {table} WHERE {key} >= ?"
            first = max(first, min(int(db.execute(query, [first]).fetchone()[0] or last), last))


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
    return min(max(found), 1 << 62)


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
    gaps = []
    for key in [*sorted(key for key in keys if first <= key <= last), last + 1]:
        if key > first:
            gaps.append((first, key - 1))
        first = key + 1
    return gaps


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined


def named(spans: Iterable[Span]) -> str:
    """Such as "3, 7 to 9"."""
    words = [f"{a}" if a == b else f"{a} to {b}" for a, b in merged(spans)]
    return ", ".join(words[:_MOST_NAMED]) + " and more" * (len(words) > _MOST_NAMED)
