"""One quantity over a moving window, at a cost that does not depend on the rate of readings."""

import math
from collections import deque
from functools import reduce
from statistics import median
from typing import NamedTuple

import numpy as np

from daq.records import Json
from daq.thermometry.real import Array

BINS = 30
_FOREVER_S = 1e12  # the gap before a first reading, as a number that JSON can hold
_PACE_INTERVALS = 9


class Moments(NamedTuple):
    """Values against time, summed about their means so that microkelvins survive."""

    readings: int
    time_s: float
    mean: float
    sum_tt: float
    sum_ty: float
    sum_yy: float
    low: float
    high: float
    noise_variance: float  # summed over the readings, as each of them stated it
    gap_s: float  # the longest wait for any of the readings

    @classmethod
    def of(cls, time_s: float, value: float, u_noise: float = 0.0, gap_s: float = 0.0) -> "Moments":
        """Of a single reading."""
        return cls(1, time_s, value, 0.0, 0.0, 0.0, value, value, u_noise**2, gap_s)

    def merged(self, other: "Moments") -> "Moments":
        readings = self.readings + other.readings
        share = other.readings / readings
        dt, dy = other.time_s - self.time_s, other.mean - self.mean
        weight = self.readings * share
        return Moments(
            readings,
            self.time_s + share * dt,
            self.mean + share * dy,
            self.sum_tt + other.sum_tt + weight * dt * dt,
            self.sum_ty + other.sum_ty + weight * dt * dy,
            self.sum_yy + other.sum_yy + weight * dy * dy,
            min(self.low, other.low),
            max(self.high, other.high),
            self.noise_variance + other.noise_variance,
            max(self.gap_s, other.gap_s),
        )

    @property
    def std(self) -> float:
        return math.sqrt(self.sum_yy / (self.readings - 1)) if self.readings > 1 else 0.0

    @property
    def slope_per_s(self) -> float:
        return self.sum_ty / self.sum_tt if self.sum_tt else 0.0


class Track:
    """The last `window_s` in about BINS bins, or longer if it takes that to hold `min_readings`.

    Of the last `history` bins that have left the window, it keeps the count, time and mean.
    """

    def __init__(
        self, window_s: float, min_readings: int, max_gap_s: float | None = None, history: int = 0
    ) -> None:
        self._window_s = window_s
        self._min_readings = min_readings
        self._max_gap_s = max_gap_s
        self.bins: list[Moments] = []
        self.earlier: deque[tuple[int, float, float]] = deque(maxlen=history)
        self.pause_s = 0.0  # how much longer than usual a reading may take, by design
        self.last_s = -_FOREVER_S
        self._intervals_s: list[float] = []

    def add(self, steady_s: float, value: float, u_noise: float = 0.0) -> bool:
        """Take a reading, and say whether it began a new bin."""
        if steady_s < self.last_s - self._window_s:  # the clock was set back while nothing ran
            self.bins, self.last_s = [], -_FOREVER_S
            self.earlier.clear()
        if steady_s <= self.last_s:
            return False
        gap_s = steady_s - self.last_s
        point = Moments.of(steady_s, value, u_noise, gap_s)
        begins = self._index(steady_s) != self._index(self.last_s)
        if self.bins:
            self._intervals_s = [*self._intervals_s[1 - _PACE_INTERVALS :], gap_s]
        self.last_s = steady_s
        if not begins:
            self.bins[-1] = self.bins[-1].merged(point)
            return False
        self.bins.append(point)
        readings = sum(part.readings for part in self.bins)
        while (
            self._index(self.bins[0].time_s) < self._index(steady_s) - BINS
            and readings - self.bins[0].readings >= self._min_readings
        ):
            self.earlier.append(self.bins[0][:3])
            readings -= self.bins.pop(0).readings
        return True

    def history(self) -> Array:
        """Three rows: the counts, times and means of the earlier bins and the window's."""
        return np.array([*self.earlier, *(part[:3] for part in self.bins)]).T

    def total(self) -> Moments:
        return reduce(Moments.merged, self.bins)

    @property
    def pace_s(self) -> float:
        """The usual time from one reading to the next."""
        return median(self._intervals_s) if self._intervals_s else self._window_s

    @property
    def max_gap_s(self) -> float:
        return self._max_gap_s or max(3.5 * self.pace_s + self.pause_s, self._window_s / 5)

    @property
    def unbroken(self) -> bool:
        """Whether the window is full, without a gap. The first reading of all follows a gap."""
        return bool(self.bins) and max(part.gap_s for part in self.bins) <= self.max_gap_s

    @property
    def has_gap(self) -> bool:
        """Whether readings are missing from the window, apart from those before the first."""
        max_gap_s = self.max_gap_s
        return any(max_gap_s < part.gap_s < _FOREVER_S / 2 for part in self.bins)

    @property
    def expires_s(self) -> float:
        """When a gap is certain. A reading bears the middle of its cycle, so it arrives late."""
        return self.last_s + self.max_gap_s + self.pace_s

    def snapshot(self) -> Json:
        return {
            "window_s": self._window_s,
            "bins": [list(part) for part in self.bins],
            "earlier": [list(part) for part in self.earlier],
            "pause_s": self.pause_s,
            "last_s": self.last_s,
            "intervals_s": list(self._intervals_s),
        }

    def restore(self, snapshot: Json) -> None:
        """Carry on, unless the window has changed since: then it fills afresh."""
        if snapshot["window_s"] == self._window_s:
            self.bins = [Moments(*part) for part in snapshot["bins"]]
            self.earlier = deque(map(tuple, snapshot.get("earlier", ())), self.earlier.maxlen)
            self.pause_s = snapshot.get("pause_s", 0.0)
            self.last_s = snapshot["last_s"]
            self._intervals_s = list(snapshot["intervals_s"])

    def _index(self, steady_s: float) -> float:
        return steady_s * BINS // self._window_s
