"""A station's record, for a script or a notebook."""

import warnings
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.evaluation.plateaus import results_of
from daq.evaluation.points import point_rows
from daq.evaluation.record import open_store, period_of
from daq.outputs.payloads import READING_KEYS, event_payload, reading_values
from daq.store.reader import EVERYTHING

_TEXTS = ("station", "channel", "store_id", "status", "flags", "cell", "calibration", "serial")
_TYPES = (
    dict.fromkeys(READING_KEYS, "f8")
    | dict.fromkeys(_TEXTS, "O")
    | dict.fromkeys(("seq", "revision", "ok"), "i8")
    | {"time": "datetime64[us]"}
)


class Record:
    """A store, read-only. Each call sees it as it then is, so there is nothing to close."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def readings(
        self, channel: str, start: str | datetime | None = None, end: str | datetime | None = None
    ) -> dict[str, NDArray[Any]]:
        """A channel's readings as NumPy arrays, under the names of `t90daq export`.

        They are of the newest revision, from `start` until just before `end`. Times are in UTC
        unless they have a zone. An unknown number is NaN, and unknown text is empty.

        >>> readings = open_record("station.toml").readings("sprt", end="2026-01-01T00:10")
        >>> readings["time"][0], readings["t90_c"].dtype
        (np.datetime64('2026-01-01T00:00:02.500000'), dtype('float64'))
        """
        with open_store(self._path, _warn) as reader:
            ends = (None if time is None else str(time) for time in (start, end))
            period = period_of(reader, [channel], *ends)
            values = (
                reading_values(reader.station, r) for r in reader.readings(period, budgets=False)
            )
            rows = np.fromiter(((time[:-1], *rest) for time, *rest in values), [*_TYPES.items()])
        for name in _TEXTS:  # Polars takes a column that starts with None for no text at all
            rows[name] = [text or "" for text in rows[name]]
        return {name: rows[name].copy() for name in READING_KEYS}

    def events(self) -> list[dict[str, Any]]:
        """All that happened, oldest first, as `t90daq export --events` gives it.

        >>> [event["kind"] for event in open_record("station.toml").events()]
        ['plateau-began', 'plateau-ended']
        """
        with open_store(self._path, _warn) as reader:
            return [event_payload(reader.station, event) for event in reader.events()]

    def points(self) -> list[dict[str, Any]]:
        """The calibration points, as `t90daq points --json` gives them and `daq.fit` takes them.

        >>> [(row["serial"], row["t90_c"]) for row in open_record("station.toml").points()]
        [('1234', 0.01)]
        """
        with open_store(self._path, _warn) as reader:
            results = results_of(reader, EVERYTHING, _warn)
            return point_rows(results.all, _warn, record=results)


def open_record(path: str | PathLike[str]) -> Record:
    """The record of a station file, or of a store or backup by its own name.

    What a command would remark on standard error is a warning here.

    >>> sorted(set(open_record("station.toml").readings("sprt")["status"]))
    ['ok']
    """
    with open_store(Path(path), lambda _: None):
        return Record(Path(path).absolute())


def _warn(remark: str) -> None:
    warnings.warn(remark, stacklevel=2)
