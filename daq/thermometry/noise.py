"""The uncertainty of a mean or a fit, judged from a record whose noise may be correlated.

The model is white noise plus wander, whose autocorrelation falls as exp(-lag / tau). A record
seldom fixes the wander's size or its tau, so no one pair is fitted. Each pair on a grid is weighed
by its restricted likelihood (Harville, Biometrika 61, 383, 1974), and gives a t-distribution for
the result. The uncertainty is read from their mixture, as in Berger, De Oliveira and Sansó
(J. Am. Stat. Assoc. 96, 1361, 2001), but with the bounded priors below.
Wander much slower than the record, and smaller than its noise, cannot be seen by any method.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daq.thermometry.budget import coverage_factor
from daq.thermometry.real import Array

_BINS = 40  # a longer record is averaged down to this many, which keeps its slow part
# Rooms and controllers wander over minutes to an hour. The slowest wander does most harm and
# shows least, so the prior of each step in log(tau) grows as the root of tau.
_TAUS = 8
_TAU_SPAN_S = (300.0, 3600.0)
# The wander's variance, over the variance that white noise leaves in the whole record's mean.
_RATIOS = np.array([0.0, *np.geomspace(5, 1e6, 15)])
# A short record can hardly see wander, so there this prior decides. With more on white noise,
# ten minutes that do wander would be covered in under 91 % of records.
_WHITE = 0.4
_RATIO_PRIOR = np.where(_RATIOS, (1 - _WHITE) / (len(_RATIOS) - 1), _WHITE)
# With fewer, Welch and Satterthwaite's formula would let a further term make U smaller.
_LEAST_DOF = 4.0
_COVERAGE = 0.9545


class Estimate(NamedTuple):
    value: float
    u: float  # standard uncertainty, in the unit of the value
    dof: float


def estimate(
    time_s: ArrayLike,
    means: ArrayLike,
    counts: ArrayLike | None = None,
    design: ArrayLike | None = None,
    combination: ArrayLike | None = None,
) -> Estimate:
    """The mean of a record, or a linear function of a fit to it, with its uncertainty.

    The record is in order of time, and each of `means` averages `counts` readings. `design` has
    a row for each of them and a column for each coefficient; it is fitted by least squares,
    weighted by `counts`. The value is `combination` times the coefficients, by default the first.

    `coverage_factor(dof) * u` covers 95.45 %. Raises ValueError unless there are more means than
    coefficients.
    """
    y = np.asarray(means, dtype=float)
    n = np.ones(len(y)) if counts is None else np.asarray(counts, dtype=float)
    x = np.ones((len(y), 1)) if design is None else np.asarray(design, dtype=float)
    c = np.eye(x.shape[1])[0] if combination is None else np.asarray(combination, dtype=float)
    if len(y) <= x.shape[1]:
        raise ValueError(f"{len(y)} values cannot show their noise about {x.shape[1]} coefficients")
    # In an orthonormal basis the fit is a projection, however the columns were scaled.
    shares = n / n.sum()
    basis, triangle = np.linalg.qr(x * np.sqrt(shares)[:, None])
    x, c = basis / np.sqrt(shares)[:, None], np.linalg.solve(triangle.T, c)
    coefficients = (shares * y) @ x
    value, residuals = float(c @ coefficients), y - x @ coefficients

    table = np.column_stack([np.asarray(time_s, dtype=float), x, residuals])
    edges = np.unique(np.arange(_BINS) * len(y) // _BINS)
    binned_shares = np.add.reduceat(shares, edges)
    table = np.add.reduceat(table * shares[:, None], edges) / binned_shares[:, None]
    dof = len(table) - x.shape[1]
    if not (scale := float(np.abs(table[:, -1]).max())):
        return Estimate(value, 0.0, dof)
    table[:, -1] /= scale
    weights, shifts, variances = _posterior(table[:, 0], table[:, 1:], binned_shares, c)
    half_width = scale * _half_width(weights, shifts, variances, dof)
    # A variance with nu degrees of freedom has a logarithm whose own variance is near 2 / nu.
    logs = np.log(variances + shifts**2)
    effective = max(2 / (2 / dof + weights @ (logs - weights @ logs) ** 2), _LEAST_DOF)
    return Estimate(value, half_width / float(coverage_factor(effective)), float(effective))


def _posterior(time_s: Array, columns: Array, shares: Array, c: Array) -> tuple[Array, ...]:
    """For each model of the noise: its probability, and the centre and variance of the error.

    `columns` are those of the design, and then the residuals.
    """
    length_s = float(np.ptp(time_s)) or 1.0
    # The span stretches to what a record can show, and shrinks for one of under ten minutes.
    shortest_s = min(_TAU_SPAN_S[0], length_s / _BINS)
    longest_s = min(max(_TAU_SPAN_S[1], length_s / 6), 6 * length_s)
    taus_s = np.geomspace(shortest_s, longest_s, _TAUS)
    prior = np.outer(np.sqrt(taus_s), _RATIO_PRIOR)
    # The eigenvectors of the wander's covariance make the covariance diagonal at every ratio.
    root = np.sqrt(shares)
    lags_s = np.abs(np.subtract.outer(time_s, time_s))
    spectra, vectors = np.linalg.eigh(
        np.exp(-lags_s / taus_s[:, None, None]) * np.outer(root, root)
    )
    rotated = (vectors.swapaxes(1, 2) @ (columns * root[:, None]))[:, None]
    diagonal = 1 + _RATIOS[:, None] * spectra[:, None, :]  # by tau, ratio and eigenvector
    products = (rotated / diagonal[..., None]).swapaxes(2, 3) @ rotated
    normal, right, total = products[..., :-1, :-1], products[..., :-1, -1], products[..., -1, -1]
    inverse = np.linalg.inv(normal)
    solution = (inverse @ right[..., None])[..., 0]
    squares = np.maximum(total - (solution * right).sum(-1), 1e-30)
    dof = len(time_s) - len(c)
    deviance = np.log(diagonal).sum(-1) + np.linalg.slogdet(normal)[1] + dof * np.log(squares)
    weights = prior * np.exp((deviance.min() - deviance) / 2)
    variances = squares / dof * (inverse @ c @ c)
    return (weights / weights.sum()).ravel(), (solution @ c).ravel(), variances.ravel()


def _half_width(weights: Array, shifts: Array, variances: Array, dof: int) -> float:
    """Of the interval about zero that holds 95.45 % of a mixture of t-distributions."""
    # With t = sqrt(dof) tan(angle), Student's density is proportional to cos(angle)^(dof - 1).
    angles = np.linspace(-math.pi / 2, math.pi / 2, 801)
    cumulative = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (dof - 1))
    cumulative = np.concatenate([[0.0], cumulative / cumulative[-1]])
    scales = np.sqrt(dof * variances)
    reach = np.abs(shifts) + coverage_factor(dof) * np.sqrt(variances)
    widths = np.geomspace(reach.min() / 2, reach.max() * 2, 48)[:, None]
    above, below = (
        np.interp(np.arctan((edge - shifts) / scales), angles, cumulative)
        for edge in (widths, -widths)
    )
    return math.exp(np.interp(_COVERAGE, (above - below) @ weights, np.log(widths[:, 0])))
