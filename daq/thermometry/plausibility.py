"""Whether a curve can be a platinum thermometer's, and whether an SPRT's.

`check` refuses what no thermometer has. `objections` lists what is merely odd, by its effect.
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
INDUSTRIAL_IMPURITY = 0.002  # -ΔW/(W - 1), beyond which a thermometer is nothing like an SPRT
_NEGLIGIBLE_K = 0.01
# White and Saunders' worked example bends by 70 mK, and has to pass with no more than a warning.
_GROSS_BEND_K = 0.1
_TYPOS = "look for a lost sign, digit or exponent"


class Objection(NamedTuple):
    sentence: str
    implausible: bool = True  # whether it flags the thermometer's values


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
    return bool(_impurity(curve, span_c).mean() < -INDUSTRIAL_IMPURITY)


def check(curve: Curve, span_c: Span) -> None:
    """Raise InputError for a curve that no platinum thermometer has."""
    if isinstance(curve, Deviation):
        _check_deviation(curve, span_c)
    elif isinstance(curve, Cvd):
        _check_cvd(curve, span_c)
    elif line := _line_in_wr(curve, span_c):
        if not 0.75 < line.r_tpw_per_slope < 1.25:
            raise InputError(
                "no platinum thermometer has this slope: the coefficients are in ohms, so those "
                f"of a Pt100 begin 100, 0.39; {_TYPOS}"
            )
        if line.bow_k > 1:
            raise InputError(
                "no platinum thermometer has this curve, which leaves the shape of platinum by "
                f"{line.bow_k:.2g} K: {_TYPOS}"
            )


def objections(curve: Curve, span_c: Span, errors: Array | None = None) -> list[Objection]:
    """What is odd in a curve, and moves its temperatures enough to matter.

    `errors` has a row for each parameter, and a column for each of their independent errors. A
    short span hardly determines a coefficient, so three times its uncertainty is excused.
    """
    errors = np.zeros((len(curve.parameters), 1)) if errors is None else errors
    if isinstance(curve, Deviation):
        return _deviation_objections(curve, span_c, errors)
    if isinstance(curve, Cvd) and (found := _cvd_objections(curve, span_c, errors)):
        return found
    line = _line_in_wr(curve, span_c)
    if line and line.bow_k > 0.1 + (span_c[1] - max(span_c[0], MATTHIESSEN_C)) / 2000:
        off_mk = 1000 * line.bow_k
        return [Objection(f"The curve leaves the shape of platinum by {off_mk:.0f} mK: {_TYPOS}.")]
    return []


def _check_deviation(curve: Deviation, span_c: Span) -> None:
    impurity = _impurity(curve, span_c)
    low, high = float(impurity.min()), float(impurity.max())
    if not (low > -0.06 and high < 0.003 and high - low < 0.003 - 0.2 * min(high, 0.0)):
        raise InputError(
            f"no platinum thermometer has these values: ΔW/(W - 1) runs from {low:.2g} to "
            f"{high:.2g} over the span, where an SPRT keeps near 0 and an industrial sensor near "
            f"-0.02; {_TYPOS}"
        )


def _deviation_objections(curve: Deviation, span_c: Span, errors: Array) -> list[Objection]:
    impurity = _impurity(curve, span_c)
    low, high = float(impurity.min()), float(impurity.max())
    too_pure = low > 2.5e-4
    if not too_pure and high - low <= 3e-4 - 0.1 * min(high, 0.0):
        return []
    t90_c = np.linspace(*span_c, 41).clip(MATTHIESSEN_C)
    wr, dwr_per_k = reference.ratio(t90_c, curve.subrange.joint_c)
    w = np.asarray(curve.w(t90_c))
    usual = 0.0 if too_pure else (w - wr) @ (w - 1) / ((w - 1) @ (w - 1))
    effect_k = abs(w - wr - usual * (w - 1)) / dwr_per_k
    sensitivities = curve.tangent_near(w * curve.r_tpw_ohm, t90_c).k_per_parameter
    u_k = np.linalg.norm(np.array(sensitivities[1:]).T @ errors[1:], axis=1)
    if (certain_k := np.max(effect_k - 3 * u_k)) <= _NEGLIGIBLE_K:
        return []
    sentence = (
        f"In {curve.subrange.name}, ΔW/(W - 1) runs from {low:.2g} to {high:.2g} over the span, "
        f"which is unusual and worth {1000 * effect_k.max():.0f} mK: {_TYPOS}."
    )
    return [Objection(sentence, bool(too_pure or certain_k > _GROSS_BEND_K))]


def _check_cvd(curve: Cvd, span_c: Span) -> None:
    _, a, b, c = map(float, curve.parameters)
    low, high = span_c
    cold = min(low, 0.0)
    bow_k = abs(b - iec60751.B) * (high - low) ** 2 / 4 / iec60751.A
    droop_k = abs(c - iec60751.C) * (cold - 100) * cold**3 / iec60751.A
    for name, value, usual, impossible in (
        ("A", a, iec60751.A, not 3.6e-3 < a < 4.2e-3),
        ("B", b, iec60751.B, bow_k > 0.1 and not -9e-7 < b < -3e-7),
        ("C", c, iec60751.C, droop_k > 0.5 and abs(c) > 1e-9),
    ):
        if impossible:
            raise InputError(
                f"no platinum thermometer has {name} = {value:.6g}, against the usual {usual:g}; "
                f"{_TYPOS}, or delta and beta in each other's place"
            )


def _cvd_objections(curve: Cvd, span_c: Span, errors: Array) -> list[Objection]:
    """Each coefficient acts from 0 °C, however short the span."""
    low, high = span_c
    far, cold = max(-low, high), min(low, 0.0)
    # C also takes up the equation's own error, which reaches 0.2 K below a span to 600 °C.
    takes_up_k = 0.2 * (max(high, 0.0) / 600) ** 2
    coefficients = (
        ("A", iec60751.A, (3.75e-3, 4.01e-3), far, 0.0),
        ("B", iec60751.B, (-7e-7, -4.5e-7), far**2, 0.0),
        ("C", iec60751.C, (-1e-11, 0.0), (cold - 100) * cold**3, takes_up_k),
    )
    found = []
    for i, (name, usual, (least, most), term, excused_k) in enumerate(coefficients, 1):
        value, k_per_unit = float(curve.parameters[i]), term / iec60751.A
        effect_k = abs(value - usual) * k_per_unit
        excused_k += _NEGLIGIBLE_K + 3 * float(np.linalg.norm(errors[i])) * k_per_unit
        if effect_k > excused_k and not least < value < most:
            found.append(
                Objection(
                    f"{name} = {value:.6g} is far from the usual {usual:g}, which is worth "
                    f"{1000 * effect_k:.0f} mK in the span: {_TYPOS}"
                    f"{', or delta and beta in each other’s place' * (name != 'A')}."
                )
            )
    return found


class _Line(NamedTuple):
    r_tpw_per_slope: float
    bow_k: float  # how far the curve leaves the line


def _line_in_wr(curve: Curve, span_c: Span) -> _Line | None:
    """By Matthiessen's rule, any platinum's resistance is nearly a straight line in Wr."""
    low, high = max(span_c[0], MATTHIESSEN_C), span_c[1]
    if high - low < 1:
        return None
    t90_c = np.linspace(low, high, 41)
    r_ohm, (wr, dwr_per_k) = curve.r_ohm(t90_c), reference.ratio(t90_c)
    slope_ohm, residual_ohm = np.polyfit(wr, r_ohm, 1)
    bow_k = np.max(abs((r_ohm - residual_ohm) / slope_ohm - wr) / dwr_per_k)
    return _Line(r_tpw_per_slope=1 + residual_ohm / slope_ohm, bow_k=bow_k)
