"""A table in memory, such as a pandas or Polars frame, seen as a sheet of text cells."""

import os
from collections.abc import Generator, Iterable, Sequence
from datetime import date, time, timedelta
from typing import Any, Protocol

import numpy as np

from daq.errors import InputError

NAME = "the table"


class Frame(Protocol):
    """Any mapping of column names to sequences. A Polars frame is one in all but its type."""

    def __getitem__(self, name: Any, /) -> Any: ...


# What a table may be given as.
TableLike = str | os.PathLike[str] | Frame


def name_of(table: TableLike) -> str:
    """What a message calls `table`."""
    return os.fspath(table) if isinstance(table, str | os.PathLike) else NAME


class FrameSheet:
    """The names are its first record. Messages count its rows from 0, as Python does."""

    delimiters = ("",)
    title = guessed_encoding = ""
    unended_line = 0

    def __init__(self, frame: Frame) -> None:
        try:
            columns = [*_index_columns(frame), *_columns(frame)]
            lengths = {len(cells) for _, cells in columns}
        except (AttributeError, TypeError):
            lengths = {-1}
        if -1 in lengths or any(isinstance(cells, str) for _, cells in columns):
            raise InputError(
                "a table is a file's path, or a mapping of column names to sequences such as a "
                f"data frame; this {type(frame).__name__} is neither"
            )
        if len(lengths) > 1:
            listed = ", ".join(f"{name!r:.40} has {len(cells)}" for name, cells in columns[:20])
            raise InputError(f"{NAME}: its columns differ in length: {listed}")
        self._columns = columns

    def place(self, line: int) -> str:
        return f"{NAME}, row {line - 2}" if line > 1 else NAME

    def records(
        self, delimiter: str, progress: object = None
    ) -> Generator[tuple[int, list[str]], None, None]:
        yield 1, [str(name) for name, _ in self._columns] or [""]
        rows = zip(*(map(_cell_text, cells) for _, cells in self._columns), strict=True)
        yield from enumerate(map(list, rows), 2)


def _columns(frame: Any) -> Iterable[tuple[object, Sequence[object]]]:
    if hasattr(frame, "items"):
        return list(frame.items())
    # Arrow, Polars, or a structured array of NumPy.
    names = getattr(frame, "column_names", None) or getattr(frame, "columns", None)
    return [(name, frame[name]) for name in (frame.dtype.names if names is None else names)]


def _index_columns(frame: Any) -> Iterable[tuple[object, Sequence[object]]]:
    """The levels of a pandas index that have a name or hold times, unless a column repeats them."""
    index: Any = getattr(frame, "index", None)
    for number, name in enumerate(getattr(index, "names", ())):
        level = index.get_level_values(number)
        name = "time" if name is None and level.dtype.kind in "mM" else name
        if name is not None and name not in frame:
            yield name, level


def _cell_text(value: Any) -> str:
    if hasattr(value, "as_py"):
        value = value.as_py()
    elif isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    # NaN and NaT differ from themselves, and pandas' NA refuses to be compared.
    if value is None or str(value) == "<NA>" or value != value:
        return ""
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    return value.isoformat() if isinstance(value, date | time) else str(value)
