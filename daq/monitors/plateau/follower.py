"""The state machine: a level is found, shown to be a plateau, followed, and left."""

import math
from dataclasses import asdict, dataclass

from daq.errors import InputError
from daq.monitors.plateau.entry import DEEPEST_SUPERCOOL_K, Entry, Scales, find_entry
from daq.monitors.plateau.evidence import STABLE_S, method_borne_out, method_shown
from daq.monitors.plateau.hold import BAND_K, DIRECTION, FEWEST_READINGS, Change, Hold, Site
from daq.monitors.plateau.shape import Shape, middle_of, scatter
from daq.monitors.plateau.trace import Curve, Trace, last_true
from daq.records import Json

_WIDEST_BAND_K = 0.2

# Each of these times is multiplied by the cell's time_scale.
_LONGEST_DIP_S = 1200.0
_LONGEST_GAP_S = 6 * 3600.0
_LONGEST_REVIEW_S = 1800.0
_SPARSE_S = 45.0


@dataclass
class _Memory:
    dwell_k: float = 0.0  # a level that may be worth a look
    dwelt: int = 0  # for this many readings
    look_at: float = 0.0  # and at which count the next look is due
    point_k: float | None = None  # where the last plateau was, on this thermometer
    after_melt: bool = False
    lowest_k: float | None = None  # since the metal was molten, for as long as it is


class Follower:
    """Takes steady times, and temperatures in kelvin above the fixed point."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.trace = Trace()
        self.hold: Hold | None = None
        self._memory = _Memory()

    def snapshot(self) -> Json:
        hold = self.hold and asdict(self.hold) | {"entry": self.hold.entry._asdict()}
        trace = vars(self.trace) | {"bins": [row.copy() for row in self.trace.bins]}
        trace["recent"] = [row.copy() for row in self.trace.recent]
        return {"trace": trace, "hold": hold, "memory": asdict(self._memory)}

    def restore(self, snapshot: Json) -> None:
        hold = snapshot["hold"]
        self.hold = hold and Hold(**hold | {"entry": Entry(**hold["entry"])})
        self.trace, self._memory = Trace(**snapshot["trace"]), _Memory(**snapshot["memory"])

    def feed(self, t: float, y: float) -> list[Change]:
        changes = self.wait(t)
        kept = self.trace.sift(t, y)
        return changes + self._step(*kept) if kept else changes

    def wait(self, now_s: float) -> list[Change]:
        """Give up on readings that have stayed away too long."""
        recent = self.trace.recent
        if recent and now_s - recent[-1][0] > _LONGEST_GAP_S * self.site.time_scale:
            return self.finish()
        return []

    def finish(self) -> list[Change]:
        """There will be no more readings of this run."""
        changes = self._step(*self.trace.recent[-1]) if self.trace.recent else []
        if self.hold:
            changes += self._close(self.hold)
        self.trace, self._memory = Trace(), _Memory()
        return changes

    def shift(self, by_k: float) -> None:
        """Restate the past on a new calibration."""
        self.trace.shift(by_k)
        if self._memory.point_k is not None:
            self._memory.point_k += by_k
        if hold := self.hold:
            hold.level_k += by_k
            if hold.entry.lowest_k is not None:
                hold.entry = hold.entry._replace(lowest_k=hold.entry.lowest_k + by_k)

    def take_as_plateau(
        self, points: list[tuple[float, float]], level_k: float, method: str | None
    ) -> Change:
        """Ask for no evidence. Without a `method`, the slope decides, or else the point's use."""
        start_s, end_s = points[0][0], points[-1][0]
        for t, y in points:
            if kept := self.trace.sift(t, y):
                self.trace.add(kept[0], kept[1], level_k, start_s)
        self.trace.add(*points[-1], level_k, start_s)
        hold, curve = Hold(level_k, self._band_k, start_s, end_s), self.trace.curve()
        hold.noise_k = self.trace.noise_k
        for _ in range(2):  # the first look sets the band
            body, shape = hold.look(self.trace, curve)
            if shape is None or body.n.sum() < len(points) / 3:
                raise InputError("the period is no plateau: too few readings keep to one level")
            self._update(hold, shape)
        by_slope = {1: "melt", -1: "freeze"}.get(shape.direction if shape else 0, self.site.kind)
        hold.method = method or ("mean" if self.site.kind == "triple" else by_slope)
        hold.since_s, hold.last_s = float(body.first[0]), float(body.last[-1])
        # The user's word says what it is, but not how much of it lies outside the period.
        onward_k = (points[-1][1] - hold.level_k) * DIRECTION.get(hold.method, 0)
        complete = hold.method == "mean" or onward_k > hold.band_k
        start_seen = any(y < hold.level_k - hold.band_k for t, y in points if t < hold.since_s)
        return Change("ended", hold, body, complete, self.trace.step_k, True, start_seen)

    @property
    def phase(self) -> str:
        site, memory = self.site, self._memory
        if self.hold and self.hold.method:
            return "triple" if site.kind == "triple" else self.hold.method
        if not self.trace.bins:
            return "unknown"
        y_k = self.trace.bins[-1][1] - (memory.point_k or 0.0)
        if site.is_water or abs(y_k) > DEEPEST_SUPERCOOL_K:
            return "away" if abs(y_k) > site.stable_k else "settling"
        if memory.lowest_k is not None and y_k < -self._band_k / 4:
            return "recalescence" if y_k > 0.7 * memory.lowest_k else "supercool"
        if abs(y_k) <= self._doubt_k:
            return "settling"
        return "molten" if y_k > 0 else "solid"

    @property
    def ending(self) -> bool:
        """Whether the plateau is running out, which is not the same as being disturbed."""
        hold = self.hold
        if not hold or not hold.method:
            return False
        return hold.rolled_off or hold.is_over(self.trace, self.site)

    @property
    def _band_k(self) -> float:
        return max(BAND_K, 6 * self.trace.noise_k)

    @property
    def _doubt_k(self) -> float:
        """This close to the point, a reading does not say whether the metal is solid."""
        known = self.site.likely_k or self._memory.point_k is not None
        return self._band_k if known else self.site.possible_k

    def _step(self, t: float, y: float) -> list[Change]:
        hold, memory = self.hold, self._memory
        self.trace.add(t, y, hold.level_k if hold else y, hold.since_s if hold else t)
        above_k = y - (memory.point_k or 0.0)
        if above_k > self._doubt_k:
            memory.lowest_k = 0.0
        elif memory.lowest_k is not None:
            in_cell = above_k > -DEEPEST_SUPERCOOL_K
            memory.lowest_k = min(memory.lowest_k, above_k) if in_cell else None
        changes = self._follow(hold, t, y) if hold else []
        if not self.hold or (self.hold.left_s is not None and not self.hold.method):
            changes += self._search(t, y)
        return changes

    def _search(self, t: float, y: float) -> list[Change]:
        memory = self._memory
        if abs(y - memory.dwell_k) > self._band_k:
            memory.dwell_k, memory.dwelt, memory.look_at = y, 0, 3
        memory.dwelt += 1
        if memory.dwelt < memory.look_at or abs(y) > self.site.possible_k:
            return []
        memory.look_at = 1.2 * memory.dwelt + 1
        curve = self.trace.curve()
        found = self._find_level(curve, t)
        if found is None:
            return []
        if self.hold:
            # The bottom of a dip is a level too, but not one to give up a likely plateau for.
            if self.hold.entry.kind and not self._entry(found, curve).kind:
                return []
            if changes := self._close(self.hold):
                return changes
        self.hold = found
        return self._review(found, t)

    def _find_level(self, curve: Curve, t: float) -> Hold | None:
        """A level that has lasted long, measured by the time that it took to get there."""
        band_k, level_k = self._band_k, middle_of(curve.y[-3:])
        off_k = abs(curve.y - level_k)
        outside, far = last_true(off_k > band_k), last_true(off_k > 5 * band_k)
        first = 0 if outside is None else outside + 1
        if curve.n[first:].sum() < FEWEST_READINGS:
            return None
        since_s = float(curve.first[first])
        knee_s = since_s - curve.t[0 if far is None else far + 1]
        if t - since_s < min(2.5 * knee_s, STABLE_S * self.site.time_scale):
            return None
        if abs(curve.between((since_s + curve.t[-1]) / 2, t).median() - level_k) > band_k / 4:
            return None
        found = Hold(level_k, band_k, since_s, t)
        if first >= FEWEST_READINGS:
            found.most_noise_k = 3 * scatter(curve.part(slice(first)))
        return found

    def _follow(self, hold: Hold, t: float, y: float) -> list[Change]:
        site, off_k = self.site, y - hold.level_k
        # A melt that rose and is now below its level has been molten, and is supercooling.
        rose = hold.farthest_k > 5 * hold.band_k and t - hold.last_s > 4 * self.trace.pace_s
        if hold.entry.kind == "melt" and rose and off_k < -hold.band_k:
            return self._close(hold)
        if abs(off_k) <= hold.band_k:
            if hold.is_over(self.trace, site):
                return self._close(hold)
            hold.stay(t, y, self.trace.noise_k, site)
            if hold.method == "mean" and t - hold.since_s >= site.record_interval_s:
                return self._record(hold, t)
            return self._review(hold, t) if t >= hold.review_s else []

        hold.leave(t, y)
        away_s = t - (hold.left_s or t)
        if away_s > _LONGEST_DIP_S * site.time_scale:
            return self._close(hold)
        if not (hold.method or hold.entry.kind or site.kind == "triple"):
            self.hold = None
        elif t >= hold.review_s:
            hold.review_s = t + away_s / 5
            if abs(off_k) > 5 * hold.band_k and hold.is_over(self.trace, site):
                return self._close(hold)
        return []

    def _entry(self, hold: Hold, curve: Curve) -> Entry:
        site, trace = self.site, self.trace
        if site.is_water:
            return Entry()
        band_k = max(self._band_k, hold.band_k / 2)
        sparse = trace.pace_s > _SPARSE_S * site.time_scale
        scales = Scales(band_k, trace.noise_k, abs(site.room_k), site.time_scale, sparse)
        return find_entry(curve, hold.level_k, hold.since_s, scales)

    def _review(self, hold: Hold, t: float) -> list[Change]:
        """Bring the level up to date, at ever longer intervals, and weigh the evidence."""
        hold.review_s = t + min(0.2 * (t - hold.since_s), _LONGEST_REVIEW_S * self.site.time_scale)
        curve = self.trace.curve()
        if hold.method in ("", "mean"):
            hold.entry = self._entry(hold, curve)
        body, shape = hold.look(self.trace, curve)
        if shape is None:
            return []
        self._update(hold, shape)
        return [Change("began", hold, body)] if self._begins(hold, body, shape, False) else []

    def _update(self, hold: Hold, shape: Shape) -> None:
        hold.level_k, hold.spread_k = shape.level_k, shape.spread_k
        hold.drift_k_per_s = shape.drift_k_per_s
        hold.band_k = min(max(self._band_k, 8 * shape.spread_k), _WIDEST_BAND_K)

    def _begins(self, hold: Hold, body: Curve, shape: Shape, ran_out: bool) -> bool:
        """A triple point that has begun as a stable level may yet prove a melt or a freeze."""
        known, memory = hold.method, self._memory
        if known in ("", "mean"):
            melt_k = memory.point_k if memory.after_melt else None
            hold.method = method_shown(hold, body, shape, self.site, melt_k=melt_k, ran_out=ran_out)
        return bool(hold.method and not known)

    def _record(self, hold: Hold, t: float) -> list[Change]:
        """End one period of a plateau that goes on, and start the next."""
        body, shape = hold.look(self.trace, self.trace.curve())
        if shape is None:
            return []
        self.trace.forget_before(t)
        self.hold = Hold(hold.level_k, hold.band_k, t, t, "mean", spread_k=hold.spread_k)
        ended = Change("ended", hold, body, True, self.trace.step_k)
        return [ended, Change("began", self.hold, body)]

    def _close(self, hold: Hold) -> list[Change]:
        trace, site, curve = self.trace, self.site, self.trace.curve()
        body, shape = hold.look(trace, curve)
        ran_out, withdrawn = hold.ran_out(trace, site), hold.withdrawn(trace, site)
        ran_far = ran_out and abs(hold.farthest_k) > 5 * BAND_K
        begins = shape is not None and self._begins(hold, body, shape, ran_far)
        self.hold = None
        if not hold.method:
            return []
        # A small step up from a brief level is the start of a melt, if anything, and not its end.
        ran_off = ran_far or (ran_out and hold.lasted_s > curve.t[-1] - hold.last_s)
        method = method_borne_out(hold, shape, site, ended_as_melt=ran_off or withdrawn)
        if not method or len(body.t) < 3:
            return [] if begins else [Change("abandoned", hold, body)]

        hold.method = method
        trace.forget_before(hold.left_s or hold.last_s)
        molten = method == "melt" and ran_out
        self._memory = _Memory(
            point_k=hold.level_k, after_melt=molten, lowest_k=0.0 if molten else None
        )
        unseen_s = (hold.left_s or math.inf) - hold.last_s
        end_seen = unseen_s <= max(0.05 * hold.lasted_s, 3 * trace.pace_s)
        # After a small step that it then keeps to, or a jump, there may be more of it to come.
        gone = ran_far or (ran_out and curve.t[-1] - hold.last_s < 0.15 * hold.lasted_s)
        complete = bool(gone and end_seen and not hold.jumped(trace, site))
        complete = hold.left_s is not None if method == "mean" else complete
        ended = Change("ended", hold, body, complete, trace.step_k)
        return [Change("began", hold, body), ended] if begins else [ended]
