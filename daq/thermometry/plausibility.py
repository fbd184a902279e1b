"""Whether a curve can be a platinum thermometer's, and whether an SPRT's.

Each check raises for what no thermometer has, and returns sentences on what is merely odd.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.thermometry import iec60751, reference
from daq.thermometry.curve import Curve, Span
from daq.thermometry.deviation import Deviation
from daq.thermometry.explicit import Cvd
from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.real import Array

MATTHIESSEN_C = -200.0  # further down, impurities change platinum's shape too
_TYPOS = "look for a lost sign, digit or exponent"


class Criterion(NamedTuple):
    """One of the conditions of ITS-90, section 3.3, on an SPRT's purity."""

    point: str
    w: float
    limit: float

    @property
    def met(self) -> bool:
        return self.w <= self.limit if self.point == "Hg" else self.w >= self.limit

    def __str__(self) -> str:
        bound = "at most" if self.point == "Hg" else "at least"
        return f"W({self.point}) = {self.w:.6f} (an SPRT has {bound} {self.limit})"


def criteria(ranges: Sequence[tuple[Curve, Span]]) -> list[Criterion]:
    """Those that can be told from these curves, each by the first whose span holds its point."""
    found = []
    for point, limit in ("Ga", 1.11807), ("Hg", 0.844235), ("Ag", 4.2844):
        t90_c = POINTS_C[point]
        for curve, (low, high) in ranges:
            if isinstance(curve, Deviation) and low - 1 <= t90_c <= high + 1:
                found.append(Criterion(point, float(curve.w(t90_c)), limit))
                break
    return found


def missed(found: Sequence[Criterion]) -> list[Criterion]:
    """Gallium or mercury is enough; silver is needed as well, where it is reached."""
    either = any(criterion.met for criterion in found if criterion.point != "Ag")
    return [c for c in found if not c.met and (c.point == "Ag" or not either)]


@np.errstate(all="ignore")
def _impurity(curve: Deviation, span_c: Span) -> Array:
    """ΔW / (W - 1) across the span, which Matthiessen's rule holds nearly constant.

    It is about 0 for an SPRT, -0.02 where α is 0.00385, and -0.05 where α is 0.00375.
    """
    t90_c = np.linspace(*span_c, 41)
    wr, w = reference.ratio(t90_c, curve.subrange.joint_c)[0], curve.w(t90_c)
    return np.asarray((w - wr) / (w - 1))[abs(t90_c - reference.TPW_C) > 0.002]


def is_industrial(curve: Deviation, span_c: Span) -> bool:
    """So far from an SPRT that what is known of the scale's non-uniqueness does not cover it."""
    return bool(_impurity(curve, span_c).mean() < -0.002)


def check_deviation(curve: Deviation, span_c: Span) -> list[str]:
    impurity = _impurity(curve, span_c)
    low, high = float(impurity.min()), float(impurity.max())
    found = f"ΔW/(W - 1) runs from {low:.2g} to {high:.2g} over the span"
    if not (low > -0.06 and high < 0.003 and high - low < 0.003 - 0.2 * min(high, 0.0)):
        raise InputError(
            f"no platinum thermometer has these values: {found}, where an SPRT keeps near 0 and "
            f"an industrial sensor near -0.02; {_TYPOS}"
        )
    if high - low > 3e-4 - 0.1 * min(high, 0.0) or low > 2.5e-4:
        return [f"In {curve.subrange.name}, {found}, which is unusual: {_TYPOS}."]
    return []


def check_cvd(curve: Cvd, span_c: Span) -> list[str]:
    """B and C are judged by their effect, since a short span hardly determines them."""
    _, a, b, c = map(float, curve.parameters)
    low, high = span_c
    cold = min(low, 0.0)
    bow_k = abs(b - iec60751.B) * (high - low) ** 2 / 4 / iec60751.A
    droop_k = abs(c - iec60751.C) * (cold - 100) * cold**3 / iec60751.A
    odd_b = b >= 0 or (bow_k > 0.01 and not -7e-7 < b < -4.5e-7)
    odd_c = droop_k > 2 or (droop_k > 0.1 and not -1e-11 < c < 0)
    odd = [
        ("A", a, iec60751.A, not 3.6e-3 < a < 4.2e-3, False),
        ("B", b, iec60751.B, bow_k > 0.1 and not -9e-7 < b < -3e-7, odd_b),
        ("C", c, iec60751.C, droop_k > 0.5 and abs(c) > 1e-9, odd_c),
    ]
    warnings = []
    for name, value, usual, impossible, unusual in odd:
        if impossible:
            raise InputError(
                f"no platinum thermometer has {name} = {value:.6g}, against the usual {usual:g}; "
                f"{_TYPOS}, or delta and beta in each other's place"
            )
        if unusual:
            warnings.append(f"{name} = {value:.6g} is far from the usual {usual:g}: {_TYPOS}.")
    return warnings


def check_polynomial(curve: Curve, span_c: Span) -> list[str]:
    """By Matthiessen's rule, any platinum's resistance is nearly a straight line in Wr."""
    low, high = max(span_c[0], MATTHIESSEN_C), span_c[1]
    if high - low < 1:
        return []
    t90_c = np.linspace(low, high, 41)
    r_ohm, (wr, dwr_per_k) = curve.r_ohm(t90_c), reference.ratio(t90_c)
    slope_ohm, residual_ohm = np.polyfit(wr, r_ohm, 1)
    if not 0.75 * slope_ohm < slope_ohm + residual_ohm < 1.25 * slope_ohm:
        raise InputError(
            "no platinum thermometer has this slope: the coefficients are in ohms, so those of "
            f"a Pt100 begin 100, 0.39; {_TYPOS}"
        )
    bow_k = np.max(abs((r_ohm - residual_ohm) / slope_ohm - wr) / dwr_per_k)
    found = f"leaves the shape of platinum by {bow_k:.2g} K: {_TYPOS}"
    if bow_k > 1:
        raise InputError(f"no platinum thermometer has this curve, which {found}")
    return [f"The curve {found}."] if bow_k > 0.1 + (high - low) / 2000 else []
