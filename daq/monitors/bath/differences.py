"""A unit minus the references, over time: what that shows of noise, wander and drift."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.monitors.bath.window import Window
from daq.monitors.track import Moments, Track
from daq.thermometry.budget import coverage_factor
from daq.thermometry.noise import estimate
from daq.thermometry.real import Array

_ROUNDING_MK_PER_S = 1e-9
_ROUNDING_S = 1e-3  # a point keeps its times to a microsecond
# A unit this many of the window's standard deviations away was still on its way. Wander seldom is.
_SETTLING_SIGMAS = 6
# Before the window, a decay with this time constant, in windows, is settling and not wander.
_SETTLING_TAU = 1 / 3


class Pairs(NamedTuple):
    """A unit's bins, and the mean of the references interpolated to the time of each."""

    bins: Sequence[Moments]
    weights: Array
    time_s: Array
    values: Array
    reference_c: Array
    u_reference_noise_k: float  # of the weighted mean

    def mean(self, series: Array) -> float:
        return float(self.weights @ series)


def pair(track: Track, window: Window) -> Pairs | None:
    """The track's bins that the references enclose in time, so that nothing is extrapolated."""
    bins = [part for part in track.bins if window.start_s <= part.time_s <= window.end_s]
    if not bins:
        return None
    readings, time_s, values = np.array([part[:3] for part in bins]).T
    weights = readings / readings.sum()
    reference_c, variance = np.zeros(len(bins)), 0.0
    for sensor in window.references:
        knots = sensor.celsius.bins
        knot_readings, knot_s, knot_c = np.array([part[:3] for part in knots]).T
        reference_c += np.interp(time_s, knot_s, knot_c)
        # Neighbouring pairs share a knot, so the noise is summed by knot and not by pair.
        index = np.arange(len(knots))
        distances = np.subtract.outer(np.interp(time_s, knot_s, index), index)
        shares = weights @ np.maximum(0, 1 - np.abs(distances))
        variance += (shares / knot_readings) ** 2 @ [part.noise_variance for part in knots]
    count = len(window.references)
    return Pairs(
        bins=bins,
        weights=weights,
        time_s=time_s,
        values=values,
        reference_c=reference_c / count,
        u_reference_noise_k=math.sqrt(variance) / count,
    )


class Differences:
    """The unit minus the references in mK, about their mean over the window."""

    def __init__(self, ohms: Track, window: Window, pairs: Pairs, mk_per_ohm: float) -> None:
        self._ohms, self._window, self._pairs, self._mk_per_ohm = ohms, window, pairs, mk_per_ohm
        self._in_window_mk = self._between(pairs.values, pairs.reference_c)
        self._readings = sum(part.readings for part in pairs.bins)
        unit_ohm = math.sqrt(sum(part.noise_variance for part in pairs.bins)) / self._readings
        self._stated_mk = math.hypot(unit_ohm * mk_per_ohm, 1000 * pairs.u_reference_noise_k)
        variance = pairs.mean(self._in_window_mk**2) / max(len(pairs.bins) - 1, 1)
        # What the noise would leave in the mean if it were not correlated.
        self.white_noise_mk = max(math.sqrt(variance), self._stated_mk)
        self.drift_mk = self._drift_mk()

    def noise(self) -> tuple[float | None, float]:
        """Of the mean difference, with its dof: what the record shows, or what is stated if more.

        A drift has a term of its own, so then only the window's noise about that line counts.
        """
        pairs, stated = self._pairs, (self._stated_mk, 2.0 * self._readings)
        own = np.array([pairs.weights * self._readings, pairs.time_s, self._in_window_mk])
        earlier = np.empty((3, 0)) if self.drift_mk else self._earlier()
        counts, time_s, differences_mk = np.hstack([earlier, own])
        if len(counts) < 2:
            return stated if pairs.bins[0].noise_variance else (None, 1.0)
        columns = [np.ones(len(counts))]
        if self.drift_mk:
            columns.append(time_s - pairs.mean(pairs.time_s))
        elif earlier.size and len(counts) > 2:
            columns.append(np.exp((time_s[0] - time_s) / (_SETTLING_TAU * self._window.length_s)))
        offset_mk, u_mk, dof = estimate(time_s, differences_mk, counts, np.column_stack(columns))
        # The point is the window's own mean, which lies `offset_mk` from the level of the whole.
        seen_mk = math.hypot(u_mk, offset_mk * 2 / float(coverage_factor(dof)))
        # Rounded, since the last digits of linear algebra differ from one machine to the next.
        return max((round(seen_mk, 7), round(dof, 3)), stated)

    def _between(self, ohms: Array, reference_c: Array) -> Array:
        pairs = self._pairs
        unit_mk = (ohms - pairs.mean(pairs.values)) * self._mk_per_ohm
        return unit_mk - 1000 * (reference_c - pairs.mean(pairs.reference_c))

    def _earlier(self) -> Array:
        """The counts, times and differences from when bath and unit had settled to the window."""
        curves = [sensor.celsius.history() for sensor in self._window.references]
        since_s = max(self._window.settled_s - _ROUNDING_S, *(curve[1, 0] for curve in curves))
        unit = self._ohms.history()
        counts, time_s, ohms = unit[:, (unit[1] >= since_s) & (unit[1] < self._pairs.time_s[0])]
        reference_c = np.mean([np.interp(time_s, *curve[1:]) for curve in curves], axis=0)
        differences_mk = self._between(ohms, reference_c)
        std_mk = self.white_noise_mk * math.sqrt(len(self._pairs.bins))
        away = np.flatnonzero(np.abs(differences_mk) > _SETTLING_SIGMAS * std_mk)
        first = away.max(initial=-1) + 1
        while 0 < first < len(counts) and abs(differences_mk[first]) > std_mk:
            first += 1  # the rest of that approach
        return np.array([counts, time_s, differences_mk])[:, first:]

    def _drift_mk(self) -> float:
        """How far the unit moves against the references across the window, or 0 if by chance."""
        pairs, differences_mk = self._pairs, self._in_window_mk
        dof = len(pairs.bins) - 2
        if dof < 1:
            return 0.0
        dt_s = pairs.time_s - pairs.mean(pairs.time_s)
        slope = pairs.mean(dt_s * differences_mk) / pairs.mean(dt_s**2)
        variance = pairs.mean((differences_mk - slope * dt_s) ** 2) / pairs.mean(dt_s**2) / dof
        drift_mk = abs(slope) * self._window.length_s
        large = drift_mk > self._window.bath.max_drift_mk
        sigmas = 3 if large else 1.5 * float(coverage_factor(dof))
        return drift_mk if abs(slope) > sigmas * math.sqrt(variance) + _ROUNDING_MK_PER_S else 0.0
