"""How the temperature came to a level."""

import math
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.model import LONGEST_BREAK_S, SHORTEST_S, Site
from daq.monitors.plateau.trace import Curve, last_true
from daq.thermometry.real import Array

OUTSIDE_K = 30.0  # no furnace is set this far from its point, so the thermometer is out of it
_MOVED_K_PER_S = 0.25  # a tin cell that is lifted out cools more slowly, a bare thermometer faster
THERMOMETER_S = 45.0  # a moved thermometer halves its distance in less, a furnace in more
SPARSE_S = 90.0  # readings this far apart do not show the difference
_RECALESCENCE_S = 75.0  # a furnace takes longer to win back the middle half of an undershoot
_RESTING_S = 900.0  # a melt that is being supercooled does not hold still for so long
_SHALLOWEST_K = 0.008  # a shallower dip may be a furnace's wander
_BEYOND = 3.0  # times the distance left; a controller with two lags seems to head for up to 1.5
# Other metals supercool by half of 3 K at most. In a deeper dip the thermometer was out.
_DEEPEST_K = dict.fromkeys(("Sn", "Hg", "Ga"), OUTSIDE_K)


class Entry(NamedTuple):
    """The way in: one of these.

    "recalescence": cooled through the level, and turned back as no furnace can.
    "cooling": cooled into or through it, with the turn unseen or slow.
    "arrest": heated, and stopped short.
    "glide", "move": heading for the level itself, at a furnace's pace or a thermometer's.
    "leap": from nearby between two readings, so it may have been any of the above.
    "unseen": the record begins on the level.
    """

    way: str
    start_s: float  # of the level
    halving_s: float = 0.0  # how long the last of the way took to halve its distance
    from_below: bool = False
    supercool_s: float | None = None  # when the melt cooled through the level
    nucleation_s: float | None = None
    lowest_k: float | None = None

    @property
    def suggests(self) -> str:
        return {"recalescence": "freeze", "cooling": "freeze", "arrest": "melt"}.get(self.way, "")


def find_entry(
    curve: Curve, level_k: float, since_s: float, band_k: float, site: Site, *, molten: bool
) -> Entry:
    """Judge what led to a level that has been held `since_s`. `molten`: a melt was seen to end."""
    curve = curve._replace(y=curve.y - level_k)
    t, y = curve.t, curve.y
    outside = abs(y) > band_k
    before = last_true(outside[: np.argmax(~outside & (t >= since_s))])
    if before is None or curve.first[before + 1] - curve.last[before] > LONGEST_BREAK_S:
        return Entry("unseen", since_s)
    start_s, from_below = float(curve.first[before + 1]), bool(y[before] < 0)
    # Logarithms make this exact for a thermometer or a furnace, however sparse the readings are.
    halvings = np.log2(np.maximum(abs(y[: before + 2]), band_k / 100) / band_k)
    passed_s = np.interp([0, 2], _envelope(halvings)[::-1], t[: before + 2][::-1])
    halving_s = float(passed_s[0] - passed_s[1]) / 2
    entry = Entry("move" if halving_s < THERMOMETER_S else "glide", start_s, halving_s, from_below)
    if site.is_water:
        return entry
    # The thermometer may have been parked in between, so the last way down is not the only one.
    for above in np.flatnonzero((y[: before + 1] > band_k) & (y[1 : before + 2] <= band_k))[::-1]:
        if freeze := _supercool(curve, int(above), start_s, band_k, site, molten):
            return freeze._replace(lowest_k=freeze.lowest_k and freeze.lowest_k + level_k)
        arrived = not outside[above + 1] and start_s - t[above] < LONGEST_BREAK_S
        if arrived and _is_stopped(t[: above + 2], y[: above + 2]):
            return entry._replace(way="cooling", nucleation_s=float(t[above]))
    if from_below and _is_stopped(t[: before + 2], y[: before + 2]):
        return entry._replace(way="arrest")
    nearby = abs(curve.between(start_s - LONGEST_BREAK_S, start_s, 1).y).max() < OUTSIDE_K
    if entry.way == "move" and start_s - t[before] > SPARSE_S and nearby:
        return entry._replace(way="cooling" if molten else "leap", nucleation_s=float(t[before]))
    return entry


def _envelope(distance: Array) -> Array:
    """The greatest distance still to come, which never grows."""
    return np.maximum.accumulate(distance[::-1])[::-1]


def _is_stopped(t: Array, y: Array) -> bool:
    """Whether an approach, whose last bin is the first on the level, was heading beyond that.

    Three equal steps of time give three falls in distance, whose ratio says where a settling
    furnace would end up (Aitken's extrapolation). A step is the time for the distance to shrink
    2.5 times, or the time between two readings if that is longer.
    """
    distance = _envelope(y * np.sign(y[-2]))
    leapt = distance[-1] < distance[-2] / 10 and t[-1] - t[-2] > THERMOMETER_S / 2
    if len(t) > 3 and leapt:  # no furnace settles in one step, so two falls will do
        first, second = -np.diff(distance[-4:-1])
        if first / 3 < second < min(3 * first, 10 * distance[-2], _MOVED_K_PER_S * (t[-2] - t[-3])):
            return True
    t, distance = t[:-1], distance[:-1]
    shrinking_s = t - np.interp(2.5 * distance, distance[::-1], t[::-1])
    step_s = np.maximum(shrinking_s, np.diff(t, prepend=t[0] - 1))
    falls = -np.diff([np.interp(t - back * step_s, t, distance) for back in (3, 2, 1, 0)], axis=0)
    ratios = falls[1:] / np.maximum(falls[:-1], 1e-12)
    ratio = ratios.min(axis=0)
    beyond = falls[2] * ratio > _BEYOND * distance * (1 - ratio)
    under_way = (ratios.max(axis=0) < 2) & (falls[2] < _MOVED_K_PER_S * step_s)
    abrupt = (shrinking_s < SHORTEST_S) & (t[-1] - t < LONGEST_BREAK_S)
    return bool(np.any(beyond & under_way & abrupt))


def _supercool(
    curve: Curve, above: int, start_s: float, band_k: float, site: Site, molten: bool
) -> Entry | None:
    """The dip below zero that follows bin `above`, if it is a supercool that led to the level."""
    t, y = curve.t, curve.y
    least_k = max(_SHALLOWEST_K, band_k / 3)
    down = above + int(np.argmax(y[above:] < -least_k))
    # After a spike on the way down, it would go on falling.
    stays = np.r_[y[down + 2 :], y[-2:]][: len(y) - down] > y[down:] - least_k
    up = down + int(np.argmax(stays & (y[down:] > np.minimum.accumulate(y[down:]) / 4)))
    if down == above or up == down:
        return None
    # A cell was on its way down already, and neither jumps through the level nor rests there.
    step_s = max(t[above + 1] - t[above], t[down - 1] - t[above + 1])
    heading = np.interp(t[above] - step_s, t, y) > y[above] * 4 / 3
    heading = heading or (above == 0 and not site.declared)  # a visit often begins in a furnace
    jumped = y[above] - y[above + 1] > _MOVED_K_PER_S * (t[above + 1] - t[above])
    if jumped or not (heading or molten) or t[down - 1] - t[above + 1] > SHORTEST_S:
        return None
    dip_t, dip_y = t[down:up], y[down:up]
    change_k = abs(dip_y - np.interp(dip_t - _RESTING_S, dip_t, dip_y, left=math.inf))
    if np.any(change_k < abs(dip_y) / 100):
        return None  # it rested below the point, as in a bath or a preheating furnace
    bottom = down + int(np.argmin(y[down:up]))
    depth_k = -float(y[bottom])

    def passing(share: float, until: int, sign: int = 1) -> float:
        """When it last fell, or rose, through this share of the depth before bin `until`."""
        i = last_true(sign * (y[:until] + share * depth_k) > 0) or 0
        part = (-share * depth_k - y[i]) / (y[i + 1] - y[i] or 1.0)
        return float(t[i] + (t[i + 1] - t[i]) * np.clip(part, 0, 1))

    deep_s, turned_s = passing(0.75, bottom), passing(0.75, up, -1)
    fall_s, rise_s = deep_s - passing(0.25, bottom), passing(0.25, up, -1) - turned_s
    resolved = turned_s < t[up - 1]
    rise_s = rise_s if resolved else min(rise_s, _RECALESCENCE_S)
    seen = heading and depth_k < _DEEPEST_K.get(site.fixed_point, 3.0)
    nucleation_s = float(t[bottom]) if seen else passing(0.0, down)
    away_s = start_s - (turned_s if seen else nucleation_s)
    if rise_s > SHORTEST_S or away_s > LONGEST_BREAK_S:
        return None
    # A ramp down and a decay up spend this long in the deepest quarter. A furnace rounds the turn.
    cusp_s = fall_s / 2 + rise_s * math.log(4 / 3) / math.log(3)
    sharp = rise_s <= _RECALESCENCE_S or turned_s - deep_s < 1.3 * cusp_s
    return Entry(
        way="recalescence" if sharp and seen else "cooling",
        start_s=float(curve.first[up + np.argmax(y[up:] > -band_k)]),
        halving_s=rise_s / math.log2(3),
        supercool_s=passing(least_k / depth_k, down),
        nucleation_s=nucleation_s,
        lowest_k=-depth_k if seen else None,
    )
