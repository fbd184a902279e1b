"""The value of a plateau, by the convention for its kind (CCT/08-19, sections 2.3 and 5.3).

F is the liquid fraction, taken to change in proportion to time.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.blend import Value, blend
from daq.monitors.plateau.shape import middle_of, scatter, slope, solve
from daq.monitors.plateau.trace import Curve, Mask
from daq.thermometry.real import Array

_FEWEST_BINS = 6


class Survey(NamedTuple):
    """The middle of a plateau, from 20 to 80 % of its time."""

    slope_k_per_s: float | None = None
    range_k: float | None = None
    liquidus_k: float | None = None  # of the line in 1/F, at 1/F = 1
    per_inverse_f_k: float | None = None


def freeze_value(body: Curve, nucleation_s: float, end_s: float, start_seen: bool) -> Value:
    """The maximum of the smoothed curve."""
    low_k, top_k = np.quantile(body.y[body.quantiles(np.linspace(0, 0.5, 41))], [0.25, 0.75])
    plausible = body.y <= top_k + 2 * (top_k - low_k) + 8 * scatter(body)
    body = body.part(plausible) if plausible.sum() >= _FEWEST_BINS else body
    body = _at_least(body, np.maximum.accumulate(body.y >= top_k - 8 * scatter(body)))
    for share in (0.7, 0.45, 0.25, 0.12):
        early = _at_least(body, body.t <= body.t[0] + share * (end_s - body.t[0]))
        x = (early.t - nucleation_s) / (end_s - nucleation_s)
        inverse_f = 1 / (1.001 - x)
        trends = [[], [inverse_f], [x], [x, inverse_f], [x, x * x, inverse_f], [1 / (1.08 - x)]]
        fit = blend(early, trends, runs_off=False, at_maximum=True)
        if fit.adequate:
            break
    # What froze before the maximum has already lowered it. That is not corrected, so it counts.
    peak = int(np.argmax(fit.curve))
    after = slice(peak, max(peak + 2, int(np.searchsorted(x, x[peak] + 0.2))))
    before = x[peak] + (not start_seen)  # then it may have lasted as long again
    fall_k = np.ptp(fit.curve[after]) / (np.ptp(x[after]) or 1.0) * before
    return fit.value.widened(float(fall_k) / math.sqrt(3))


def melt_value(body: Curve, start_s: float, end_s: float, complete: bool) -> Value:
    """The body of the melt, carried on to where the last solid goes."""
    span_s = end_s - start_s
    # The run-off is fitted where it is small, and left out where it is not.
    early, late = body.y[body.quantiles(np.array([0.3, 0.8]))]
    ceiling_k = late + max(late - early, 0.0) + 10 * scatter(body)
    body = _at_least(body, (body.t >= start_s + span_s / 4) & (body.y <= ceiling_k))
    unknown_s = span_s  # of a melt cut short, 1/F allows at most its rate for as long again
    if complete:
        # The last solid went between the start of the run-off and the edge of the band.
        unknown_s = end_s - float(body.last[-1])
        span_s -= unknown_s / 2
        unknown_s += middle_of(np.diff(body.t) / body.n[1:])
    tried = []
    for low, high in ((0.0, 1.0), (0.5, 1.0), (0.0, 0.85), (0.0, 0.7)):
        elapsed_s = body.t - start_s
        middle = _at_least(body, (elapsed_s >= low * span_s) & (elapsed_s <= high * span_s))
        f = np.append((middle.t - start_s) / span_s, 1.0).clip(0.05)
        # Some of the metal may have melted before the start, so F has more than one origin.
        trends: list[list[Array]] = [[], [f], [1 / f], [1 / (f + 0.04)], [np.log(f)]]
        trends += [[f, 1 / f], [f, f * f], [f, 1 / f, 1 / (f * f)]]
        tried.append((blend(middle, trends, runs_off=True, at_maximum=False), middle))
        if tried[-1][0].adequate:
            break
    fit, middle = min(tried, key=lambda each: (not each[0].adequate, each[0].value.u_k))
    mid = (len(middle.t) - 1) // 2
    rate = abs(fit.value.y_k - fit.curve[mid]) / (end_s - middle.t[mid])
    return fit.value.widened(float(rate * unknown_s) / math.sqrt(3))


def triple_value(body: Curve) -> Value:
    """The mean, once the thermometer has settled."""
    first, last = body.quantiles(np.array([0.2, 0.8]))
    middle = body.part(slice(first, last + 1))
    body = _at_least(body, abs(body.y - middle.median()) <= 6 * scatter(body) + np.ptp(middle.y))
    # The last few per cent may hold the start of whatever ended it.
    body = _at_least(body, body.t <= body.t[-1] - 0.03 * np.ptp(body.t))
    x = np.append((body.t - body.n @ body.t / body.n.sum()) / np.ptp(body.t), 0.0)
    fit = blend(body, [[], [x]], runs_off=False, at_maximum=False)
    # If it drifts, the point itself may lie anywhere along the way.
    return fit.value.widened(float(np.ptp(fit.curve[len(body.t) // 2 :])) / math.sqrt(3))


def survey(body: Curve, start_s: float, end_s: float, method: str) -> Survey:
    span_s = end_s - start_s
    middle = body.between(start_s + 0.2 * span_s, start_s + 0.8 * span_s)
    if len(middle.t) < 3:
        return Survey()
    x = (middle.t - start_s) / span_s
    # The range is that of a smooth curve, or it would measure the noise.
    powers = [(x - 0.5) ** power for power in range(1, min(4, len(x) // 8 + 1) + 1)]
    smooth = middle.y - solve(middle, *powers)[1] / np.sqrt(middle.n)
    found = Survey(slope(middle), float(np.ptp(smooth)))
    if method == "mean":
        return found
    inverse_f = 1 / (1 - x if method == "freeze" else x)
    liquidus_k, per_inverse_f_k = solve(middle, inverse_f - 1)[0].tolist()
    return found._replace(liquidus_k=liquidus_k, per_inverse_f_k=per_inverse_f_k)


def _at_least(body: Curve, wanted: Mask) -> Curve:
    """From the first wanted bin to the last, with as many neighbours as a fit needs."""
    found = np.flatnonzero(wanted)
    start, stop = (found[0], found[-1] + 1) if found.size else (0, 0)
    stop = min(max(stop, start + _FEWEST_BINS), len(wanted))
    return body.part(slice(max(min(start, stop - _FEWEST_BINS), 0), stop))
