"""From the terms of a budget to a combined and an expanded uncertainty (GUM, 5.1 and G.4)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from daq.thermometry.real import Real, sqrt, where

# A fit estimates all of these from one set of residuals, so their degrees of freedom do not add.
_OF_ONE_FIT = ("r_tpw", "calibration", "model")


class Combined(NamedTuple):
    u: Real
    dof: Real
    k: Real


def combine(terms: Mapping[str, Real | None], dof: Mapping[str, Real]) -> Combined:
    """Add independent terms in quadrature, passing over unstated ones (None or NaN).

    `dof` names the terms that have finite degrees of freedom.
    """
    variance: Real = 0.0
    spread: Real = 0.0  # the denominator of the Welch-Satterthwaite formula
    fitted: Real = 0.0
    for name, u in terms.items():
        if u is not None:
            square = where(u == u, u * u, 0.0)
            variance = variance + square
            if name in dof and name in _OF_ONE_FIT:
                fitted = fitted + square / sqrt(dof[name])
            elif name in dof:
                spread = spread + square * square / dof[name]
    spread = spread + fitted * fitted
    finite = spread > 0
    effective = where(finite, variance * variance / where(finite, spread, 1.0), math.inf)
    return Combined(sqrt(variance), effective, coverage_factor(effective))


def coverage_factor(dof: Real) -> Real:
    """Student's t for 95.45 %, good to 0.1 % from one degree of freedom up.

    The first five coefficients are the Cornish-Fisher series about z = 2. The last two are set
    by the closed forms at one and two degrees of freedom. This spares the daemon SciPy.
    """
    x = 1 / dof
    return 2 + x * (2.5 + x * (3.0625 + x * (2.859375 + x * (1.84408 + x * (0.7456 + x * 0.9562)))))


def degrees_of_freedom(k: float) -> float:
    """The inverse of `coverage_factor`: infinite for a k of 2 or less, and never under 1."""
    low, high = 0.0, 1.0  # of 1 / dof
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if coverage_factor(1 / middle) < k else (low, middle)
    return 1 / low if low else math.inf
