"""The fixed points of ITS-90.

Temperatures and the head and pressure coefficients are those of the scale's Tables 1 and 2;
the cryoscopic constants are from CCT/08-19-rev2, appendix B.
"""

from typing import Literal, NamedTuple

from daq.thermometry import reference

Kind = Literal["triple", "melt", "freeze"]


class FixedPoint(NamedTuple):
    name: str
    t90_c: float
    kind: Kind
    head_mk_per_m: float
    pressure_k_per_pa: float
    cryoscopic_uk_per_ppm: float | None
    wr: float  # for gold and copper, the reference function continued past its end
    dwr_per_k: float


def _point(
    name: str, t90_c: float, kind: Kind, head: float, pressure: float, cryoscopic: float | None
) -> FixedPoint:
    wr, slope = map(float, reference.ratio(t90_c))
    return FixedPoint(
        name, t90_c, kind, head, pressure, cryoscopic, 1.0 if name == "TPW" else wr, slope
    )


FIXED_POINTS: dict[str, FixedPoint] = {
    point.name: point
    for point in (
        _point("H2", -259.3467, "triple", 0.25, 34e-8, 14.0),
        _point("Ne", -248.5939, "triple", 1.9, 16e-8, 15.0),
        _point("O2", -218.7916, "triple", 1.5, 12e-8, 55.0),
        _point("Ar", -189.3442, "triple", 3.3, 25e-8, 49.0),
        _point("Hg", -38.8344, "triple", 7.1, 5.4e-8, 198.0),
        _point("TPW", 0.01, "triple", -0.73, -7.5e-8, 103.0),
        _point("Ga", 29.7646, "melt", -1.2, -2.0e-8, 136.0),
        _point("In", 156.5985, "freeze", 3.3, 4.9e-8, 467.0),
        _point("Sn", 231.928, "freeze", 2.2, 3.3e-8, 296.0),
        _point("Zn", 419.527, "freeze", 2.7, 4.3e-8, 564.0),
        _point("Al", 660.323, "freeze", 1.6, 7.0e-8, 672.0),
        _point("Ag", 961.78, "freeze", 5.4, 6.0e-8, 1124.0),
        _point("Au", 1064.18, "freeze", 10.0, 6.1e-8, None),
        _point("Cu", 1084.62, "freeze", 2.6, 3.3e-8, None),
    )
}

# Every calibration point. Sub-range 1 adds two, at 17.035 K and 20.27 K, that have no cell.
POINTS_C = {name: point.t90_c for name, point in FIXED_POINTS.items()} | {
    "H2_17": -256.115,
    "H2_20": -252.88,
}


def shift_mk(r_tpw_ohm: float, from_ohm: float) -> float:
    """What a change of R(TPW) is worth at the water point."""
    return 1000 * (r_tpw_ohm / from_ohm - 1) / FIXED_POINTS["TPW"].dwr_per_k
