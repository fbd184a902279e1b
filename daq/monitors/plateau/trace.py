"""The recent past of a temperature, in bounded memory and without its stray readings."""

from dataclasses import dataclass, field
from itertools import chain
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.thermometry.real import Array

_MOST_BINS = 400
MAD_TO_SIGMA = 1.4826
_NOISE_READINGS = 41
MOST_NOISE_K = 0.01  # sparse readings of a bending curve must not pass for noise


Mask = NDArray[np.bool_]


def last_true(which: Mask) -> int | None:
    found = np.flatnonzero(which)
    return int(found[-1]) if found.size else None


class Curve(NamedTuple):
    """Bins of neighbouring readings. Temperatures are in kelvin above the fixed point."""

    t: Array  # the mean time of each bin
    y: Array
    n: Array
    first: Array
    last: Array

    def part(self, which: slice | Mask) -> "Curve":
        return Curve(*(column[which] for column in self))

    def between(self, start_s: float, end_s: float) -> "Curve":
        return self.part((self.t >= start_s) & (self.t <= end_s))

    def quantiles(self, fractions: Array) -> NDArray[np.intp]:
        """The bins that hold the readings at these fractions of their count."""
        counted = np.cumsum(self.n)
        return np.asarray(np.searchsorted(counted[:-1], fractions * counted[-1]))

    def median(self) -> float:
        order = np.argsort(self.y)
        counted = np.cumsum(self.n[order])
        return float(self.y[order[np.searchsorted(counted, counted[-1] / 2)]])

    def mean(self) -> float:
        return float(self.n @ self.y / self.n.sum())


@dataclass
class Trace:
    bins: list[list[float]] = field(default_factory=list)
    recent: list[list[float]] = field(default_factory=list)  # the last two kept, and one waiting
    bends: list[float] = field(default_factory=list)
    step_k: float = MOST_NOISE_K  # the smallest change seen: the resolution, if that is coarse
    noise_k: float = 0.0
    pace_s: float = 0.0

    def curve(self) -> Curve:
        return Curve(*np.fromiter(chain.from_iterable(self.bins), float).reshape(-1, 5).T)

    def sift(self, t: float, y: float) -> list[float] | None:
        """Take a reading, and give the one before it unless both its sides disown it."""
        recent = self.recent
        recent.append([t, y])
        if len(recent) < 4:
            return recent[-2] if len(recent) > 1 else None
        (_, y0), (t1, y1), (t2, y2), _ = recent
        self.pace_s += (min(t - t2, 3 * self.pace_s or t - t2) - self.pace_s) / 4
        if 1e-9 < abs(y - y2) < self.step_k:
            self.step_k = abs(y - y2)
        share = (t2 - t1) / (t - t1)
        bend = abs(y2 - y1 - share * (y - y1))
        self.bends = [*self.bends[1 - _NOISE_READINGS :], bend]
        scatter = MAD_TO_SIGMA * median(self.bends) / 1.5**0.5
        self.noise_k = min(max(scatter, self.step_k / 2, 1e-6), MOST_NOISE_K)
        low, high = min(y0, y1, y), max(y0, y1, y)
        if max(low - y2, y2 - high) > max(6 * self.noise_k, 3 * (high - low)):
            del recent[2]
            return None
        del recent[0]
        return recent[1]

    def add(self, t: float, y: float, level_k: float, anchor_s: float) -> None:
        self.bins.append([t, y, 1.0, t, t])
        if len(self.bins) > _MOST_BINS:
            self._merge(level_k, anchor_s)

    def forget_before(self, time_s: float) -> None:
        self.bins = [row for row in self.bins if row[0] >= time_s]

    def shift(self, by_k: float) -> None:
        for row in (*self.bins, *self.recent):
            row[1] += by_k

    def _merge(self, level_k: float, anchor_s: float) -> None:
        """Join the pairs that matter least. Detail stays near `anchor_s`, near now and at edges.

        Differences within the noise cost nothing, or the choice of pairs would bias the scatter.
        """
        t, y, _, first, last = self.curve()
        reach_s = np.minimum(abs(t[1:] - anchor_s), t[-1] - t[:-1])
        reach_s = np.minimum(reach_s, max((t[-1] - anchor_s) / 4, 0.0) or np.inf)
        distance_k = np.minimum(abs(y[1:] - level_k), abs(y[:-1] - level_k))
        jump_k = np.maximum(abs(np.diff(y)) - 5 * self.noise_k, 0)
        cost = (last[1:] - first[:-1]) / (reach_s + 4 * self.pace_s)
        cost += 0.3 * jump_k / (distance_k + 5 * self.noise_k)
        taken: set[int] = set()
        for i in np.argsort(cost)[: _MOST_BINS // 4].tolist():
            if i not in taken and i + 1 not in taken:
                taken |= {i, i + 1}
                a, b = self.bins[i], self.bins[i + 1]
                share = b[2] / (a[2] + b[2])
                a[:3] = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + b[2]
                a[4], b[2] = b[4], 0.0
        self.bins = [row for row in self.bins if row[2]]
