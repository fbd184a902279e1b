"""Whole columns of numbers and times as text, as `format` writes them but ten times as fast.

A column of text is a matrix of bytes with a row for each cell. Zero bytes are no part of it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq.files.times import Clock, time_text
from daq.thermometry.real import Array

Text = NDArray[np.uint8]

_ZERO = ord("0")
_EXACT = 1e15  # up to here a float holds a whole count of last places
_PLACES = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + _ZERO
_FOUR_DIGITS = _PLACES.astype(np.uint8).view(np.uint32).ravel()


def words(cells: Sequence[str]) -> Text:
    return np.array([cell.encode() for cell in cells], "S").view(np.uint8).reshape(len(cells), -1)


def lines(columns: Sequence[Text]) -> str:
    """The columns as lines of CSV."""
    parts = [part for column in columns for part in (column, _mark(",", len(column)))]
    parts[-1] = _mark("\n", len(columns[0]))
    return np.hstack(parts).tobytes().translate(None, b"\0").decode()


def fixed(values: Array, decimals: int, *, kept: int | None = None) -> Text:
    """As the format "z.{decimals}f", and empty for NaN. Zeros after `kept` decimals are cut."""
    known = np.isfinite(values)
    scaled = np.where(known, abs(values), 0) * 10.0**decimals
    if scaled.max() >= _EXACT:
        return words([format(x, f"z.{decimals}f") if x == x else "" for x in values.tolist()])
    counts = np.rint(scaled).astype(np.int64)
    for index in np.flatnonzero(abs(scaled % 1 - 0.5) <= scaled * 1e-15):  # too near a tie
        counts[index] = int(f"{abs(values[index]):.{decimals}f}".replace(".", ""))
    whole = max(len(str(counts.max())) - decimals, 1)
    digits = _digits(counts, whole + decimals)
    for place in range(whole - 1):
        digits[counts < 10 ** (whole + decimals - 1 - place), place] = 0
    point = _mark(".", len(values))
    if kept is not None:
        is_cut = np.ones(len(values), bool)
        for place in reversed(range(whole + kept, whole + decimals)):
            is_cut &= digits[:, place] == _ZERO
            digits[:, place] *= ~is_cut
        point[is_cut & (kept == 0)] = 0
    sign = _mark("-", len(values)) * ((values < 0) & (counts > 0))[:, None]
    text: Text = np.hstack([sign, digits[:, :whole], point, digits[:, whole:]])
    text[~known] = 0
    return text


def significant(values: Array, figures: int) -> Text:
    """As the format ".{figures}g", and empty for NaN."""
    known = values[np.isfinite(values)]
    if len(known) and known.min() >= 0.1 and known.max() < 1e6:
        low, high = (int(f"{x:.17e}".partition("e")[2]) for x in (known.min(), known.max()))
        if low == high:
            return fixed(values, figures - 1 - low, kept=0)
    return words([format(x, f".{figures}g") if x == x else "" for x in values.tolist()])


def times(time_s: Array, clock: Clock | None) -> Text:
    """As `time_text`, and empty for NaN."""
    known = ~np.isnan(time_s)
    if clock == "elapsed" or not known.any():
        size = abs(time_s[known & (time_s != 0)])
        if not len(size) or (size.min() >= 1e-4 and size.max() < 1e8):
            return fixed(time_s, 6, kept=1)
        return words([str(time_text(x, clock)) if x == x else "" for x in time_s.tolist()])
    seconds, fraction = np.divmod(np.where(known, time_s, 0), 1)
    total_us = seconds.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    hours, within_us = np.divmod(total_us, 3600 * 10**6)
    distinct, which = np.unique(hours, return_inverse=True)
    text = words([str(time_text(3600.0 * hour, clock)) for hour in distinct.tolist()])[which]
    minutes, within_us = np.divmod(within_us, 60 * 10**6)
    digits = _digits(minutes * 10**8 + within_us, 10)
    text[:, 14:16], text[:, 17:19], text[:, 20:26] = digits[:, :2], digits[:, 2:4], digits[:, 4:]
    text[~known] = 0
    return text


def _digits(counts: NDArray[np.int64], width: int) -> Text:
    groups = np.empty((len(counts), -(-width // 4)), np.uint32)
    for group in reversed(range(groups.shape[1])):
        rest = counts // 10_000
        groups[:, group], counts = _FOUR_DIGITS[counts - rest * 10_000], rest
    return groups.view(np.uint8)[:, -width:]


def _mark(character: str, rows: int) -> Text:
    return np.full((rows, 1), ord(character), np.uint8)
