"""The ITS-90 reference function Wr(t90) and its exact inverse.

Equations and constants as in White and Saunders (2008), eqs. 3 to 6 and Table 1. The scale's own
inverse polynomials err by up to 0.13 mK, so here they only start Newton's method.
"""

from collections.abc import Sequence
from functools import cache, partial

from daq.thermometry.real import Real, derivative, exp, horner, log, piecewise

ZERO_C_K = 273.15
TPW_C = 0.01
# As far as the function can be continued past the hydrogen and silver points and still inverted.
LIMITS_C = (-259.65, 1150.0)

_TPW_K = 273.16
# fmt: off
_A = (
    -2.13534729, 3.18324720, -1.80143597, 0.71727204, 0.50344027, -0.61899395, -0.05332322,
    0.28021362, 0.10715224, -0.29302865, 0.04459872, 0.11868632, -0.05248134,
)
_B = (
    0.183324722, 0.240975303, 0.209108771, 0.190439972, 0.142648498, 0.077993465, 0.012475611,
    -0.032267127, -0.075291522, -0.056470670, 0.076201285, 0.123893204, -0.029201193,
    -0.091173542, 0.001317696, 0.026025526,
)
_C = (
    2.78157254, 1.64650916, -0.13714390, -0.00649767, -0.00234444, 0.00511868, 0.00187982,
    -0.00204472, -0.00046122, 0.00045724,
)
_D = (
    439.932854, 472.418020, 37.684494, 7.472018, 2.920828, 0.005184, -0.963864, -0.188732,
    0.191203, 0.049025,
)
# fmt: on
_A_SLOPE = tuple(c / 1.5 for c in derivative(_A))
_C_SLOPE = tuple(c / 481 for c in derivative(_C))


def ratio(t90_c: Real, joint_c: float = TPW_C) -> Sequence[Real]:
    """Wr and dWr/dT. The upper function takes over at `joint_c`: 0.01 °C, or 0 °C."""
    return piecewise((joint_c,), (_lower, _upper), t90_c)


def temperature(wr: Real, joint_c: float = TPW_C) -> Sequence[Real]:
    """t90 in °C and dWr/dT: the inverse of `ratio`, to rounding error."""
    return piecewise(_edges(joint_c), _INVERSES, wr)


def _lower(t90_c: Real) -> tuple[Real, Real]:
    t90_k = t90_c + ZERO_C_K
    x = log(t90_k / _TPW_K) / 1.5 + 1.0
    wr = exp(horner(_A, x))
    return wr, wr * horner(_A_SLOPE, x) / t90_k


def _upper(t90_c: Real) -> tuple[Real, Real]:
    x = t90_c * (1 / 481)
    x -= 1.0
    return horner(_C, x), horner(_C_SLOPE, x)


def _invert_lower(wr: Real, steps: int) -> tuple[Real, Real]:
    t90_c = _TPW_K * horner(_B, (exp(log(wr) / 6) - 0.65) / 0.35) - ZERO_C_K
    for _ in range(steps):
        reached, slope = _lower(t90_c)
        t90_c -= (reached - wr) / slope
    return t90_c, slope


def _invert_upper(wr: Real, steps: int) -> tuple[Real, Real]:
    y = wr - 2.64
    y *= 1 / 1.64
    t90_c = horner(_D, y)
    for _ in range(steps):
        miss, slope = _upper(t90_c)
        miss -= wr
        miss /= slope
        t90_c -= miss
    return t90_c, slope


# One step squares a start of 0.1 mK away. Where the starts are poorer, there are more.
_INVERSES = (
    partial(_invert_lower, steps=3),
    partial(_invert_lower, steps=1),
    partial(_invert_upper, steps=1),
    partial(_invert_upper, steps=3),
)


@cache
def _edges(joint_c: float) -> tuple[float, float, float]:
    # The two functions miss each other by 5e-9. Parting them in that gap closes every round trip.
    return 0.09, float(_lower(joint_c)[0] + _upper(joint_c)[0]) / 2, 4.3
