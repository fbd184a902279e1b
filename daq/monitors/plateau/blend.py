"""Several least-squares fits, averaged by their evidence.

No one equation fits every plateau. The disagreement between those that fit this one counts in
the uncertainty, beside the noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.shape import scatter
from daq.monitors.plateau.trace import Curve
from daq.thermometry.real import Array

_PRICE = 3.0  # of each coefficient, in chi-squared
_RATES = 24  # at which the thermometer may be settling
_GROUPS = 12  # of residuals, whose means show whether the noise averages down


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
    """One trend, at each rate of settling. The first index of every array is that rate."""

    design: Array
    coefficients: Array
    covariance: Array  # for unit noise
    residuals: Array
    price: float
    settles: bool


def blend(
    curve: Curve, trends: Sequence[Sequence[Array]], *, settling: bool, at_maximum: bool
) -> Blend:
    """Fit a constant and each trend's columns, with `settling` also beside an exponential.

    The value is the maximum, or else that at one more row, which the columns then have.
    """
    count, origin_k = len(curve.t), curve.median()
    curve = curve._replace(y=curve.y - origin_k)
    rows = count if at_maximum else count + 1
    families = [
        _fit(curve, np.column_stack([np.ones(rows), *trend]), settles)
        for trend in trends
        for settles in {False, settling}
        if 1 + len(trend) + 2 * settles <= max(count - 3, 1)
    ]
    residuals = np.concatenate([fits.residuals for fits in families])
    prices, sizes = np.array(
        [(fits.price, fits.design.shape[2]) for fits in families for _ in fits.design]
    ).T
    squares = (residuals * residuals).sum(axis=1) + 1e-24
    best = int(np.argmin(count * np.log(squares) + prices))
    dof = max(count - float(sizes[best]), 1.0)
    variance = float(squares[best]) / dof
    inflation = _correlation(curve, residuals[best], variance)
    scores = squares / (variance * inflation) + prices
    weights = np.exp((scores.min() - scores) / 2)
    weights /= weights.sum()

    read = [_read(fits, at_maximum) for fits in families]
    fitted, values, variances = (np.concatenate(column) for column in zip(*read, strict=True))
    y_k = float(weights @ values)
    u_k = math.sqrt(weights @ (variance * inflation * variances + (values - y_k) ** 2))
    return Blend(
        Value(y_k + origin_k, u_k, dof if inflation == 1 else _GROUPS - 3),
        weights @ fitted[:, :count] + origin_k,
        inflation < 3 and variance < 2.5 * scatter(curve) ** 2,
    )


def _fit(curve: Curve, trend: Array, settles: bool) -> _Fits:
    count, design, price = len(curve.t), trend[None], 0.0
    if settles:
        elapsed_s = curve.t - curve.t[0]
        taus_s = np.geomspace(elapsed_s[1] / 3, max(elapsed_s[-1] / 6, elapsed_s[1]), _RATES)
        decay = np.zeros((_RATES, len(trend), 1))
        decay[:, :count, 0] = np.exp(-elapsed_s / taus_s[:, None])
        design = np.concatenate([np.repeat(design, _RATES, axis=0), decay], axis=2)
        price = 2 * math.log(_RATES)
    root = np.sqrt(curve.n)
    weighted = design[:, :count] * root[:, None]
    inverse = np.linalg.pinv(weighted, rcond=1e-10)
    coefficients = inverse @ (curve.y * root)
    residuals = curve.y * root - np.einsum("mrc,mc->mr", weighted, coefficients)
    price += _PRICE * design.shape[2]
    return _Fits(design, coefficients, inverse @ inverse.mT, residuals, price, settles)


def _read(fits: _Fits, at_maximum: bool) -> tuple[Array, Array, Array]:
    """Each fit's curve, its value, and that value's variance for unit noise."""
    design = fits.design.copy()
    if fits.settles:
        # A thermometer that is still cooling shows its own heat, and not the metal's.
        design[fits.coefficients[:, -1] > 0, :, -1] = 0
    fitted = np.einsum("mrc,mc->mr", design, fits.coefficients)
    each = np.arange(len(design))
    place = fitted.argmax(axis=1) if at_maximum else np.full(len(design), -1)
    row = design[each, place]
    return fitted, fitted[each, place], np.einsum("ma,mab,mb->m", row, fits.covariance, row)


def _correlation(curve: Curve, residuals: Array, variance: float) -> float:
    """By what factor the residuals average down less than independent readings would."""
    if len(residuals) < 2 * _GROUPS:
        return 1.0
    group = ((np.cumsum(curve.n) - curve.n / 2) * _GROUPS / curve.n.sum()).astype(int)
    sums = np.bincount(group, residuals * np.sqrt(curve.n))
    counts = np.maximum(np.bincount(group, curve.n), 1)
    ratio = float(np.sum(sums * sums / counts) / (_GROUPS - 3) / variance)
    return ratio if ratio > 2 else 1.0
