"""How the temperature came to a level: what tells latent heat from a furnace that settles.

A furnace slows down in proportion to the distance left, so each halving of that distance takes
the same time. Metal that starts to melt stops it at full speed. Metal that starts to freeze
comes back from below faster than it went down.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.trace import Curve, last_true

DEEPEST_SUPERCOOL_K = 30.0  # any further down, the thermometer was out of the cell
_HALVINGS = [step / 2 for step in range(17)]  # of the distance, between a band of 20 mK and 5 K
SHALLOWEST_K = 0.008  # any less could be a furnace's wander
_KNEES_TO_SETTLE = 7  # ten time constants
# The time in the deepest quarter of a dip over that in its middle half, for a ramp and a decay.
_LINE_TO_CUSP, _DECAY_FROM_CUSP = 0.5, math.log(4 / 3) / math.log(3)

# Each of these times is multiplied by the cell's time_scale.
_SLOWEST_ARREST_S = 150.0  # to halve a distance
_SLOWEST_RECALESCENCE_S = 75.0  # from three quarters of the supercool to one quarter
_QUICKEST_FURNACE_S = 40.0  # likewise
_LATELY_S = 900.0
_SHORTEST_MOLTEN_S = 1800.0  # where no melt was seen


class Scales(NamedTuple):
    band_k: float
    noise_k: float
    room_k: float  # how far the point is from room temperature
    time: float  # the cell's time_scale
    sparse: bool  # a whole recalescence fits between two readings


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


def find_entry(curve: Curve, level_k: float, since_s: float, scales: Scales) -> Entry:
    """Judge what led to the level that has been held since `since_s`."""
    y = curve.y - level_k
    # A median of three takes out spikes, and leaves a rise or a fall as it is.
    smooth = curve._replace(y=np.r_[y[0], np.sort([y[:-2], y[1:-1], y[2:]], axis=0)[1], y[-1]])
    inside = abs(smooth.y) <= scales.band_k
    before = last_true(~inside[: np.argmax(inside & (curve.t >= since_s))])
    if before is None:
        return Entry()
    molten = last_true(smooth.y[: before + 1] > scales.band_k)
    freeze = _recalescence(curve._replace(y=y), molten or 0, scales)
    if freeze and freeze.lowest_k is not None:
        freeze = freeze._replace(lowest_k=freeze.lowest_k + level_k)
    if freeze and (freeze.sharp or molten == before):
        return freeze

    start_s = float(curve.first[before + 1])
    if molten == before:
        # A shallow supercool can pass between two readings, or be lost in the sensor's lag.
        sharp, knee_s = _arrest(smooth._replace(y=-smooth.y).part(slice(before + 2)), scales)
        settled_s = start_s + _KNEES_TO_SETTLE * knee_s
        return Entry("freeze", False, settled_s, knee_s, nucleation_s=start_s) if sharp else Entry()
    sharp, knee_s = _arrest(smooth.part(slice(molten, before + 2)), scales)
    if freeze and (molten is not None or not sharp):
        cornered = sharp and knee_s < _QUICKEST_FURNACE_S * scales.time
        return freeze._replace(
            sharp=cornered and freeze.lowest_k is not None and molten is not None
        )
    return Entry("melt", sharp, start_s, knee_s) if knee_s else Entry()


def _arrest(rise: Curve, scales: Scales) -> tuple[bool, float]:
    """Whether a rise to zero stops short, and how long it took from four bands to one."""
    band_k, floor_k = scales.band_k, max(0.001, 3 * scales.noise_k)
    # Logarithms make the interpolation exact for a furnace, however sparse the readings are.
    logarithmic = rise._replace(y=np.log2(np.maximum(-rise.y, floor_k) / band_k))
    times_s = []
    for halving in _HALVINGS:
        if (i := last_true(logarithmic.y[:-1] > halving)) is None:
            break
        times_s.append((crossing(logarithmic, i, halving), crossing(rise, i, -band_k * 2**halving)))
    if len(times_s) < 5:
        return False, 0.0
    steps_s = np.maximum(-2 * np.diff(times_s, axis=0), 1e-9)  # for a whole halving, at that rate
    fastest, quickest_s, sharp = 0.0, math.inf, False
    for halving, (took_s, straight_s) in zip(_HALVINGS, steps_s, strict=False):
        speed = 2**halving / straight_s
        if speed < 0.3 * fastest:
            break  # slower further out: that was the way to an earlier set-point
        if speed > 0.7 * fastest:
            fastest, quickest_s = max(fastest, speed), min(quickest_s, took_s)
            sharp = sharp or took_s > 3.5 * quickest_s
    if scales.sparse and quickest_s < _QUICKEST_FURNACE_S * scales.time:
        # The corner fell between readings, but only a moved thermometer is as quick as this.
        lately = rise.between(rise.t[-1] - _LATELY_S * scales.time, rise.t[-2])
        distance_k = abs(lately.y)
        sharp = sharp or bool(np.all((distance_k > band_k) & (distance_k < 0.6 * scales.room_k)))
    sharp = sharp and quickest_s < _SLOWEST_ARREST_S * scales.time
    return bool(sharp), times_s[0][0] - times_s[4][0]


def _recalescence(curve: Curve, molten: int, scales: Scales) -> Entry | None:
    """The first dip below zero after bin `molten`, the last one above it."""
    y, t = curve.y.copy(), curve.t
    y[molten + 1 :] = y[molten + 1 :].clip(max=scales.band_k)  # anything higher is a spike
    curve = curve._replace(y=y)
    band_k, least_k = scales.band_k, max(0.003, 6 * scales.noise_k)
    slowest_s = _SLOWEST_RECALESCENCE_S * scales.time
    below = np.flatnonzero(y[molten:] < -least_k) + molten
    if not below.size or below[0] == 0:
        return None
    down = int(below[0])
    risen = last_true(y[:molten] < -least_k)
    if risen is not None and y[risen:down].max() < 5 * band_k:
        return None  # one more swing of a controller
    # After a spike on the way down, it would go on falling.
    stays = np.r_[y[down + 2 :], y[-2:]][: len(y) - down] > y[down:] - least_k
    recovered = np.flatnonzero(stays & (y[down:] > np.minimum.accumulate(y[down:]) / 4))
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
    lingered_s = through_s - passing(band_k, down) - (curve.first[down] - curve.last[down - 1])
    if lingered_s > max(passing(band_k, down) - passing(5 * band_k, down), down_s / 8):
        return None  # it had come to rest before it dipped
    approach_s = t[bottom] - passing(min(2.0, 0.8 * y[:down].max()), down)
    deep = bottom + (last_true(y[bottom:up] < -0.75 * depth_k) or 0)
    rise_s = crossing(curve, up - 1, -depth_k / 4) - crossing(curve, deep, -0.75 * depth_k)
    rise_s = rise_s if up - deep > 1 else min(rise_s, slowest_s)
    if rise_s > 4 * slowest_s:
        return None
    allowed_s = max(
        down_s, 0.12 * approach_s, min(_QUICKEST_FURNACE_S * scales.time, 3 * approach_s)
    )
    # Even a slow recalescence turns at full speed, where a furnace has to round the corner.
    turn_s = crossing(curve, deep, -0.75 * depth_k) - passing(-0.75 * depth_k, bottom)
    fall_s = passing(-0.75 * depth_k, bottom) - passing(-depth_k / 4, bottom)
    cusp = up - deep > 1 and turn_s < 1.3 * (_LINE_TO_CUSP * fall_s + _DECAY_FROM_CUSP * rise_s)
    quick = cusp or rise_s <= min(slowest_s, allowed_s)
    # A rise through the level a moment ago, with no melt, is the sign of an empty furnace.
    swung = risen is not None and through_s - t[risen] < _SHORTEST_MOLTEN_S * scales.time
    seen = depth_k < DEEPEST_SUPERCOOL_K
    arrived = up + int(np.argmax(y[up:] > -band_k))
    return Entry(
        kind="freeze",
        sharp=bool(quick and seen and depth_k > SHALLOWEST_K and not swung),
        start_s=float(curve.first[arrived]),
        pace_s=rise_s,
        supercool_s=through_s,
        nucleation_s=float(t[bottom if seen else deep]),
        lowest_k=-depth_k if seen else None,
    )
