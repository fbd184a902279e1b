"""How the temperature came to a level: what tells latent heat from a furnace that settles.

A furnace slows down in proportion to the distance left, so each halving of that distance takes
the same time. Metal that starts to melt stops it at full speed. Metal that starts to freeze
comes back from below faster than it went down.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.trace import Curve

DEEPEST_SUPERCOOL_K = 30.0  # any further down, the thermometer was out of the cell
_HALVINGS = 9  # of the distance to the level, from 5 K to half a band of 20 mK
_SLOWEST_RECALESCENCE_S = 150.0
_SHORTEST_HIDDEN_SUPERCOOL_S = 45.0


class Entry(NamedTuple):
    kind: str = ""  # "melt" or "freeze", as far as the entry allows either
    sharp: bool = False  # no furnace does this
    start_s: float = 0.0
    pace_s: float = 0.0  # the time scale of the entry, beside which a plateau is long
    supercool_s: float | None = None  # when the melt cooled through the level
    nucleation_s: float | None = None
    lowest_k: float | None = None


def crossing(curve: Curve, i: int, y_k: float) -> float:
    """When the line from bin `i` to the next one passes `y_k`."""
    (t0, t1), (y0, y1) = curve.t[i : i + 2], curve.y[i : i + 2]
    return float(t0 + (t1 - t0) * np.clip((y_k - y0) / ((y1 - y0) or 1.0), 0, 1))


def last_true(which: np.ndarray) -> int | None:
    found = np.flatnonzero(which)
    return int(found[-1]) if found.size else None


def find_entry(
    curve: Curve, level_k: float, since_s: float, band_k: float, noise_k: float, time_scale: float
) -> Entry:
    """Judge what led to the level that has been held since `since_s`."""
    curve = curve._replace(y=curve.y - level_k)
    before = last_true((curve.t <= since_s) & (abs(curve.y) > band_k))
    if before is None:
        return Entry(start_s=since_s)
    freeze = _recalescence(curve, before, band_k, noise_k, time_scale)
    if freeze:
        lowest_k = freeze.lowest_k
        freeze = freeze._replace(lowest_k=None if lowest_k is None else lowest_k + level_k)
    if freeze and (freeze.sharp or curve.y[before] > 0):
        return freeze
    if curve.y[before] < 0:
        sharp, knee_s = _arrest(curve.part(slice(before + 2)), band_k)
        if sharp or not freeze:
            return Entry("melt", sharp, float(curve.first[before + 1]), knee_s)
        return freeze
    start_s = float(curve.first[before + 1])
    unseen_s = start_s - curve.last[before]
    sharp, knee_s = _arrest(curve._replace(y=-curve.y).part(slice(before + 2)), band_k)
    if sharp and unseen_s > _SHORTEST_HIDDEN_SUPERCOOL_S * time_scale:
        return Entry("freeze", False, start_s, knee_s, nucleation_s=start_s - float(unseen_s) / 2)
    return Entry(start_s=start_s)


def _arrest(rise: Curve, band_k: float) -> tuple[bool, float]:
    """Whether a rise to zero stops short, and how long its last stretch took."""
    depth = np.log2(np.maximum(-rise.y, band_k / 4) / band_k)
    # Logarithms make the interpolation exact for a furnace, however sparse the readings are.
    logarithmic = rise._replace(y=depth)
    times_s = []
    for halving in range(_HALVINGS):
        if (i := last_true(depth[:-1] > halving)) is None:
            break
        times_s.append(crossing(logarithmic, i, halving))
    halvings_s = np.maximum(-np.diff(times_s), 1e-9)
    fastest, quickest_s, sharp = 0.0, math.inf, False
    for halving, took_s in enumerate(halvings_s):
        speed = 2**halving / took_s
        # Slower further out means an earlier set-point, unless melting has begun to brake it.
        if speed < 0.7 * fastest:
            break
        fastest, quickest_s = max(fastest, speed), min(quickest_s, took_s)
        sharp = sharp or took_s > 3.5 * quickest_s
    return bool(sharp), float(halvings_s[:2].sum())


def _recalescence(
    curve: Curve, before: int, band_k: float, noise_k: float, time_scale: float
) -> Entry | None:
    """The first dip below zero since the metal was last above it."""
    y, t = curve.y, curve.t
    least_k = max(0.003, 6 * noise_k)
    molten = last_true(y[: before + 1] > band_k) or 0
    below = np.flatnonzero(y[molten:] < -least_k) + molten
    if not below.size or below[0] == 0:
        return None
    down = int(below[0])
    recovered = np.flatnonzero(y[down:] > np.minimum.accumulate(y[down:]) / 4)
    if not recovered.size:
        return None
    up = down + int(recovered[0])
    bottom = down + int(np.argmin(y[down:up]))
    depth_k = -float(y[bottom])

    def passing(y_k: float, until: int) -> float:
        i = last_true(y[:until] > y_k)
        return float(t[0]) if i is None else crossing(curve, i, y_k)

    through_s = passing(-least_k, down)
    down_s = float(t[bottom]) - passing(0.0, down)
    lingered_s = through_s - passing(band_k, down)
    if lingered_s > max(passing(band_k, down) - passing(5 * band_k, down), down_s / 2):
        return None  # it had come to rest before it dipped
    approach_s = t[bottom] - passing(min(2.0, 0.8 * y[:down].max()), down)
    deep = bottom + (last_true(y[bottom:up] < -0.75 * depth_k) or 0)
    rise_s = crossing(curve, up - 1, -depth_k / 4) - crossing(curve, deep, -0.75 * depth_k)
    rise_s = rise_s if up - deep > 1 else min(rise_s, _SLOWEST_RECALESCENCE_S * time_scale)
    if rise_s > 4 * _SLOWEST_RECALESCENCE_S * time_scale:
        return None
    quick = rise_s <= min(_SLOWEST_RECALESCENCE_S * time_scale, max(down_s, 0.12 * approach_s))
    seen = depth_k < DEEPEST_SUPERCOOL_K
    arrived = up + int(np.argmax(y[up:] > -band_k))
    return Entry(
        kind="freeze",
        sharp=bool(quick and seen),
        start_s=float(curve.first[arrived]),
        pace_s=rise_s,
        supercool_s=through_s,
        nucleation_s=float(t[bottom if seen else deep]),
        lowest_k=-depth_k if seen else None,
    )
