"""The nominal industrial sensor of IEC 60751, and its tolerance classes.

The classes are Tables 1 and 2 of the 2022 edition, as quoted by the rtd-sensor package.
"""

from typing import Literal, NamedTuple

from daq.thermometry.real import Real, where

A, B, C = 3.9083e-3, -5.775e-7, -4.183e-12

Element = Literal["wire", "film"]


class ToleranceClass(NamedTuple):
    base_k: float
    per_k: float
    wire_c: tuple[float, float]
    film_c: tuple[float, float]


def _bare(base_k: float, per_k: float, low_c: float, high_c: float) -> ToleranceClass:
    return ToleranceClass(base_k, per_k, (low_c, high_c), (low_c, high_c))


CLASSES = {
    "AA": ToleranceClass(0.1, 0.0017, (-50.0, 250.0), (0.0, 150.0)),
    "A": ToleranceClass(0.15, 0.002, (-100.0, 450.0), (-30.0, 300.0)),
    "B": ToleranceClass(0.3, 0.005, (-196.0, 600.0), (-50.0, 500.0)),
    "C": ToleranceClass(0.6, 0.01, (-196.0, 600.0), (-50.0, 600.0)),
    # The name of a bare element's class says whether it is of wire or film.
    "W0.1": _bare(0.1, 0.0017, -100.0, 350.0),
    "W0.15": _bare(0.15, 0.002, -100.0, 450.0),
    "W0.3": _bare(0.3, 0.005, -196.0, 660.0),
    "W0.6": _bare(0.6, 0.01, -196.0, 660.0),
    "F0.1": _bare(0.1, 0.0017, 0.0, 150.0),
    "F0.15": _bare(0.15, 0.002, -30.0, 300.0),
    "F0.3": _bare(0.3, 0.005, -50.0, 500.0),
    "F0.6": _bare(0.6, 0.01, -50.0, 600.0),
}


def r_ohm(t90_c: Real, r0_ohm: float = 100.0) -> Real:
    t = t90_c
    return r0_ohm * (1.0 + t * (A + t * (B + where(t < 0, C, 0.0) * t * (t - 100.0))))


def tolerance_k(tolerance_class: str, t90_c: Real) -> Real:
    """The limit of error. The class promises it only within `span_c`."""
    limits = CLASSES[tolerance_class]
    return limits.base_k + limits.per_k * where(t90_c < 0, -t90_c, t90_c)


def span_c(tolerance_class: str, element: Element = "wire") -> tuple[float, float]:
    limits = CLASSES[tolerance_class]
    return limits.wire_c if element == "wire" else limits.film_c
