"""A level: what is kept of it while it lasts, how it is left, and its undisturbed part."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.model import BAND_K, DIRECTION, LONGEST_BREAK_S, SAME_K, Site
from daq.monitors.plateau.trace import Curve, median
from daq.monitors.plateau.transitions import OUTSIDE_K, SPARSE_S, THERMOMETER_S, Entry

_BIN_S = 30.0  # an SPRT's time constant, in which a step shows most of its size
_JOLT_K = 0.0005  # more than a plateau moves in that time, or gives way by before its end
_RECOVERY_S = 180.0  # six time constants take a jolt down to a microkelvin
_COMPARED_S = 900.0  # on each side of a break: long enough for a slope, short beside a plateau
_ROLL_OFF = 0.015  # of its length: a plateau gives way for longer before its end, a dip does not
_WIDEST_BAND_K = 0.2  # for a plateau so steep that the usual band would lose its ends
FURNACE_K = 0.001  # a plateau wanders less than this; most furnaces wander more


@dataclass
class Level:
    level_k: float
    band_k: float
    since_s: float
    last_s: float  # the latest reading within the band
    entry: Entry
    method: str = ""  # "melt", "freeze" or "mean", once it has begun as a plateau
    resolution_k: float = 0.0  # of its readings
    spread_k: float = 0.0
    drift_k_per_s: float | None = None
    most_noise_k: float = 1.0  # from the way in, or a quick oscillation would pass for noise
    review_s: float = 0.0  # when it is next looked at as a whole
    smooth_k: float = 0.0  # the latest few readings, above the level
    sagging_s: float | None = None  # since when it has been giving way
    left_s: float | None = None  # the first reading of the present break
    recovered_s: float = 0.0  # when the last break will have died away
    run_off: int = 0  # 1 or -1 if the present break is a rise or a fall like a plateau's end

    @property
    def lasted_s(self) -> float:
        return self.last_s - self.entry.start_s

    @property
    def way_out(self) -> int:
        """The side on which its end lies, or 0 if that may be either."""
        return DIRECTION.get(self.method or self.entry.suggests, 0)

    @property
    def rolled_off(self) -> bool:
        """Whether it has been giving way for a while, as a plateau does towards its end."""
        sagged_s = 0.0 if self.sagging_s is None else self.last_s - self.sagging_s
        return sagged_s > _ROLL_OFF * max(self.lasted_s, 0.0)

    @property
    def ran_out(self) -> bool:
        """Whether it has left gradually, to a side on which its end may lie."""
        return self.run_off not in (0, -self.way_out)

    def update(self, shape: "Shape") -> None:
        self.level_k, self.spread_k = shape.level_k, shape.spread_k
        self.band_k = min(max(BAND_K, 6 * shape.noise_k, 8 * shape.spread_k), _WIDEST_BAND_K)

    def stay(self, t: float, y: float, noise_k: float) -> None:
        """Take a reading within the band."""
        if self.left_s is not None:
            self.left_s, self.run_off = None, 0
            self.recovered_s = t + _RECOVERY_S
            self.review_s = t + 2 * _RECOVERY_S
        self.last_s = t
        if t < self.recovered_s:
            return
        self.smooth_k += (y - self.level_k - self.smooth_k) / 2
        limit_k = max(3 * self.spread_k, 4 * noise_k, _JOLT_K)
        if self.rolled_off:
            limit_k /= 3  # the spread grows as the plateau sags, and must not undo the verdict
        if abs(self.smooth_k) <= limit_k or self.smooth_k * self.way_out < 0:
            self.sagging_s = None
        elif self.sagging_s is None:
            self.sagging_s = t

    def leave(self, t: float) -> None:
        """Take the first reading outside the band."""
        self.left_s = self.review_s = t
        if not self.rolled_off:
            self.sagging_s, self.smooth_k = None, 0.0


def run_off(curve: Curve, level: Level, *, for_good: bool) -> int:
    """1 or -1 if the temperature has risen or fallen away as a cell's does when its plateau ends.

    It is 0 for a jump, as from a rod or a heater, or when the thermometer is taken out. Sparse
    readings cannot show a jump, so they count only once the level has been left `for_good`.
    """
    after = curve.part(curve.last >= level.last_s)
    t, y = after.t, after.y - level.level_k
    far_k = abs(y).max(initial=0.0)
    taken_out = np.argmax(abs(np.diff(y) / np.diff(t))) if far_k > OUTSIDE_K else len(y)
    t, y = t[1 : 1 + taken_out], y[1 : 1 + taken_out]
    if not y.size or far_k < 5 * level.band_k:
        return 0
    farthest_k = y[np.argmax(abs(y))]
    reached_s = np.interp(0.75 * abs(farthest_k), np.maximum.accumulate(abs(y)), t)
    gradual = reached_s - t[0] > THERMOMETER_S
    sparse = for_good and len(t) > 1 and t[1] - t[0] > SPARSE_S
    return int(np.sign(farthest_k)) if gradual or sparse or level.rolled_off else 0


def split(level: Level, curve: Curve, site: Site) -> tuple[Curve | None, Curve | None]:
    """A level's undisturbed part, and the first quiet stretch of another level that follows it."""
    kept: list[Curve] = []
    other = None
    # Latent heat brings a melt or a freeze back, so there a step may be a rod that is still in.
    patience_s = LONGEST_BREAK_S * bool(level.way_out)
    for stretch in _quiet_stretches(level, curve):
        if not kept:
            kept.append(stretch)
            continue
        recovered_s = stretch.t[0] + min(_RECOVERY_S, stretch.span_s / 2)
        recovered = stretch.between(recovered_s, math.inf)
        if _continues(kept[-1], recovered, sloping=not site.is_water):
            kept, other = [*kept, recovered], None
        else:
            other = other or stretch
            if stretch.t[-1] - other.t[0] >= patience_s:
                break
    else:
        other = None
    return Curve(*map(np.concatenate, zip(*kept, strict=True))) if kept else None, other


def _quiet_stretches(level: Level, curve: Curve) -> list[Curve]:
    """The parts between jolts that are too long to be the bottom of a dip."""
    curve = curve.between(level.entry.start_s, level.last_s)
    if len(curve.t) < 3:
        return []
    curve = curve.regrouped(min(_BIN_S, curve.span_s / 20))
    inside = abs(curve.y - level.level_k) <= level.band_k
    steps_k, both = abs(np.diff(curve.y)), inside[1:] & inside[:-1]
    if not both.any():
        return []
    quiet = both & (steps_k <= _JOLT_K + 6 * median(steps_k[both]) + level.resolution_k)
    edges = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2)
    shortest_s = min(_RECOVERY_S, curve.span_s / 4)
    # The bin before a jolt may hold its beginning.
    return [
        curve.part(slice(first, last + (last == len(quiet) or last - first < 8)))
        for first, last in edges.tolist()
        if last - first >= 2 and curve.t[last] - curve.t[first] >= shortest_s
    ]


def _continues(before: Curve, after: Curve, *, sloping: bool) -> bool:
    """Whether the step across a break is within what scatter and slope account for."""
    before = before.between(before.t[-1] - _COMPARED_S, math.inf, 6)
    after = after.between(-math.inf, after.t[0] + _COMPARED_S, 6)
    allowed_k = SAME_K + before.y.std() + after.y[len(after.y) // 3 :].std()
    if sloping:
        slope = max(abs(before.slope()), abs(after.slope()))
        allowed_k += slope * (median(after.t) - median(before.t))
    return bool(abs(median(after.y) - median(before.y)) <= allowed_k)


class Shape(NamedTuple):
    """A level from 20 to 80 % of its time."""

    level_k: float
    spread_k: float
    noise_k: float  # of one reading
    wander_k: float  # the standard deviation about a parabola
    direction: int  # 1 or -1 if it slopes as impurities make a melt or a freeze slope
    steepens: bool  # it rises ever faster, as in a melt's run-off
    overshoot_k: float  # how far its first half goes above its middle
    slope_k_per_s: float
    u_slope_k_per_s: float  # from white noise alone


def describe(level: Level, body: Curve, curve: Curve) -> Shape:
    """Sum up `body`, the undisturbed part of a level of `curve`."""
    whole = curve.between(level.entry.start_s, level.last_s)
    noise_k = max(min(whole.scatter(), level.most_noise_k), level.resolution_k / 2)
    counted = np.cumsum(body.n)
    first, last = np.searchsorted(counted, np.array([0.2, 0.8]) * counted[-1])
    middle = body.between(body.t[first], body.t[last], 3)
    cuts = np.arange(3) * len(middle.t) // 3
    counts = np.add.reduceat(middle.n, cuts)
    times_s, means = (np.add.reduceat(middle.n * x, cuts) / counts for x in middle[:2])
    early, late = np.diff(means) / np.diff(times_s) * middle.span_s / 3
    x = (middle.t - middle.t[0]) / middle.span_s
    residuals = middle.fit(x, x * x)[1]
    wander_k = math.sqrt(residuals @ residuals / max(len(x) - 3, 1))
    # A third's mean is in doubt by its noise, and by any wander that the noise does not explain.
    unexplained = max(wander_k**2 - 2 * noise_k**2 * float(np.mean(1 / middle.n)), 0.0)
    u_k = math.sqrt(2 * noise_k**2 / counts.min() + unexplained)
    # An exponential dies away. In 1/F, a melt's rise slows only to a half, a freeze's fall grows.
    steepens = bool(late > max(1.5 * early, 0.0) + 3 * u_k)
    rising = early + late > 5 * u_k and early > 0 and late > max(u_k, early / 4) and not steepens
    falling = early + late < -5 * u_k and early < 0 and late < min(0.7 * early + u_k, -u_k)
    return Shape(
        level_k=median(middle.y),
        spread_k=float(1.5 * np.ptp(means)),
        noise_k=noise_k,
        wander_k=wander_k,
        direction=int(rising) - int(falling),
        steepens=steepens,
        overshoot_k=float(np.sort(body.between(-math.inf, times_s[1], 3).y)[-2] - means.max()),
        slope_k_per_s=middle.slope(),
        u_slope_k_per_s=noise_k * math.sqrt(12 / middle.n.sum()) / middle.span_s,
    )
