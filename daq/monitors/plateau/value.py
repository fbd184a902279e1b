"""The value of a plateau, by the convention for its kind (CCT/08-19, sections 2.3 and 5.3).

F is the liquid fraction, taken to change in proportion to time. No one equation fits every
plateau, so several are fitted and averaged by their evidence. Their disagreement counts in the
uncertainty, beside the noise and wander that the record shows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.model import SHORTEST_S
from daq.monitors.plateau.trace import Curve
from daq.thermometry.budget import combine, coverage_factor
from daq.thermometry.noise import estimate
from daq.thermometry.real import Array

_FEWEST_BINS = 6  # leaves three degrees of freedom to the largest equation
_PRICE = 2.0  # of a coefficient, in chi-squared: Akaike's
# Bins and equations are chosen by the same readings, which hides some of their wander. Without
# this factor on u, U covers about 90 % of computed plateaus that wander.
_SELECTION = 1.1
_TRANSIENT_CHI2 = 12.0  # white noise gives the best of all the exponentials less 99 times in 100
_SETTLED = 0.2  # of the scatter: a transient is cut off where it has come down to this
_SLOWEST_SETTLING_S = 900.0  # a time constant, by which a drift says how much of it is to come
_RECOVERED_S = 120.0  # a freeze has its maximum by then, unless a rod or its furnace hides it
_FREEZE_SHARE = 0.6  # a freeze is fitted this far, and a melt from:
_MELT_SHARE = 0.25  # beyond these, 1/F is steep and the furnace has its say


class Value(NamedTuple):
    y_k: float
    u_k: float
    dof: float
    used: Curve  # the bins that it rests on
    drift_k_per_s: float = 0.0  # over those, as far as noise and wander do not account for it

    def widened(self, bound_k: float) -> "Value":
        """With an effect that is only known to lie within a bound."""
        u_k, dof, _ = combine({"fit": self.u_k, "bound": bound_k / 3**0.5}, {"fit": self.dof})
        return self._replace(u_k=float(u_k), dof=float(dof))


def freeze_value(
    body: Curve, nucleation_s: float, start_s: float, end_s: float, start_seen: bool
) -> Value:
    """The maximum of the smoothed curve, which is where the thermometer has recovered."""
    span_s = end_s - nucleation_s
    early = body.between(-math.inf, body.t[0] + _FREEZE_SHARE * body.span_s, 2 * _FEWEST_BINS)

    def columns(t: Array) -> tuple[Array, Array]:
        x = (t - nucleation_s) / span_s
        return x, 1 / (1.001 - x)

    used = _cut_transient(early, columns(early.t), span_s / 20)[0]
    top_s = min(used.t[0], start_s + _RECOVERED_S)
    x, inverse_f = columns(np.append(used.t, top_s))
    value, fitted = _blend(used, [[], [x], [inverse_f], [x, inverse_f]])
    # What froze before the maximum has already lowered it. That is not corrected, so it counts.
    middle = len(used.t) // 2
    rate = abs(fitted[middle] - fitted[0]) / (used.t[middle] - used.t[0])
    unseen_s = 0.0 if start_seen else span_s  # it may have lasted as long again
    return value.widened(rate * (top_s - nucleation_s + unseen_s))


def melt_value(body: Curve, start_s: float, end_s: float, complete: bool) -> Value:
    """The body of the melt, carried on to where the last solid goes."""
    span_s = end_s - start_s
    late = body.between(start_s + _MELT_SHARE * span_s, math.inf, _FEWEST_BINS)
    f = np.maximum((late.t - start_s) / span_s, 0.05)
    used = _cut_transient(late, (f, 1 / f), span_s / 20, at_end=True)[0]
    # The last solid went between the start of the run-off and the edge of the band.
    unknown_s = (end_s - used.t[-1]) / 2 if complete else 0.0
    f = np.maximum((np.append(used.t, end_s - unknown_s) - start_s) / span_s, 0.05)
    value, fitted = _blend(used, [[], [f], [1 / f], [np.log(f)], [f, 1 / f]])
    middle = len(used.t) // 2
    rate = abs(fitted[-1] - fitted[middle]) / (end_s - used.t[middle])
    # Of a melt that is cut short, 1/F allows at most its present rate for as long again.
    return value.widened(rate * (unknown_s if complete else span_s))


def mean_value(body: Curve, *, flat: bool) -> Value:
    """The mean, once the thermometer has settled. In a `flat` cell any drift is more settling."""
    trend, slowest_s = ([], body.span_s) if flat else ([body.t - body.t[0]], body.span_s / 4)
    used, left_k, tau_s = _cut_transient(body, trend, slowest_s)
    used = _cut_transient(used, [used.t - used.t[0]], used.span_s / 40, at_end=True)[0]
    lever_s = used.t - used.n @ used.t / used.n.sum()
    line = np.column_stack([lever_s, np.ones_like(lever_s)])
    slope, u_slope, dof = estimate(used.t, used.y, used.n, line)
    excess = slope**2 - (float(coverage_factor(dof)) * u_slope) ** 2
    drift = math.copysign(math.sqrt(max(excess, 0.0)), slope)
    y_k, u_k, dof = estimate(used.t, used.y - drift * lever_s, used.n)
    settling = -left_k / tau_s * math.exp(-used.span_s / tau_s)
    value = Value(y_k, _SELECTION * u_k, dof, used, max(drift, settling, key=abs))
    # If it drifts, the point itself may lie anywhere along the way, or in a flat cell beyond it.
    return value.widened(abs(drift) * (used.span_s / 2 + flat * _SLOWEST_SETTLING_S) + abs(left_k))


def _cut_transient(
    curve: Curve, trend: Sequence[Array], slowest_s: float, *, at_end: bool = False
) -> tuple[Curve, float, float]:
    """Cut off every exponential that dies away from the start, or grows towards the end.

    A third of the curve always stays. Also returns what is left of the last transient at the cut,
    and its time constant.
    """
    order = slice(None, None, -1 if at_end else 1)
    t, y, root = curve.t[order], curve.y[order], np.sqrt(curve.n[order])
    design = np.column_stack([np.ones_like(t), *trend])[order]
    longest_s = min(curve.span_s * 2 / 3, max(5 * slowest_s, SHORTEST_S))
    most = int(np.searchsorted(abs(t - t[0]), longest_s))
    most = min(most, len(t) - design.shape[1] - 2)
    cut, left_k, tau_s = 0, 0.0, 1.0
    while cut < most:
        elapsed_s, weight = abs(t[cut:] - t[cut]), root[cut:, None]
        taus_s = np.geomspace(elapsed_s[1] / 4, max(slowest_s, elapsed_s[1]), 24)
        table = np.column_stack([y[cut:] - y[-1], np.exp(-elapsed_s[:, None] / taus_s)]) * weight
        basis = np.linalg.qr(design[cut:] * weight)[0]
        table -= basis @ (basis.T @ table)
        residuals, decays = table[:, 0], table[:, 1:]
        sizes_k = residuals @ decays / np.maximum((decays * decays).sum(axis=0), 1e-30)
        best = int(np.argmax(gains := sizes_k * (residuals @ decays)))
        left = residuals - sizes_k[best] * decays[:, best]
        variance = left @ left / (len(left) - design.shape[1] - 1) + 1e-18
        # Wander makes exponentials of its own, but none much larger than itself.
        scatter_k = math.sqrt(np.mean((left / root[cut:]) ** 2)) + 1e-9
        if gains[best] < _TRANSIENT_CHI2 * variance * _inflation(left):
            break
        size_k, tau_s = float(sizes_k[best]), float(taus_s[best])
        lasts_s = tau_s * math.log(max(abs(size_k) / (_SETTLED * scatter_k), 1.1))
        more = min(int(np.searchsorted(elapsed_s, lasts_s)), most - cut)
        cut += more
        left_k = size_k * math.exp(-elapsed_s[more] / tau_s) * (cut == most)
    return curve.part(slice(len(t) - cut) if at_end else slice(cut, None)), left_k, tau_s


def _inflation(residuals: Array) -> float:
    """How many of these residuals are worth one independent one, going by their correlation."""
    correlation = max(float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1.0)), 0.0)
    return (1 + correlation) / (1 - correlation)


def _blend(curve: Curve, trends: Sequence[Sequence[Array]]) -> tuple[Value, Array]:
    """Fit a constant and each trend's columns. Those have one more row, where the value is read.

    Returns that value, and the averaged fit at every row.
    """
    count, root = len(curve.t), np.sqrt(curve.n)
    trends = [trend for trend in trends if len(trend) <= max(count - 4, 0)]
    designs = [np.column_stack([np.ones(count + 1), *trend]) for trend in trends]
    fits = [curve.fit(*(column[:-1] for column in trend)) for trend in trends]
    squares = np.array([curve.n @ residuals**2 for _, residuals in fits]) + 1e-24
    sizes = np.array([design.shape[1] for design in designs])
    variance = squares[-1] / (count - sizes[-1]) * _inflation(fits[-1][1] * root)
    scores = squares / variance + _PRICE * sizes
    weights = np.exp((scores.min() - scores) / 2)
    weights /= weights.sum()
    fitted = weights @ [design @ fit[0] for design, fit in zip(designs, fits, strict=True)]
    y_k, u2, spread = float(fitted[-1]), 0.0, 0.0
    for weight, design in zip(weights.tolist(), designs, strict=True):
        if weight > 0.01:
            each = estimate(curve.t, curve.y, curve.n, design[:-1], design[-1])
            u2 += weight * (each.u**2 + (each.value - y_k) ** 2)
            spread += weight / each.dof
    return Value(y_k, _SELECTION * math.sqrt(u2), 1 / spread, curve), fitted


def survey(body: Curve, start_s: float, end_s: float, method: str) -> dict[str, float]:
    """From 20 to 80 % of the time: the slope, the range, and for a whole plateau the 1/F line."""
    span_s = end_s - start_s
    middle = body.between(start_s + 0.2 * span_s, start_s + 0.8 * span_s)
    if len(middle.t) < 3:
        return {}
    x = (middle.t - start_s) / span_s
    # The range is that of a smooth curve, or it would measure the noise.
    powers = [(x - 0.5) ** power for power in range(1, min(4, len(x) // 8 + 1) + 1)]
    found = {"slope": middle.slope(), "range": float(np.ptp(middle.y - middle.fit(*powers)[1]))}
    if method != "mean":
        inverse_f = 1 / (1 - x if method == "freeze" else x)
        found["liquidus"], found["per_inverse_f"] = middle.fit(inverse_f - 1)[0].tolist()
    return found
