"""Several least-squares fits, averaged by their evidence.

No one equation fits every plateau. The disagreement between those that fit this one counts in
the uncertainty, beside the noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.shape import GROUPS, correlation, scatter
from daq.monitors.plateau.trace import Curve
from daq.thermometry.real import Array

_PRICE = 3.0  # of each coefficient, in chi-squared
_RATES = 24  # of the exponential


class Value(NamedTuple):
    y_k: float
    u_k: float
    dof: float

    def widened(self, u_k: float) -> "Value":
        total_k = math.hypot(self.u_k, u_k)
        return Value(self.y_k, total_k, self.dof * (total_k / self.u_k) ** 4)


class Blend(NamedTuple):
    value: Value
    curve: Array  # the averaged fit, at the bins
    adequate: bool


class _Fits(NamedTuple):
    """One trend, at each rate of the exponential. The first index of every array is that rate."""

    design: Array
    coefficients: Array
    inverse: Array  # takes the weighted bins to the coefficients
    residuals: Array
    price: float


def blend(
    curve: Curve, trends: Sequence[Sequence[Array]], *, runs_off: bool, at_maximum: bool
) -> Blend:
    """Fit a constant and each trend's columns, alone and beside an exponential.

    That dies away from the start, as a thermometer settles, or grows to the end if `runs_off`.

    The value is the maximum, or else that at one more row, which the columns then have.
    """
    count, origin_k = len(curve.t), curve.median()
    curve = curve._replace(y=curve.y - origin_k)
    rows = count if at_maximum else count + 1
    elapsed_s = abs(curve.t - curve.t[-1 if runs_off else 0])
    quickest_s, slowest_s = np.sort(elapsed_s)[1], elapsed_s.max() / (15 if runs_off else 6)
    taus_s = np.geomspace(quickest_s / 3, max(slowest_s, quickest_s), _RATES)
    transients = np.zeros((_RATES, rows, 1))
    transients[:, :count, 0] = np.exp(-elapsed_s / taus_s[:, None])
    families = [
        _fit(curve, np.column_stack([np.ones(rows), *trend]), transient)
        for trend in trends
        for transient, extra in ((None, 1), (transients, 3))
        if len(trend) + extra <= max(count - 3, 1)
    ]
    residuals = np.concatenate([fits.residuals for fits in families])
    prices, sizes = np.array(
        [(fits.price, fits.design.shape[2]) for fits in families for _ in fits.design]
    ).T
    if at_maximum:  # a freeze recovers from below
        prices[
            np.concatenate([(len(f.design) > 1) & (f.coefficients[:, -1] > 0) for f in families])
        ] = np.inf
    squares = (residuals * residuals).sum(axis=1) + 1e-24
    best = int(np.argmin(count * np.log(squares) + prices))
    dof = max(count - float(sizes[best]), 1.0)
    variance = float(squares[best]) / dof
    inflation = correlation(curve, residuals[best], variance)
    scores = squares / (variance * inflation) + prices
    weights = np.exp((scores.min() - scores) / 2)
    weights /= weights.sum()

    read = [_read(fits, at_maximum) for fits in families]
    fitted, values, variances = (np.concatenate(column) for column in zip(*read, strict=True))
    y_k = float(weights @ values)
    u_k = math.sqrt(weights @ (variance * inflation * variances + (values - y_k) ** 2))
    return Blend(
        Value(y_k + origin_k, u_k, dof if inflation == 1 else GROUPS - 3),
        weights @ fitted[:, :count] + origin_k,
        inflation < 3 and variance < 2.5 * scatter(curve) ** 2,
    )


def _fit(curve: Curve, trend: Array, transients: Array | None) -> _Fits:
    count, design, price = len(curve.t), trend[None], 0.0
    if transients is not None:
        design = np.concatenate([np.repeat(design, _RATES, axis=0), transients], axis=2)
        price = 2 * math.log(_RATES)
    root = np.sqrt(curve.n)
    weighted = design[:, :count] * root[:, None]
    inverse = np.asarray(np.linalg.pinv(weighted, rcond=1e-10), dtype=float)
    coefficients = inverse @ (curve.y * root)
    residuals = curve.y * root - np.einsum("mrc,mc->mr", weighted, coefficients)
    price += _PRICE * design.shape[2]
    return _Fits(design, coefficients, inverse, residuals, price)


def _read(fits: _Fits, at_maximum: bool) -> tuple[Array, Array, Array]:
    """Each fit's curve, its value, and that value's variance for unit noise."""
    design = fits.design
    fitted = np.einsum("mrc,mc->mr", design, fits.coefficients)
    each = np.arange(len(design))
    place = fitted.argmax(axis=1) if at_maximum else np.full(len(design), -1)
    response = np.einsum("mc,mcr->mr", design[each, place], fits.inverse)
    return fitted, fitted[each, place], (response * response).sum(axis=1)
