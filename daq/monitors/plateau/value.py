"""The value of a plateau, by the convention for its kind (CCT/08-19, sections 2.3 and 5.3).

F is the liquid fraction, taken to change in proportion to time.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.blend import Value, blend
from daq.monitors.plateau.shape import middle_of, scatter, slope, solve
from daq.monitors.plateau.trace import Curve, Mask, last_true
from daq.thermometry.real import Array

_FEWEST_BINS = 6


class Survey(NamedTuple):
    """The middle of a plateau, from 20 to 80 % of its time."""

    slope_k_per_s: float | None = None
    range_k: float | None = None
    liquidus_k: float | None = None  # of the line in 1/F, at 1/F = 1
    per_inverse_f_k: float | None = None


def freeze_value(body: Curve, nucleation_s: float, end_s: float) -> Value:
    """The maximum of the smoothed curve."""
    top_k = np.quantile(body.y[body.quantiles(np.linspace(0, 0.5, 41))], 0.75)
    body = _at_least(body, np.maximum.accumulate(body.y >= top_k - 25 * scatter(body)))
    for share in (0.7, 0.45, 0.25, 0.12):
        early = _at_least(body, body.t <= body.t[0] + share * (end_s - body.t[0]))
        x = (early.t - nucleation_s) / (end_s - nucleation_s)
        inverse_f = 1 / (1.001 - x)
        trends = [[], [inverse_f], [x], [x, inverse_f], [x, x * x, inverse_f]]
        fit = blend(early, trends, settling=True, at_maximum=True)
        if fit.adequate:
            break
    # What froze before the maximum has already lowered it. That is not corrected, so it counts.
    peak = int(np.argmax(fit.curve))
    after = slice(peak, max(peak + 2, int(np.searchsorted(x, x[peak] + 0.2))))
    fall_k = np.ptp(fit.curve[after]) / (np.ptp(x[after]) or 1.0) * x[peak]
    return fit.value.widened(float(fall_k) / math.sqrt(3))


def melt_value(body: Curve, start_s: float, end_s: float, complete: bool) -> tuple[Value, float]:
    """The middle of the melt, carried on to where the last solid goes; and when that is."""
    left_s = end_s
    value, middle, rate = _extrapolate(body, start_s, end_s, complete)
    run_off_k = value.y_k + max(5 * scatter(middle), rate * (end_s - start_s) / 2)
    last = last_true(body.y <= run_off_k)
    if complete and last is not None and middle.t[-1] < body.last[last] < end_s:
        end_s = float(body.last[last])
        value, _, rate = _extrapolate(body, start_s, end_s, complete)
    # The end lies somewhere in the run-off. Of a melt cut short, 1/F allows at most rate x time.
    pace_s = middle_of(np.diff(body.t) / body.n[1:])
    unknown_s = left_s - end_s + pace_s if complete else end_s - start_s
    return value.widened(rate * unknown_s / math.sqrt(3)), end_s


def triple_value(body: Curve) -> Value:
    """The mean, once the thermometer has settled."""
    first, last = body.quantiles(np.array([0.2, 0.8]))
    middle = body.part(slice(first, last + 1))
    body = _at_least(body, abs(body.y - middle.median()) <= 6 * scatter(body) + np.ptp(middle.y))
    # The last few per cent may hold the start of whatever ended it.
    body = _at_least(body, body.t <= body.t[-1] - 0.03 * np.ptp(body.t))
    x = np.append((body.t - body.n @ body.t / body.n.sum()) / np.ptp(body.t), 0.0)
    fit = blend(body, [[], [x]], settling=True, at_maximum=False)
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


def _extrapolate(
    body: Curve, start_s: float, end_s: float, complete: bool
) -> tuple[Value, Curve, float]:
    """A melt's value at `end_s`, the bins that gave it, and its rate of rise there."""
    span_s = end_s - start_s
    for share in (0.95, 0.85, 0.7) if complete else (1.0,):
        f = (body.t - start_s) / span_s
        middle = _at_least(body, (f >= 0.25) & (f <= share))
        f = np.append((middle.t - start_s) / span_s, 1.0).clip(0.05)
        # Some of the metal may have melted before the start, so F has more than one origin.
        trends: list[list[Array]] = [[], [f], [1 / f], [1 / (f + 0.04)], [np.log(f)]]
        trends += [[f, 1 / f], [f, f * f], [f, 1 / f, 1 / (f * f)]]
        fit = blend(middle, trends, settling=False, at_maximum=False)
        if fit.adequate:
            break
    half = (len(middle.t) - 1) // 2
    return fit.value, middle, float(abs(fit.value.y_k - fit.curve[half]) / (end_s - middle.t[half]))


def _at_least(body: Curve, wanted: Mask) -> Curve:
    """From the first wanted bin to the last, with as many neighbours as a fit needs."""
    found = np.flatnonzero(wanted)
    start, stop = (found[0], found[-1] + 1) if found.size else (0, 0)
    stop = min(max(stop, start + _FEWEST_BINS), len(wanted))
    return body.part(slice(max(min(start, stop - _FEWEST_BINS), 0), stop))
