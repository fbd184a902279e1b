"""The value of a plateau, by the convention for its kind (CCT/08-19, sections 2.3 and 5.3).

No one equation fits every plateau, so several are fitted and averaged by their evidence. Their
disagreement then counts in the uncertainty, beside the noise.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.entry import last_true
from daq.monitors.plateau.shape import scatter, slope, solve
from daq.monitors.plateau.trace import Curve
from daq.thermometry.real import Array

_PRICE = 3.0  # of each coefficient, in chi-squared


class Value(NamedTuple):
    y_k: float
    u_k: float
    dof: float


class Survey(NamedTuple):
    """The middle of a plateau, from 20 to 80 % of its time."""

    slope_k_per_s: float | None = None
    range_k: float | None = None
    liquidus_k: float | None = None  # of the line in 1/F, at 1/F = 1
    per_inverse_f_k: float | None = None


class _Fit(NamedTuple):
    coefficients: Array
    covariance: Array  # for unit noise
    residuals: Array
    squares: float
    price: float


class _Blend(NamedTuple):
    value: Value
    curve: Array  # the averaged fit, at the bins
    adequate: bool


def freeze_value(body: Curve, nucleation_s: float, end_s: float) -> Value:
    """The maximum of the smoothed curve."""
    noise_k, span_s = scatter(body), end_s - nucleation_s
    top_k = np.quantile(body.y[body.quantiles(np.linspace(0, 0.5, 41))], 0.75)
    body = body.part(slice(int(np.argmax(body.y >= top_k - 25 * noise_k)), None))
    for share in (0.7, 0.45, 0.25, 0.12):
        early = _at_least(body, body.t <= body.t[0] + share * (end_s - body.t[0]))
        x = (early.t - nucleation_s) / span_s
        raoult = 1 / (1.001 - x)
        trends = [[], [raoult], [x], [x, raoult], [x, x * x, raoult]]
        blend = _blend(early, _with_settling(early, trends), None)
        if blend.adequate:
            break
    # What froze before the maximum has already lowered it. That is not corrected, so it counts.
    peak = int(np.argmax(blend.curve))
    after = slice(peak, max(peak + 2, int(np.searchsorted(x, x[peak] + 0.2))))
    fall = np.ptp(blend.curve[after]) / (np.ptp(x[after]) or 1.0)
    return _widen(blend.value, float(fall * x[peak]) * 0.7)


def melt_value(body: Curve, start_s: float, end_s: float, complete: bool) -> tuple[Value, float]:
    """The middle of the melt, carried on to where the last solid goes; and when that is."""
    latest_s = end_s
    for _ in range(2):
        for share in (0.92, 0.82, 0.7) if complete else (1.0,):
            x = (body.t - start_s) / (end_s - start_s)
            middle = _at_least(body, (x >= 0.25) & (x <= share))
            x = (np.append(middle.t, end_s) - start_s) / (end_s - start_s)
            raoult = 1 / (x + 0.001)
            trends = [[], [raoult], [x], [x, raoult], [x, x * x], [x, raoult, raoult * raoult]]
            blend = _blend(middle, [(trend, 0.0) for trend in trends], -1)
            if blend.adequate:
                break
        rise_k = blend.value.y_k - blend.curve[0]
        run_off_k = blend.value.y_k + max(5 * scatter(middle), rise_k / 2)
        if not complete or (last := last_true(body.y <= run_off_k)) is None:
            break
        if body.last[last] >= end_s or body.last[last] <= middle.t[-1]:
            break
        end_s = float(body.last[last])
    rate = abs(blend.value.y_k - blend.curve[len(x) // 2 - 1]) / (
        end_s - middle.t[len(x) // 2 - 1] or 1.0
    )
    # The end lies somewhere in the run-off. Of a melt cut short, 1/F allows at most rate x time.
    unknown_s = latest_s - end_s + np.median(np.diff(body.t) / body.n[1:])
    unknown_s = unknown_s if complete else end_s - start_s
    return _widen(blend.value, float(rate * unknown_s) / math.sqrt(3)), end_s


def triple_value(body: Curve) -> Value:
    """The mean, once the thermometer has settled."""
    noise_k = scatter(body)
    middle = body.part(slice(*body.quantiles(np.array([0.2, 0.8])) + np.array([0, 1])))
    near = abs(body.y - middle.median()) <= 6 * noise_k + np.ptp(middle.y)
    body = body.part(slice(int(np.argmax(near)), (last_true(near) or 0) + 1))
    # The last few per cent may hold the start of whatever ended it.
    body = _at_least(body, body.t <= body.t[-1] - 0.03 * np.ptp(body.t))
    x = (body.t - np.average(body.t, weights=body.n)) / (np.ptp(body.t) or 1.0)
    models = _with_settling(body, [[], [x]])
    at_middle = [([np.append(column, 0.0) for column in trend], price) for trend, price in models]
    return _blend(body, at_middle, -1).value


def survey(body: Curve, start_s: float, end_s: float, method: str) -> Survey:
    span_s = end_s - start_s
    middle = body.between(start_s + 0.2 * span_s, start_s + 0.8 * span_s)
    if len(middle.t) < 3:
        return Survey()
    x = (middle.t - start_s) / span_s
    inverse_f = 1 / (1 - x if method == "freeze" else x)
    # The range is that of a smooth curve, or it would measure the noise.
    ends = np.linspace(0.2, 0.8, 25)
    order = min(4, len(x) // 4) if np.ptp(x) > 0.5 else 1
    cubic = np.polynomial.Polynomial.fit(x, middle.y, max(order, 1), w=np.sqrt(middle.n))
    found = Survey(slope(middle), float(np.ptp(cubic(ends))))
    if method == "mean":
        return found
    liquidus_k, per_inverse_f_k = solve(middle, inverse_f - 1)[0].tolist()
    return found._replace(liquidus_k=liquidus_k, per_inverse_f_k=per_inverse_f_k)


def _at_least(body: Curve, wanted: np.ndarray, count: int = 6) -> Curve:
    """The wanted bins, with as many of their neighbours as a fit needs."""
    found = np.flatnonzero(wanted)
    start, stop = (found[0], found[-1] + 1) if found.size else (0, 0)
    stop = min(max(stop, start + count), len(wanted))
    return body.part(slice(max(min(start, stop - count), 0), stop))


def _with_settling(
    curve: Curve, trends: Sequence[list[Array]]
) -> Iterator[tuple[list[Array], float]]:
    """Each trend alone, and with the thermometer still settling at one of many rates."""
    elapsed_s = curve.t - curve.t[0]
    yield from ((trend, 0.0) for trend in trends)
    if len(elapsed_s) > 3:
        taus_s = np.geomspace(elapsed_s[1] / 3, max(elapsed_s[-1] / 6, elapsed_s[1]), 28)
        for trend in trends:
            for tau_s in taus_s:
                yield [*trend, np.exp(-elapsed_s / tau_s)], 2 * math.log(len(taus_s))


def _fit(curve: Curve, columns: list[Array], price: float) -> _Fit:
    root = np.sqrt(curve.n)
    design = np.column_stack([root, *(column[: len(root)] * root for column in columns)])
    inverse = np.linalg.pinv(design, rcond=1e-10)
    coefficients = inverse @ (curve.y * root)
    residuals = curve.y * root - design @ coefficients
    price += _PRICE * len(coefficients)
    return _Fit(coefficients, inverse @ inverse.T, residuals, float(residuals @ residuals), price)


def _blend(
    curve: Curve,
    models: Iterator[tuple[list[Array], float]] | list[tuple[list[Array], float]],
    at: int | None,
) -> _Blend:
    """Average the models where their columns have index `at`, or else each at its maximum."""
    count, origin_k = len(curve.t), curve.median()
    curve = curve._replace(y=curve.y - origin_k)
    usable = [model for model in models if len(model[0]) + 1 <= max(count - 3, 1)]
    fits = [_fit(curve, *model) for model in usable]
    best = min(fits, key=lambda fit: count * math.log(fit.squares + 1e-30) + fit.price)
    dof = max(count - len(best.coefficients), 1)
    variance = best.squares / dof + 1e-24
    inflation, slow_dof = _correlation(curve, best.residuals, variance)
    scores = np.array([fit.squares / (variance * inflation) + fit.price for fit in fits])
    weights = np.exp((scores.min() - scores) / 2)
    weights /= weights.sum()

    values, variances, mean = np.zeros(len(fits)), np.zeros(len(fits)), np.zeros(count)
    for i in np.flatnonzero(weights > 1e-6):
        columns = usable[i][0]
        design = np.column_stack([np.ones(len(columns[0]) if columns else count), *columns])
        fitted = design @ fits[i].coefficients
        place = int(np.argmax(fitted)) if at is None else at
        values[i] = fitted[place]
        variances[i] = design[place] @ fits[i].covariance @ design[place]
        mean += weights[i] * fitted[:count]
    y_k = float(weights @ values)
    u_k = math.sqrt(weights @ (variance * inflation * variances + (values - y_k) ** 2))
    adequate = inflation < 3 and variance < 2.5 * scatter(curve) ** 2
    return _Blend(Value(y_k + origin_k, u_k, min(dof, slow_dof)), mean + origin_k, adequate)


def _correlation(curve: Curve, residuals: Array, variance: float) -> tuple[float, float]:
    """How much less than independent readings the residuals average down, and the dof of that."""
    groups = 12
    if len(residuals) < 2 * groups:
        return 1.0, math.inf
    group = np.minimum((np.cumsum(curve.n) - curve.n / 2) * groups // curve.n.sum(), groups - 1)
    sums = np.bincount(group.astype(int), residuals * np.sqrt(curve.n))
    counts = np.maximum(np.bincount(group.astype(int), curve.n), 1)
    ratio = float(np.sum(sums * sums / counts) / (groups - 3) / variance)
    return (ratio, groups - 3) if ratio > 2 else (1.0, math.inf)


def _widen(value: Value, u_k: float) -> Value:
    total_k = math.hypot(value.u_k, u_k)
    return Value(
        value.y_k, total_k, value.dof * (total_k / (value.u_k or total_k or 1.0)) ** 4 or 1.0
    )
