"""A level that the temperature keeps to, and what it means when the temperature leaves it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.entry import Entry
from daq.monitors.plateau.shape import Shape, describe, undisturbed
from daq.monitors.plateau.trace import Curve, Trace

BAND_K = 0.02  # a plateau keeps within this, unless it is steep or the readings are noisy
FEWEST_READINGS = 5
DIRECTION = {"melt": 1, "freeze": -1}

# Each of these times is multiplied by the cell's time_scale.
_SLOWEST_DIP_S = 120.0  # to half its depth
_QUICKEST_END_S = 60.0  # likewise
_LONGEST_WARMING_S = 300.0
_WITHDRAWAL_S = 30.0  # for the first three kelvin
_RECOVERY_S = 120.0


class Site(NamedTuple):
    """What is known of a cell and its thermometer before the first reading."""

    kind: str  # of the fixed point: "triple", "melt" or "freeze"
    is_water: bool
    room_k: float  # room temperature, above the point
    time_scale: float
    record_interval_s: float
    likely_k: float = 0.0  # a level this close to the point needs less evidence
    possible_k: float = 0.0
    stable_k: float = 0.0  # the same, for a triple point with only its stability to show


@dataclass
class Hold:
    """It is a plateau once it has a `method`."""

    level_k: float
    band_k: float
    since_s: float
    last_s: float  # the latest reading within the band
    method: str = ""  # "melt", "freeze" or "mean"
    entry: Entry = field(default_factory=Entry)
    spread_k: float = 0.0
    most_noise_k: float = 1.0  # from the way in, or a quick oscillation would pass for noise
    noise_k: float | None = None  # of its later readings
    drift_k_per_s: float | None = None
    review_s: float = 0.0
    smooth_k: float = 0.0  # the latest few readings, above the level
    sagging_s: float | None = None  # since when it has been giving way
    left_s: float | None = None  # the first reading of the present excursion
    farthest_k: float = 0.0
    recovered_s: float = 0.0  # when the last excursion will have died away

    @property
    def start_s(self) -> float:
        return self.entry.start_s if self.entry.kind else self.since_s

    @property
    def lasted_s(self) -> float:
        return self.last_s - self.start_s

    @property
    def rolled_off(self) -> bool:
        """Whether it has been giving way for a while, as a plateau does and a dip does not."""
        return self.sagging_s is not None and self.last_s - self.sagging_s > 0.015 * self.lasted_s

    def stay(self, t: float, y: float, noise_k: float, site: Site) -> None:
        """Take a reading within the band."""
        if self.left_s is not None:
            self.left_s, self.farthest_k = None, 0.0
            self.recovered_s = t + _RECOVERY_S * site.time_scale
        self.last_s = t
        if t < self.recovered_s:
            return
        self.noise_k = noise_k + 0.98 * ((self.noise_k or noise_k) - noise_k)
        self.smooth_k += (y - self.level_k - self.smooth_k) / 2
        limit_k = max(3 * self.spread_k, 4 * noise_k, 0.0005)
        if self.rolled_off:
            limit_k /= 3  # the spread grows as the plateau sags, and must not undo the verdict
        if abs(self.smooth_k) <= limit_k or not self._is_way_out(self.smooth_k):
            self.sagging_s = None
        elif self.sagging_s is None:
            self.sagging_s = t

    def leave(self, t: float, y: float) -> None:
        """Take a reading outside the band."""
        if self.left_s is None:
            self.left_s = self.review_s = t
            if not self.rolled_off:
                self.sagging_s, self.smooth_k = None, 0.0
        self.farthest_k = max(self.farthest_k, y - self.level_k, key=abs)

    def look(self, trace: Trace, curve: Curve) -> tuple[Curve, Shape | None]:
        """Its undisturbed part, and the shape of that."""
        on_it = curve.between(self.start_s, self.last_s)
        body = undisturbed(on_it, self.level_k, self.band_k, trace.step_k)
        return body, describe(body, on_it, self.entry.kind, trace.step_k, self.most_noise_k)

    def withdrawn(self, trace: Trace, site: Site) -> bool:
        """Whether it has gone towards the room faster than a cell can."""
        if self.farthest_k * math.copysign(1, site.room_k) < 3 or self.rolled_off:
            return False
        return self._took_s(trace, 3.0) < _WITHDRAWAL_S * site.time_scale

    def jumped(self, trace: Trace, site: Site) -> bool:
        """Whether it has left without warning and faster than a furnace, as for a rod or heater."""
        if self.rolled_off or abs(self.farthest_k) < 5 * self.band_k:
            return False
        took_s = self._took_s(trace, abs(self.farthest_k) / 2) + trace.pace_s
        return took_s < _QUICKEST_END_S * site.time_scale

    def ran_out(self, trace: Trace, site: Site) -> bool:
        """Whether it has left to the side where the plateau's end lies, still in its cell."""
        away = self.left_s is not None and self._is_way_out(self.farthest_k)
        return away and not self.withdrawn(trace, site)

    def is_over(self, trace: Trace, site: Site) -> bool:
        """Whether it has run out too gradually, or too long ago, for a rod or a spike."""
        if self.left_s is None or not self.ran_out(trace, site):
            return False
        now_s, now_k = trace.bins[-1][:2]
        # The time that the thermometer takes to come back does not count.
        warm = now_k - self.level_k > max(5 * self.band_k, self.farthest_k / 2)
        if warm and now_s - self.left_s > _LONGEST_WARMING_S * site.time_scale:
            return not self.jumped(trace, site)
        slowest_s = _SLOWEST_DIP_S * site.time_scale
        if self.rolled_off:
            slowest_s = min(slowest_s, 0.15 * self.lasted_s)
        return self._took_s(trace, abs(self.farthest_k) / 2) > slowest_s

    def _is_way_out(self, off_k: float) -> bool:
        kind = self.method or self.entry.kind
        return kind == "mean" or off_k * DIRECTION.get(kind, 0) > 0

    def _took_s(self, trace: Trace, depth_k: float) -> float:
        """How long the present excursion took to go this far."""
        away = trace.curve().between(self.left_s or 0.0, math.inf)
        reached = np.flatnonzero(abs(away.y - self.level_k) >= depth_k)
        return float(away.t[reached[0]] - away.t[0]) if reached.size else math.inf


class Change(NamedTuple):
    what: str  # "began", "ended" or "abandoned"
    hold: Hold
    body: Curve
    complete: bool = False
    step_k: float = 0.0  # the resolution of the readings
    named: bool = False  # by the user, so its ends need not be those of the plateau
    start_seen: bool = True
