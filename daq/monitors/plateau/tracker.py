"""The state machine: a level is found, followed, judged and left."""

import math
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from daq.monitors.plateau.level import Level, Shape, describe, run_off, split
from daq.monitors.plateau.model import BAND_K, DIRECTION, LONGEST_BREAK_S, SAME_K, SHORTEST_S, Site
from daq.monitors.plateau.trace import FEWEST_READINGS, Curve, Trace, last_true, median
from daq.monitors.plateau.transitions import OUTSIDE_K, Entry, find_entry
from daq.monitors.plateau.verdict import Rival, final_verdict, is_furnace, method_shown
from daq.records import Json

_LONGEST_GAP_S = 6 * 3600.0  # without readings: most of a plateau
_UNSEEN_SHARE = 0.05  # of a plateau: if more is missing at its end, it is not complete
_REVIEW_SHARE, _LONGEST_REVIEW_S = 0.2, 1800.0  # each look at a level waits this part of its age


class Change(NamedTuple):
    """A plateau "began", or was "abandoned"."""

    what: str
    level: Level


class Ended(NamedTuple):
    """A plateau that gives a result."""

    level: Level
    body: Curve  # its undisturbed part
    shape: Shape
    complete: bool
    ambiguous: bool


Changes = list[Change | Ended]


@dataclass
class _Memory:
    dwell_k: float = 0.0  # a temperature that may become a level
    dwelt: int = 0  # for this many readings
    look_at: float = 0.0  # and at which count the next look is due
    point_k: float | None = None  # where the last melt or freeze was, on this thermometer
    after_melt: bool = False
    lowest_k: float | None = None  # since the metal was molten, for as long as it is
    rival: Rival | None = None  # the last level that might have been the cell
    rival_end_s: float = 0.0


class Tracker:
    """Takes times and temperatures, and gives the beginnings and ends of plateaus."""

    def __init__(self, site: Site) -> None:
        self.site, self.trace, self._memory = site, Trace(), _Memory()
        self.level: Level | None = None
        self.finding = True  # or else it only keeps the trace

    def snapshot(self) -> Json:
        level = self.level and vars(self.level) | {"entry": self.level.entry._asdict()}
        rows = {name: [row.copy() for row in vars(self.trace)[name]] for name in ("bins", "recent")}
        memory = asdict(self._memory) | {"rival": self._memory.rival and [*self._memory.rival]}
        return {"trace": vars(self.trace) | rows, "level": level, "memory": memory}

    def restore(self, snapshot: Json) -> None:
        level, memory = snapshot["level"], snapshot["memory"]
        self.level = level and Level(**level | {"entry": Entry(**level["entry"])})
        self._memory = _Memory(**memory | {"rival": memory["rival"] and Rival(*memory["rival"])})
        self.trace = Trace(**snapshot["trace"])

    def feed(self, t: float, y: float) -> Changes:
        changes = self.wait(t)
        kept = self.trace.sift(t, y)
        return changes + self._step(*kept) if kept else changes

    def wait(self, now_s: float) -> Changes:
        """Give up on readings that have stayed away too long."""
        recent = self.trace.recent
        return self.finish() if recent and now_s - recent[-1][0] > _LONGEST_GAP_S else []

    def finish(self) -> Changes:
        """There will be no more readings of this run."""
        self._memory.look_at = 0
        changes = self._step(*self.trace.recent[-1]) if self.trace.recent else []
        changes += self._close()
        self.trace, self._memory = Trace(), _Memory()
        return changes

    def shift(self, by_k: float) -> None:
        """Restate the past on corrected settings."""
        for row in (*self.trace.bins, *self.trace.recent):
            row[1] += by_k
        if self._memory.point_k is not None:
            self._memory.point_k += by_k
        if rival := self._memory.rival:
            self._memory.rival = rival._replace(level_k=rival.level_k + by_k)
        if level := self.level:
            level.level_k += by_k
            if level.entry.lowest_k is not None:
                level.entry = level.entry._replace(lowest_k=level.entry.lowest_k + by_k)

    @property
    def level_k(self) -> float | None:
        """Where the level is, if there is one. A trace that is only being kept is all one level."""
        if self.finding or not self.trace.bins:
            return self.level.level_k if self.level else None
        return self.trace.bins[len(self.trace.bins) // 2][1]

    @property
    def phase(self) -> str:
        site, memory = self.site, self._memory
        if self.level and self.level.method:
            return "triple" if site.kind == "triple" else self.level.method
        if not self.trace.bins:
            return "unknown"
        y_k = self.trace.bins[-1][1] - (memory.point_k or 0.0)
        if site.is_water or abs(y_k) > OUTSIDE_K:
            return "away" if abs(y_k) > site.expected_k else "settling"
        if memory.lowest_k is not None and y_k < -self._band_k / 4:
            return "recalescence" if y_k > 0.7 * memory.lowest_k else "supercool"
        if abs(y_k) <= self._doubt_k:
            return "settling"
        return "molten" if y_k > 0 else "solid"

    @property
    def _band_k(self) -> float:
        return max(BAND_K, 6 * self.trace.noise_k)

    @property
    def _doubt_k(self) -> float:
        """This close to the point, a reading does not say whether the metal is solid."""
        known = self.site.calibrated or self._memory.point_k is not None
        return self._band_k if known else self.site.possible_k

    def _step(self, t: float, y: float) -> Changes:
        level, memory = self.level, self._memory
        self.trace.add(t, y, level.level_k if level else y, level.since_s if level else t)
        above_k = y - (memory.point_k or 0.0)
        if above_k > self._doubt_k:
            memory.lowest_k = 0.0
        elif memory.lowest_k is not None:
            memory.lowest_k = min(memory.lowest_k, above_k) if above_k > -OUTSIDE_K else None
        changes = self._follow(level, t, y) if level else []
        level = self.level
        if self.finding and (not level or (level.left_s and level.method not in DIRECTION)):
            changes += self._search(t, y)
        return changes

    def _follow(self, level: Level, t: float, y: float) -> Changes:
        off_k = y - level.level_k
        back_k = level.band_k if level.rolled_off else -level.band_k
        if level.ran_out and level.way_out and off_k * level.run_off <= back_k:
            return self._close()  # it ran out, so whatever comes back is another plateau
        if abs(off_k) <= level.band_k:
            level.stay(t, y, self.trace.noise_k)
            if level.method == "mean" and t - level.since_s >= self.site.record_interval_s:
                return self._record(level, t)
            return self._review(level) if t >= level.review_s else []
        if level.left_s is None:
            level.leave(t)
        away_s = t - (level.left_s or t)
        if t >= level.review_s:
            level.review_s = t + _REVIEW_SHARE * away_s
            level.run_off = run_off(self.trace.curve(), level, for_good=False)
        return self._close() if away_s > (SHORTEST_S if level.ran_out else LONGEST_BREAK_S) else []

    def _search(self, t: float, y: float) -> Changes:
        memory, old = self._memory, self.level
        if abs(y - memory.dwell_k) > self._band_k:
            memory.dwell_k, memory.dwelt, memory.look_at = y, 0, 3
        memory.dwelt += 1
        if memory.dwelt < memory.look_at or abs(y) > self.site.possible_k:
            return []
        memory.look_at = (1 + _REVIEW_SHARE) * memory.dwelt + 1
        found = self._find_level(self.trace.curve(), t)
        if found is None:
            return []
        # The bottom of a dip is a level too, and so is a place where the thermometer is parked.
        if old and not found.way_out and (old.way_out or found.lasted_s < SHORTEST_S):
            return []
        changes = self._close(found.level_k)
        self.level = found
        return changes + self._review(found)

    def _find_level(self, curve: Curve, t: float) -> Level | None:
        """The present temperature, if it has lasted long beside the time it took to get there."""
        band_k, level_k = self._band_k, median(curve.y[-3:])
        off_k = abs(curve.y - level_k)
        outside, far = last_true(off_k > band_k), last_true(off_k > 5 * band_k)
        first = 0 if outside is None else outside + 1
        if curve.n[first:].sum() < FEWEST_READINGS:
            return None
        since_s = float(curve.first[first])
        knee_s = since_s - curve.t[0 if far is None else far + 1]
        later_k = median(curve.between((since_s + t) / 2, t, 1).y)
        if t - since_s < min(2.5 * knee_s, SHORTEST_S) or abs(later_k - level_k) > band_k / 4:
            return None
        entry = self._entry(curve, level_k, since_s)
        found = Level(level_k=level_k, band_k=band_k, since_s=since_s, last_s=t, entry=entry)
        if first >= FEWEST_READINGS:
            found.most_noise_k = 3 * curve.part(slice(first)).scatter()
        return found

    def _entry(self, curve: Curve, level_k: float, since_s: float, band_k: float = 0.0) -> Entry:
        molten = self._memory.after_melt and self._memory.lowest_k is not None
        band_k = max(self._band_k, band_k)
        return find_entry(curve, level_k, since_s, band_k, self.site, molten=molten)

    def _review(self, level: Level) -> Changes:
        """Look at the level as a whole: end it at a step, bring it up to date, and judge it."""
        age_s = level.last_s - level.since_s
        level.review_s = level.last_s + min(_REVIEW_SHARE * age_s, _LONGEST_REVIEW_S)
        curve, level.resolution_k = self.trace.curve(), self.trace.resolution_k
        if level.method not in DIRECTION and level.since_s > curve.t[0]:
            level.entry = self._entry(curve, level.level_k, level.since_s, level.band_k / 2)
        body, other = split(level, curve, self.site)
        if body is None or other is None:
            return self._judge(level, body, curve) if body else []
        since_s, other_k = float(other.first[0]), median(other.y)
        self.level = replace(level, level_k=other_k, since_s=since_s, method="", sagging_s=None)
        self.level.entry = Entry("move", since_s)
        level.last_s = level.left_s = float(body.last[-1])
        level.run_off, level.sagging_s = 0, None
        changes = self._judge(level, body, curve) + self._end(level, body, curve, other_k)
        self.trace.forget_before(since_s)
        return changes + self._review(self.level)

    def _judge(self, level: Level, body: Curve, curve: Curve) -> Changes:
        known = level.method
        level.update(shape := describe(level, body, curve))
        level.drift_k_per_s = body.between(body.t[0] + body.span_s / 2, math.inf, 3).slope()
        if known not in DIRECTION:  # a stable triple point may yet prove a melt or a freeze
            level.method = method_shown(level, shape, self.site, self._memory.point_k)
        return [Change("began", replace(level))] if level.method and not known else []

    def _record(self, level: Level, t: float) -> Changes:
        """End one period of a triple point that goes on, and begin the next."""
        level.left_s = t
        changes, self._memory.rival = self._close(), None
        self.level = replace(level, since_s=t, entry=Entry("move", t), method="mean", left_s=None)
        return [*changes, Change("began", replace(self.level))]

    def _close(self, next_k: float | None = None) -> Changes:
        """End the present level, if any. `next_k` is that of one which has followed it."""
        if not self.level:
            return []
        if self.level.left_s is not None:
            self.level.run_off = run_off(self.trace.curve(), self.level, for_good=True)
        changes = self._review(self.level)
        level, curve, self.level = self.level, self.trace.curve(), None
        if body := split(level, curve, self.site)[0]:
            return changes + self._end(level, body, curve, next_k)
        return [*changes, Change("abandoned", level)] if level.method else changes

    def _end(self, level: Level, body: Curve, curve: Curve, next_k: float | None) -> Changes:
        site, memory = self.site, self._memory
        shape, begun = describe(level, body, curve), bool(level.method)
        method, ambiguous = final_verdict(level, shape, site, memory.point_k)
        # A last stay at another temperature may have been too brief to be a level of its own.
        # The way there slows down, whereas a run-off gathers speed.
        late, cut_short = curve.between(body.last[-1] + SHORTEST_S / 5, level.last_s), False
        if len(late.t) > 1:
            step_k, took_s = abs(late.y[-1] - median(body.y[-5:])), late.t[-1] - body.t[-1]
            speed = abs(late.part(slice(len(late.t) // 2 - 1, None)).slope())
            stays = site.is_water or not (level.run_off or speed * took_s > step_k)
            cut_short = stays and step_k > SAME_K + 6 * shape.noise_k
        if site.declared:
            method, ambiguous = method or "mean", cut_short and method not in DIRECTION
        elif method not in DIRECTION and abs(level.level_k) <= site.expected_k:
            follows = level.entry.start_s - memory.rival_end_s < LONGEST_BREAK_S
            rivals = [memory.rival] if memory.rival and follows else []
            own = Rival(level.level_k, prepared=bool(rivals))
            next_k = float(late.y[-1]) if cut_short else next_k
            if next_k is not None and abs(next_k) <= site.expected_k:
                rivals.append(Rival(next_k, prepared=True))
            ambiguous = ambiguous or not all(own.beats(rival, site) for rival in rivals)
            if not is_furnace(shape):
                memory.rival, memory.rival_end_s = own, level.last_s
        if not method:
            return [Change("abandoned", level)] if begun else []
        level.method = method
        self.trace.forget_before(level.last_s)
        if method in DIRECTION and not ambiguous:
            self._memory = _Memory(point_k=level.level_k)
            if method == "melt" and level.ran_out:
                self._memory.after_melt, self._memory.lowest_k = True, 0.0
        unseen_s = (level.left_s or math.inf) - level.last_s
        end_seen = unseen_s <= max(_UNSEEN_SHARE * level.lasted_s, 3 * self.trace.pace_s)
        complete = level.left_s is not None if method == "mean" else level.ran_out and end_seen
        if method == "freeze" and level.entry.lowest_k is None and not (complete or site.declared):
            ambiguous = True  # with neither end seen, it may be any part of the plateau
        ended = Ended(level, body, shape, complete=complete, ambiguous=bool(ambiguous))
        return [ended] if begun else [Change("began", level), ended]
