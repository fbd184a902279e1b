"""Reads most of a long column of time stamps by arithmetic, from the few that begin each hour."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from daq.files.text import ZEROED

_LONGEST = 100
_WITHIN_HOUR = re.compile(r"(?<![0:])0+:(00):(00)(?:[.,](0{1,9})|:(000))?(?![0:.,])")
# What each digit of the minutes, the seconds and their fraction is worth.
_PLACES_NS = np.array([600 * 10**9, 60 * 10**9, *(10**power for power in range(10, -1, -1))])


def runs_of(cells: Sequence[str], shapes: Collection[str]) -> tuple[list[int], NDArray[np.int64]]:
    """Where each run of stamps begins, and how many nanoseconds each stamp lies into its hour.

    Within a run only the minutes and seconds change, and never backwards. So dates, zones and
    every doubt are left to the careful reading of its first stamp.
    """
    within_ns = np.full(len(cells), -1)
    if not shapes or any(len(shape) > _LONGEST or not shape.isascii() for shape in shapes):
        return list(range(len(cells))), within_ns
    stamps = np.array(cells, f"S{max(map(len, shapes)) or 1}")
    letters = stamps.view(np.uint8).reshape(len(cells), -1)
    for shape in shapes:
        if found := _WITHIN_HOUR.search(shape):
            rows = slice(None) if len(shapes) == 1 else _of_shape(stamps, shape)
            places = [place for group in (1, 2, 3, 4) for place in range(*found.span(group))]
            own = letters[rows]
            digits = own[:, places] - ord("0")
            is_time = (digits[:, 0] < 6) & (digits[:, 2] < 6)
            within_ns[rows] = np.where(is_time, digits @ _PLACES_NS[: len(places)], -1)
            own[:, places] = ord("0")
            letters[rows] = own
    begins = np.ones(len(cells), bool)
    begins[1:] = (stamps[1:] != stamps[:-1]) | (np.diff(within_ns) < 0) | (within_ns[:-1] < 0)
    return np.flatnonzero(begins).tolist(), within_ns


def _of_shape(stamps: NDArray[np.bytes_], shape: str) -> NDArray[np.bool_]:
    shapes = np.frombuffer(stamps.tobytes().translate(ZEROED), stamps.dtype)
    return np.asarray(shapes == shape.encode())
