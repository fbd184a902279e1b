"""The state machine: a level is found, shown to be a plateau, followed, and left."""

import math
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.monitors.plateau.entry import DEEPEST_SUPERCOOL_K, Entry, find_entry, last_true
from daq.monitors.plateau.shape import Shape, describe, melts_by_raoult, undisturbed
from daq.monitors.plateau.trace import Curve, Trace
from daq.records import Json
from daq.thermometry.fixed_points import FixedPoint

BAND_K = 0.02  # a plateau keeps within this, unless it is steep or the readings are noisy
FEWEST_READINGS = 5
_WIDEST_BAND_K = 0.2
_ROOM_C = 23.0

# Each of these times is multiplied by the cell's time_scale.
_LONGEST_DIP_S = 1200.0
_SLOWEST_DIP_S = 180.0  # to half its depth
_LONGEST_GAP_S = 6 * 3600.0
_STABLE_S = 300.0
_STABLE_K_PER_S = 0.005 / 3600
_WITHDRAWAL_K_PER_S = 0.1


class Tolerance(NamedTuple):
    """How far from the point a level may lie."""

    likely_k: float  # a level this close needs less evidence
    possible_k: float
    stable_k: float  # for a triple point that has only its stability to show


@dataclass
class Hold:
    """A level that the temperature keeps to. It is a plateau once it has a `method`."""

    level_k: float
    band_k: float
    since_s: float
    last_s: float  # the latest reading within the band
    method: str = ""  # "melt", "freeze" or "mean"
    entry: Entry = field(default_factory=Entry)
    spread_k: float = 0.0
    drift_k_per_s: float | None = None
    review_s: float = 0.0
    left_s: float | None = None  # the first reading of the present excursion
    farthest_k: float = 0.0
    returned_s: float | None = None

    @property
    def start_s(self) -> float:
        return self.entry.start_s if self.entry.kind else self.since_s


class Change(NamedTuple):
    what: str  # "began", "ended" or "abandoned"
    hold: Hold
    body: Curve
    complete: bool = False
    step_k: float = 0.0  # the resolution of the readings


class Follower:
    def __init__(self, point: FixedPoint, time_scale: float, record_interval_s: float) -> None:
        self.point, self.time_scale, self.record_interval_s = point, time_scale, record_interval_s
        self.tolerance = Tolerance(0.0, 0.0, 0.0)
        self.trace = Trace()
        self.hold: Hold | None = None
        self.dwell = [0.0, 0, 0]  # a level, the readings near it, and their count at the next look
        self.smooth_k = 0.0
        self.melting_k = 0.0  # where this thermometer puts the point
        self.lowest_k: float | None = None  # since the metal was molten, for as long as it is

    def snapshot(self) -> Json:
        return {
            "tolerance": list(self.tolerance),
            "trace": asdict(self.trace),
            "hold": self.hold and asdict(self.hold) | {"entry": list(self.hold.entry)},
            "levels": [list(self.dwell), self.smooth_k, self.melting_k, self.lowest_k],
        }

    def restore(self, snapshot: Json) -> None:
        self.tolerance = Tolerance(*snapshot["tolerance"])
        self.trace = Trace(**snapshot["trace"])
        hold = snapshot["hold"]
        self.hold = hold and Hold(**hold | {"entry": Entry(*hold["entry"])})
        self.dwell, self.smooth_k, self.melting_k, self.lowest_k = snapshot["levels"]

    def shift(self, by_k: float) -> None:
        """Restate the past on a new calibration."""
        self.trace.shift(by_k)
        self.dwell[0] += by_k
        self.smooth_k += by_k
        self.melting_k += by_k
        if hold := self.hold:
            hold.level_k += by_k
            if hold.entry.lowest_k is not None:
                hold.entry = hold.entry._replace(lowest_k=hold.entry.lowest_k + by_k)

    def feed(self, t: float, y: float) -> list[Change]:
        changes = self.wait(t)
        kept = self.trace.sift(t, y)
        return changes + self._step(*kept) if kept else changes

    def wait(self, now_s: float) -> list[Change]:
        """Give up on readings that have stayed away too long."""
        recent = self.trace.recent
        if recent and now_s - recent[-1][0] > _LONGEST_GAP_S * self.time_scale:
            return self.finish()
        return []

    def finish(self) -> list[Change]:
        """There will be no more readings of this run."""
        changes = self._step(*self.trace.recent[-1]) if self.trace.recent else []
        if self.hold:
            changes += self._close(self.hold)
        self.trace, self.lowest_k = Trace(), None
        return changes

    def take_as_plateau(
        self, points: list[tuple[float, float]], level_k: float, method: str | None
    ) -> Change:
        """Ask for no evidence. Without a `method`, the slope decides, or else the point's use."""
        start_s, end_s = points[0][0], points[-1][0]
        for t, y in points:
            if kept := self.trace.sift(t, y):
                self.trace.add(kept[0], kept[1], level_k, start_s)
        self.trace.add(*points[-1], level_k, start_s)
        hold = Hold(level_k, self._band_k, start_s, end_s)
        body = self._body(hold, self.trace.curve())
        shape = describe(body, "", self.trace.step_k)
        if shape is None:
            raise InputError("the period is no plateau: too few of its readings keep to one level")
        by_slope = {1: "melt", -1: "freeze"}.get(shape.direction, self.point.kind)
        hold.method = method or ("mean" if self.point.kind == "triple" else by_slope)
        hold.since_s, hold.last_s = float(body.first[0]), float(body.last[-1])
        return Change("ended", hold, body, True, self.trace.step_k)

    @property
    def phase(self) -> str:
        if self.hold and self.hold.method:
            return "triple" if self.point.kind == "triple" else self.hold.method
        if not self.trace.bins:
            return "unknown"
        y_k = self.trace.bins[-1][1] - self.melting_k
        if abs(y_k) > DEEPEST_SUPERCOOL_K or self.point.name == "TPW":
            return "away" if abs(y_k) > self.tolerance.stable_k else "settling"
        if self.lowest_k is not None and y_k < -self._band_k / 4:
            return "recalescence" if y_k > 0.7 * self.lowest_k else "supercool"
        doubt_k = self._band_k if self.melting_k or self.tolerance.likely_k else math.inf
        if abs(y_k) <= min(doubt_k, self.tolerance.possible_k):
            return "settling"
        return "molten" if y_k > 0 else "solid"

    @property
    def ending(self) -> bool:
        """Whether the plateau is running out, which is not the same as being disturbed."""
        hold = self.hold
        if not hold or not hold.method or hold.returned_s is not None:
            return False
        if hold.left_s is not None:
            return self._natural(hold, hold.farthest_k) and not self._withdrawn(hold)
        off_k = self.smooth_k - hold.level_k
        limit_k = max(3 * hold.spread_k, 4 * self.trace.noise_k, 0.0005)
        return self._natural(hold, off_k) and abs(off_k) > limit_k

    @property
    def _band_k(self) -> float:
        return max(BAND_K, 6 * self.trace.noise_k)

    def _step(self, t: float, y: float) -> list[Change]:
        hold = self.hold
        self.trace.add(t, y, hold.level_k if hold else y, hold.since_s if hold else t)
        self.smooth_k += (y - self.smooth_k) / 3
        above_k = y - self.melting_k
        if above_k > self._band_k:
            self.lowest_k = 0.0
        elif self.lowest_k is not None:
            self.lowest_k = min(self.lowest_k, above_k) if above_k > -DEEPEST_SUPERCOOL_K else None
        changes = self._follow(hold, t, y) if hold else []
        hold = self.hold
        if not hold or (hold.left_s is not None and not hold.method):
            changes += self._search(t, y)
        return changes

    def _search(self, t: float, y: float) -> list[Change]:
        """Look for a level that has lasted long, measured by the time it took to get there."""
        band_k = self._band_k
        if abs(y - self.dwell[0]) > band_k:
            self.dwell = [y, 0, 3]
        self.dwell[1] += 1
        if self.dwell[1] < self.dwell[2] or abs(y) > self.tolerance.possible_k:
            return []
        self.dwell[2] = self.dwell[1] * 1.2 + 1
        curve = self.trace.curve()
        level_k = float(np.median(curve.y[-3:]))
        off_k = abs(curve.y - level_k)
        outside = last_true(off_k > band_k)
        level = curve.part(slice(0 if outside is None else outside + 1, None))
        if level.n.sum() < FEWEST_READINGS:
            return []
        since_s = float(level.first[0])
        far = last_true(off_k > 5 * band_k)
        knee_s = since_s - curve.t[0 if far is None else far + 1]
        if t - since_s < min(2.5 * knee_s, _STABLE_S * self.time_scale):
            return []
        if abs(level.between((since_s + t) / 2, t).median() - level_k) > band_k / 4:
            return []
        found = Hold(level_k, band_k, since_s, t)
        if self.hold and self.hold.entry.kind:
            # The bottom of a dip is a level too, but not one to give up a likely plateau for.
            if not self._entry(found, curve).kind:
                return []
            if changes := self._close(self.hold):
                return changes
        self.hold = found
        return self._review(found, t)

    def _follow(self, hold: Hold, t: float, y: float) -> list[Change]:
        off_k = y - hold.level_k
        if abs(off_k) <= hold.band_k:
            if hold.left_s is not None:
                if self._ran_out(hold) and self._slow(hold):
                    return self._close(hold)
                hold.left_s, hold.farthest_k, hold.returned_s = None, 0.0, t
                self.smooth_k = y
            elif hold.returned_s is not None and t - hold.returned_s > 120 * self.time_scale:
                hold.returned_s = None
            hold.last_s = t
            if hold.method == "mean" and t - hold.since_s >= self.record_interval_s:
                return self._record(hold, t)
            return self._review(hold, t) if t >= hold.review_s else []

        if hold.left_s is None:
            hold.left_s, hold.review_s = t, t
        # A melt that rose and is now below its level has been molten, and is supercooling.
        supercooling = hold.entry.kind == "melt" and hold.farthest_k > 5 * hold.band_k > 0 > off_k
        if abs(off_k) > abs(hold.farthest_k) and not supercooling:
            hold.farthest_k = off_k
        away_s = t - hold.left_s
        if supercooling or away_s > _LONGEST_DIP_S * self.time_scale:
            return self._close(hold)
        if not hold.method and not hold.entry.kind:
            self.hold = None
        elif t >= hold.review_s:
            hold.review_s = t + away_s / 5
            if abs(off_k) > 5 * hold.band_k and self._ran_out(hold) and self._slow(hold):
                return self._close(hold)
        return []

    def _entry(self, hold: Hold, curve: Curve) -> Entry:
        if self.point.name == "TPW":
            return Entry(start_s=hold.since_s)
        band_k = max(self._band_k, hold.band_k / 2)
        noise_k = self.trace.noise_k
        return find_entry(curve, hold.level_k, hold.since_s, band_k, noise_k, self.time_scale)

    def _body(self, hold: Hold, curve: Curve) -> Curve:
        on_it = curve.between(hold.start_s, hold.last_s)
        return undisturbed(on_it, hold.level_k, hold.band_k, self.trace.step_k)

    def _review(self, hold: Hold, t: float) -> list[Change]:
        """Bring the level up to date, at ever longer intervals, and weigh the evidence."""
        hold.review_s = t + min(0.1 * (t - hold.since_s), 1800 * self.time_scale)
        curve = self.trace.curve()
        if hold.method not in ("melt", "freeze"):
            hold.entry = self._entry(hold, curve)
        body = self._body(hold, curve)
        shape = describe(body, hold.entry.kind, self.trace.step_k)
        if shape is None:
            return []
        hold.level_k, hold.spread_k = shape.level_k, shape.spread_k
        hold.drift_k_per_s = shape.drift_k_per_s
        hold.band_k = min(max(self._band_k, 8 * shape.spread_k), _WIDEST_BAND_K)
        return self._confirm(hold, curve, body, shape, ran_out=False)

    def _confirm(
        self, hold: Hold, curve: Curve, body: Curve, shape: Shape, ran_out: bool
    ) -> list[Change]:
        if hold.method in ("melt", "freeze") or not shape.calm:
            return []
        known = bool(hold.method)
        if self._has_latent_heat(hold, curve, shape, ran_out):
            hold.method = hold.entry.kind
        elif self.point.kind == "triple" and self._is_stable(hold, shape):
            hold.method = "mean"
        if known or not hold.method:
            return []
        self.melting_k, self.lowest_k = hold.level_k, None
        return [Change("began", hold, body)]

    def _has_latent_heat(self, hold: Hold, curve: Curve, shape: Shape, ran_out: bool) -> bool:
        entry = hold.entry
        likely = abs(hold.level_k) <= self.tolerance.likely_k
        lasted_s = hold.last_s - entry.start_s
        sloped = lasted_s > 10 * entry.pace_s and shape.direction == _DIRECTION.get(entry.kind)
        if entry.kind == "freeze":
            if entry.sharp:
                return lasted_s > 6 * entry.pace_s and (likely or sloped or ran_out)
            return sloped and (likely or ran_out)
        if entry.kind != "melt":
            return False
        if entry.sharp:
            return (likely and lasted_s > 2.5 * entry.pace_s) or sloped
        if sloped and likely and ran_out:
            return True
        rise = curve.between(entry.start_s, entry.start_s + 0.8 * lasted_s)
        return shape.direction > 0 and melts_by_raoult(rise)

    def _is_stable(self, hold: Hold, shape: Shape) -> bool:
        return (
            abs(hold.level_k) <= self.tolerance.stable_k
            and hold.last_s - hold.since_s >= _STABLE_S * self.time_scale
            and abs(shape.drift_k_per_s) + shape.u_drift_k_per_s < _STABLE_K_PER_S / self.time_scale
        )

    def _record(self, hold: Hold, t: float) -> list[Change]:
        """End one period of a plateau that goes on, and start the next."""
        body = self._body(hold, self.trace.curve())
        if len(body.t) < FEWEST_READINGS:
            return []
        self.trace.forget_before(t)
        self.hold = Hold(hold.level_k, hold.band_k, t, t, "mean", Entry(start_s=t), hold.spread_k)
        return [
            Change("ended", hold, body, True, self.trace.step_k),
            Change("began", self.hold, body),
        ]

    def _close(self, hold: Hold) -> list[Change]:
        curve = self.trace.curve()
        body = self._body(hold, curve)
        ran_out, withdrawn = self._ran_out(hold), self._withdrawn(hold)
        shape = describe(body, hold.entry.kind, self.trace.step_k)
        changes = self._confirm(hold, curve, body, shape, ran_out) if shape else []
        self.hold = None
        if not hold.method:
            return []
        self.trace.forget_before(hold.last_s if hold.left_s is None else hold.left_s)
        self.lowest_k = 0.0 if hold.method == "melt" and ran_out else None
        # A furnace can ramp to the point and stay there. Only a melt goes on rising, or runs off.
        borne_out = hold.method != "melt" or ran_out or withdrawn or (shape and shape.direction > 0)
        if not borne_out and self.point.kind == "triple" and shape and self._is_stable(hold, shape):
            hold.method, borne_out = "mean", True
        if not borne_out or len(body.t) < 3:
            return [] if changes else [Change("abandoned", hold, body)]
        unseen_s = (hold.left_s or math.inf) - hold.last_s
        seen = unseen_s <= max(0.05 * (hold.last_s - hold.since_s), 3 * self.trace.pace_s)
        complete = hold.left_s is not None if hold.method == "mean" else ran_out and seen
        return [*changes, Change("ended", hold, body, complete, self.trace.step_k)]

    def _natural(self, hold: Hold, off_k: float) -> bool:
        """Whether this is the side to which the plateau goes when it runs out."""
        kind = hold.method or hold.entry.kind
        return kind == "mean" or off_k * _DIRECTION.get(kind, 0) > 0

    def _ran_out(self, hold: Hold) -> bool:
        natural = hold.left_s is not None and self._natural(hold, hold.farthest_k)
        return natural and not self._withdrawn(hold)

    def _excursion(self, hold: Hold, depth_k: float) -> float:
        """How long the present excursion took to go this far."""
        away = self.trace.curve().between(hold.left_s or math.inf, math.inf)
        reached = np.flatnonzero(abs(away.y - hold.level_k) >= depth_k)
        return float(away.t[reached[0]] - away.t[0]) if reached.size else math.inf

    def _withdrawn(self, hold: Hold) -> bool:
        """Whether it went towards the room faster than a cell can follow."""
        if hold.farthest_k * math.copysign(1, _ROOM_C - self.point.t90_c) < 3:
            return False
        took_s = self._excursion(hold, 3.0)
        return took_s < 3 / _WITHDRAWAL_K_PER_S * self.time_scale and not self._rolled_off(hold)

    def _slow(self, hold: Hold) -> bool:
        """Whether the excursion is too gradual for a cold rod."""
        took_s = self._excursion(hold, abs(hold.farthest_k) / 2)
        if took_s > _SLOWEST_DIP_S * self.time_scale:
            return True
        return took_s > 0.03 * (hold.last_s - hold.since_s) and self._rolled_off(hold)

    def _rolled_off(self, hold: Hold) -> bool:
        """Whether the level had been giving way for a while before it was left."""
        curve = self.trace.curve().between(hold.since_s, hold.last_s)
        held = last_true(abs(curve.y - hold.level_k) < max(hold.band_k / 8, hold.spread_k))
        if held is None or held + 3 > len(curve.t):
            return False
        return bool(hold.last_s - curve.t[held + 1] > 0.02 * (hold.last_s - hold.since_s))


_DIRECTION = {"melt": 1, "freeze": -1}
