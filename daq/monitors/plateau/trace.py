"""The recent past of a temperature, in bounded memory and without its stray readings."""

from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.thermometry.real import Array

FEWEST_READINGS = 5  # a line through fewer says next to nothing about their scatter
_MOST_BINS = 400  # keeps a snapshot under 40 kB
_MAD_TO_SIGMA = 1.4826  # of a normal distribution
_NOISE_READINGS = 41  # their median gives the noise to 20 %, and outlasts a rod's dip
_STRAY_SIGMAS = 6  # noise alone does not get this far
MOST_NOISE_K = 0.01  # a multimeter's; sparse readings of a bending curve must not pass for more

Mask = NDArray[np.bool_]


def last_true(which: Mask) -> int | None:
    found = np.flatnonzero(which)
    return int(found[-1]) if found.size else None


def median(values: Array) -> float:
    """The upper median, at a tenth of NumPy's overhead."""
    return float(np.sort(values)[len(values) // 2])


class Curve(NamedTuple):
    """Bins of neighbouring readings."""

    t: Array  # the mean time of each bin
    y: Array  # the mean temperature
    n: Array  # the number of readings
    first: Array  # the times of the first and the last of them
    last: Array

    def part(self, which: slice | Mask) -> "Curve":
        return Curve(*(column[which] for column in self))

    def between(self, start_s: float, end_s: float, fewest: int = 0) -> "Curve":
        """The bins of a period, with as many of their neighbours as it takes to have `fewest`."""
        start, stop = int(self.t.searchsorted(start_s)), int(self.t.searchsorted(end_s, "right"))
        stop = min(max(stop, start + fewest), len(self.t))
        return self.part(slice(max(min(start, stop - fewest), 0), stop))

    def regrouped(self, width_s: float) -> "Curve":
        """With the bins of each `width_s` joined."""
        starts = np.flatnonzero(np.diff((self.t - self.first[0]) // width_s, prepend=-1))
        n = np.add.reduceat(self.n, starts)
        t, y = (x[0] + np.add.reduceat(self.n * (x - x[0]), starts) / n for x in self[:2])
        return Curve(t, y, n, self.first[starts], np.maximum.reduceat(self.last, starts))

    @property
    def span_s(self) -> float:
        return float(self.t[-1] - self.t[0])

    def mean(self) -> float:
        return float(self.n @ self.y / self.n.sum())

    def slope(self) -> float:
        lever_s = self.t - self.n @ self.t / self.n.sum()
        return float((self.n * lever_s) @ (self.y - self.y[0]) / (self.n @ lever_s**2 or 1.0))

    def fit(self, *columns: Array) -> tuple[Array, Array]:
        """The least-squares coefficients of a constant and `columns`, and the residuals."""
        design, root = np.column_stack([np.ones_like(self.t), *columns]), np.sqrt(self.n)
        coefficients = np.linalg.lstsq(design * root[:, None], self.y * root)[0]
        return coefficients, self.y - design @ coefficients

    def scatter(self) -> float:
        """The white noise of one reading, from how each bin stands against its two neighbours."""
        if len(self.t) < 3:
            return 0.0
        t, y, n = self[:3]
        share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        bend = y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])
        variance = 1 / n[1:-1] + (1 - share) ** 2 / n[:-2] + share**2 / n[2:]
        return _MAD_TO_SIGMA * median(abs(bend) / np.sqrt(variance))


@dataclass
class Trace:
    """Readings, joined into bins as they grow old."""

    bins: list[list[float]] = field(default_factory=list)  # rows of a `Curve`
    recent: list[list[float]] = field(default_factory=list)  # the last two kept, and one waiting
    bends: list[float] = field(default_factory=list)
    resolution_k: float = MOST_NOISE_K  # the smallest change seen
    noise_k: float = 0.0
    pace_s: float = 0.0  # between readings

    def curve(self) -> Curve:
        return Curve(*np.fromiter(chain.from_iterable(self.bins), float).reshape(-1, 5).T)

    def sift(self, t: float, y: float) -> list[float] | None:
        """Take a reading, and give the one before it unless that stands out from both sides."""
        recent = self.recent
        recent.append([t, y])
        if len(recent) < 4:
            return recent[-2] if len(recent) > 1 else None
        (_, y0), (t1, y1), (t2, y2), _ = recent
        self.pace_s += (min(t - t2, 3 * self.pace_s or t - t2) - self.pace_s) / 4
        if 1e-9 < abs(y - y2) < self.resolution_k:
            self.resolution_k = abs(y - y2)
        bend = abs(y2 - y1 - (t2 - t1) / (t - t1) * (y - y1))
        bends = self.bends = [*self.bends[1 - _NOISE_READINGS :], bend]
        if len(bends) < _NOISE_READINGS or len(self.bins) % 4 == 0:  # a median changes slowly
            scatter = _MAD_TO_SIGMA * sorted(bends)[len(bends) // 2] / 1.5**0.5
            self.noise_k = min(max(scatter, self.resolution_k / 2, 1e-6), MOST_NOISE_K)
        low, high = min(y0, y1, y), max(y0, y1, y)
        if max(low - y2, y2 - high) > max(_STRAY_SIGMAS * self.noise_k, 3 * (high - low)):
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
