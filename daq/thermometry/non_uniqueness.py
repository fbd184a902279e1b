"""The non-uniqueness of ITS-90, from CCT/08-19-rev2, section 7: types 1 and 3 in quadrature.

Type 1 is the disagreement between sub-ranges, type 3 that between thermometers.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from daq.thermometry import reference
from daq.thermometry.fixed_points import FIXED_POINTS, POINTS_C
from daq.thermometry.real import Real, horner, piecewise, sqrt
from daq.thermometry.subranges import Subrange

_NE, _O2, _AR, _HG, _TPW, _SN, _ZN, _AL, _AG = (
    POINTS_C[name] for name in ("Ne", "O2", "Ar", "Hg", "TPW", "Sn", "Zn", "Al", "Ag")
)
_WR_SN, _WR_ZN = FIXED_POINTS["Sn"].wr, FIXED_POINTS["Zn"].wr

# Type 1 below the water point, in mK: the coefficients of (T - T0)^1 to (T - T0)^5, for the
# intervals that start at Ne, O2, Ar and Hg. A sub-range that is stretched beyond its intervals,
# or for which the document gives none, borrows them from the next wider one.
_FROM_NEON = (1.22672e-01, -1.88293e-02, 1.16274e-03, -3.32079e-05, 3.61210e-07)
_FROM_OXYGEN = (2.44661e-02, -2.17672e-03, 8.41030e-05, -1.78294e-06, 1.62720e-08)
_TYPE_1 = {
    1: (
        _FROM_NEON,
        (1.03503e-02, -9.83657e-04, 4.04173e-05, -8.84429e-07, 8.18525e-09),
        (5.93767e-03, -1.19004e-04, 9.79845e-07, -4.11701e-09, 7.43745e-12),
        (4.29253e-04, -8.51144e-06, -6.16575e-08),
    ),
    2: (
        _FROM_NEON,
        (1.46965e-02, -1.22528e-03, 4.42159e-05, -9.02157e-07, 8.08877e-09),
        (8.17935e-03, -1.17448e-04, 5.21656e-07, -6.27718e-10, -3.52429e-13),
        (1.12123e-03, -2.41884e-05, -1.18754e-07),
    ),
    3: (
        _FROM_NEON,
        _FROM_OXYGEN,
        (4.51632e-03, -4.24606e-05, -1.54105e-07, 2.65234e-09, -7.17817e-12),
        (7.57190e-04, -1.63114e-05, -8.05881e-08),
    ),
    4: (
        _FROM_NEON,
        _FROM_OXYGEN,
        (1.26290e-02, -2.62539e-04, 2.32229e-06, -1.07172e-08, 2.11043e-11),
        (9.61622e-04, -1.95292e-05, -1.27628e-07),
    ),
}
# A neon plateau may lie a little below the point.
_EDGES_C = (_NE - 0.1, _O2, _AR, _HG, _TPW, _SN, _ZN, _AL, _AG)

_Piece = Callable[[Real], tuple[Real]]


def non_uniqueness_mk(subrange: Subrange) -> Callable[[Real], Real]:
    """The standard uncertainty against t90. It is NaN below neon, where the CCT gives none."""
    neon, oxygen, argon, mercury = _TYPE_1.get(subrange.number or 4, _TYPE_1[4])
    pieces: tuple[_Piece, ...] = (
        partial(_constant, math.nan),
        partial(_neon_to_oxygen, neon),
        partial(_oxygen_to_mercury, oxygen, 1.1e-3, _O2, _AR),
        partial(_oxygen_to_mercury, argon, 2.2e-4, _AR, _HG),
        partial(_mercury_to_water, mercury),
        partial(_water_to_zinc, 1.5e-5, 0.0, _SN),
        partial(_water_to_zinc, 3e-5, _SN, _ZN),
        partial(_above_zinc, 3e-5, _ZN, _AL),
        partial(_above_zinc, 4e-5, _AL, _AG),
        partial(_constant, 0.0),  # no SPRT defines the scale here: the model's error takes over
    )
    return partial(_evaluate, pieces)


def _evaluate(pieces: Sequence[_Piece], t: Real) -> Real:
    return piecewise(_EDGES_C, pieces, t)[0]


def _both(type_1: Real, type_3: Real) -> tuple[Real]:
    return (sqrt(type_1 * type_1 + type_3 * type_3),)


def _constant(value: float, t: Real) -> tuple[Real]:
    return (value,)


def _neon_to_oxygen(type_1: Sequence[float], t: Real) -> tuple[Real]:
    up, down = t - _NE, _O2 - t
    return _both(up * horner(type_1, up), 1.5e-4 * up * down * sqrt(down))


def _oxygen_to_mercury(
    type_1: Sequence[float], size: float, low: float, high: float, t: Real
) -> tuple[Real]:
    up = t - low
    root = sqrt(up * (high - t))
    return _both(up * horner(type_1, up), size * root * sqrt(root))


def _mercury_to_water(type_1: Sequence[float], t: Real) -> tuple[Real]:
    up = t - _HG
    return _both(up * horner(type_1, up), 1.1e-5 * up * up * (_TPW - t))


def _water_to_zinc(size: float, low: float, high: float, t: Real) -> tuple[Real]:
    wr, dwr_per_k = reference.ratio(t)
    type_1 = 8.0e-3 * (wr - 1.0) * (wr - _WR_SN) * (wr - _WR_ZN) / dwr_per_k
    return _both(type_1, size * (t - low) * (high - t))


def _above_zinc(size: float, low: float, high: float, t: Real) -> tuple[Real]:
    return (size * (t - low) * (high - t),)
