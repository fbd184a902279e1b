"""What a level is. The weaker its way in, the more it has to show afterwards."""

from dataclasses import replace
from typing import NamedTuple

from daq.monitors.plateau.level import FURNACE_K, Level, Shape
from daq.monitors.plateau.model import SAME_K, SHORTEST_S, Site

_STEADY_K = 0.0001  # a cell's wander stays under this, and that of the best stirred baths does not
_STABLE_K_PER_S = 0.005 / 3600  # a triple point that drifts faster has not been reached
_SAME_METAL_K = 0.002  # a furnace does not come this close to the melt before it by chance
_STEEPEST_K = 0.01  # from 20 to 80 %: a steeper level may be a furnace that drifts
_WORSE = 2.5  # a plateau that has begun is taken back only if it is this much more restless
_AFTER_A_CORNER = 10  # halving times of the way in, by which it has shown that it stays
_AFTER_A_GLIDE = 40  # halving times, by which a slope is no longer the rest of the way in
_LONGEST_PAUSE_S = 3600.0  # of a furnace's programme, on its way to another temperature
_ICE_K, _ICE_WITHIN_K = -0.01, 0.002  # the ice point, as well as a good ice bath gives it
_ON_POINT_K = 0.001  # an SPRT that reads this close to the point is in the cell rather than a bath


class Rival(NamedTuple):
    """One of two levels, close in time, of which at most one is the cell."""

    level_k: float
    prepared: bool  # it followed another level, as a cell follows pre-cooling or pre-heating

    def beats(self, other: "Rival", site: Site) -> bool:
        """Whether it has more of a cell's marks, or else no quarrel with the other."""
        same = abs(self.level_k - other.level_k) <= SAME_K
        return same or self._marks(other, site) > other._marks(self, site)

    def _marks(self, other: "Rival", site: Site) -> int:
        # Ice, and the bath that keeps a mantle from melting, are both colder than a water cell.
        warmer = site.is_water and self.level_k > other.level_k
        return self.prepared + warmer + (site.calibrated and abs(self.level_k) < _ON_POINT_K)


def is_steady(shape: Shape) -> bool:
    return shape.wander_k <= _STEADY_K + 2 * shape.noise_k


def is_furnace(shape: Shape, allowance: float = 1.0) -> bool:
    """Whether it wanders, or overshoots as a controller does and metal cannot."""
    calm_k = FURNACE_K + 2 * shape.noise_k + min(shape.spread_k / 10, 2 * FURNACE_K)
    top_k = FURNACE_K + 6 * shape.noise_k + min(shape.spread_k, 5 * FURNACE_K)
    return shape.wander_k > allowance * calm_k or shape.overshoot_k > allowance * top_k


def method_shown(level: Level, shape: Shape, site: Site, last_k: float | None) -> str:
    """The method that a level has earned so far, if any. `last_k` is that of the one before."""
    if not (site.is_water or is_furnace(shape) or _goes_against(level, shape)):
        same = last_k is not None and abs(level.level_k - last_k) < _SAME_METAL_K + shape.spread_k
        if _is_freeze(level, shape, site, same):
            return "freeze"
        if _is_melt(level, shape, site, same):
            return "melt"
    drift = max(abs(shape.slope_k_per_s) - 2 * shape.u_slope_k_per_s, shape.u_slope_k_per_s)
    is_triple = (
        site.kind == "triple"
        and abs(level.level_k) <= site.expected_k
        and level.lasted_s >= SHORTEST_S
        and drift < _STABLE_K_PER_S
        and not is_furnace(shape._replace(overshoot_k=0.0))
        and (site.is_water or site.calibrated or level.entry.way != "glide")
    )
    return "mean" if is_triple else level.method


def final_verdict(level: Level, shape: Shape, site: Site, last_k: float | None) -> tuple[str, bool]:
    """With hindsight: the method, if the level gives a result, and whether that is ambiguous."""
    way, near, steady = level.entry.way, site.is_near(level.level_k), is_steady(shape)
    if level.method == "mean":
        if site.is_water:
            ice = site.calibrated and abs(level.level_k - _ICE_K) < _ICE_WITHIN_K
            return "mean", ice or not steady
        return "mean", not (near and steady) or way == "glide"
    if level.method and (is_furnace(shape, _WORSE) or _goes_against(level, shape)):
        return "", False
    sloping = shape.direction == level.way_out and shape.spread_k < _STEEPEST_K
    if level.method:
        # Without its end or a slope, a furnace that stops at the point looks much the same.
        sure = sloping and (level.method == "freeze" or way == "arrest")
        remelted = way == "recalescence" and shape.spread_k < FURNACE_K
        sure = sure or (level.method == "freeze" and steady and (remelted or not level.run_off))
        if level.ran_out:  # what it showed early on may have been chance
            sure = method_shown(replace(level, method=""), shape, site, last_k) == level.method
        # Gallium is so near the room that a thermometer which is taken out seems to sink.
        if level.method == "melt" and not sure:
            return "" if level.run_off < 0 and site.kind != "melt" else "mean", True
        return level.method, not sure
    if is_furnace(shape) or level.lasted_s < SHORTEST_S or shape.spread_k > _STEEPEST_K:
        return "", False
    possible = near or not site.calibrated
    ran_out = level.run_off != 0 and level.run_off == (shape.direction or level.way_out)
    if way in ("arrest", "cooling"):
        withdrawn = near and level.left_s is not None and not level.run_off
        possible = sloping or withdrawn or (ran_out and level.lasted_s > _LONGEST_PAUSE_S)
    elif way in ("glide", "unseen"):
        possible = ran_out and _outlasted(level, _AFTER_A_GLIDE)
    return "mean" if possible else "", True


def _is_freeze(level: Level, shape: Shape, site: Site, as_before: bool) -> bool:
    """A freeze is valued at its start, so that must have been seen. Then three signs prove it."""
    entry = level.entry
    signs = (
        entry.way == "recalescence",
        entry.supercool_s is not None,
        site.is_near(level.level_k),
        shape.direction < 0 and shape.spread_k < _STEEPEST_K,
        level.run_off < 0 and (level.rolled_off or entry.way == "recalescence"),
        level.run_off < 0 and level.rolled_off,
    )
    shown = entry.suggests == "freeze" and (as_before or sum(signs) >= 3)
    return shown and _outlasted(level, _AFTER_A_CORNER)


def _is_melt(level: Level, shape: Shape, site: Site, as_before: bool) -> bool:
    """A melt is valued at its end, so its slope and run-off can stand in for its start."""
    near, ran_out = site.is_near(level.level_k), level.run_off > 0
    rising = shape.direction > 0 and _outlasted(level, _AFTER_A_GLIDE)
    if level.entry.way == "arrest":
        pure = site.kind == "triple" and is_steady(shape) and ran_out
        return _outlasted(level, _AFTER_A_CORNER) and (near or rising or pure or as_before)
    heated = level.entry.way == "glide" and level.entry.from_below
    shown = rising and shape.spread_k < _STEEPEST_K and near + ran_out + heated >= 2
    leapt = level.entry.way == "leap" and level.entry.from_below and near
    return shown or ((as_before or leapt) and ran_out and not shape.steepens)


def _outlasted(level: Level, halvings: float) -> bool:
    return level.lasted_s > halvings * level.entry.halving_s


def _goes_against(level: Level, shape: Shape) -> bool:
    """Whether a freeze rises, or a melt falls, by more than wander would take it."""
    against = -level.way_out * shape.slope_k_per_s > 3 * shape.u_slope_k_per_s
    return against and shape.spread_k > FURNACE_K
