"""One [[range]] of an ITS-90 certificate: its coefficients, and the quantities behind them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from daq.errors import InputError
from daq.settings.thermometer.common import at, significant_digits, with_covariance
from daq.settings.thermometer.keys import COEFFICIENTS, RangeKeys
from daq.settings.toml import nearest
from daq.thermometry import plausibility
from daq.thermometry.deviation import Deviation, calibration_ratio, solve_coefficients
from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.inputs import Quantity, check_correlation
from daq.thermometry.real import Array
from daq.thermometry.subranges import Subrange

UNCERTAINTY_KEYS = ("u_w", "expanded_mk", "u_r_ohm", "covariance")
_BY_POINT = ("w", "r_ohm", "t90_c", "u_w", "u_r_ohm", "expanded_mk", "r_tpw_ohm", "u_r_tpw_ohm")
# A certificate that was worked with the scale's approximate inverse is off by up to 0.134 mK.
_AGREEMENT_MK = 0.15


@dataclass(frozen=True, eq=False)
class Certificate:
    subrange: Subrange
    span_c: tuple[float, float]
    coefficients: tuple[float, ...]
    stated: bool  # whether it gives an uncertainty
    quantities: Sequence[Quantity]
    correlation: Array
    solve: Callable[[Array], Array]  # from the quantities' values to the coefficients
    r_tpw_ohm: float | None  # the calibration's own, or the mean of its own
    tpw_columns: Sequence[int]  # which of the quantities that is the mean of, if it has a u


def read_range(keys: RangeKeys, subrange: Subrange, warnings: list[str]) -> Certificate:
    _check_keys(keys, subrange)
    t90_c = np.array([(keys.t90_c or {}).get(p, POINTS_C[p]) for p in subrange.points])
    wr = np.asarray(calibration_ratio(subrange, t90_c)[0])
    span_c = (keys.valid_c[0], keys.valid_c[1]) if keys.valid_c else subrange.span_c
    listed = keys.w or {p: r / _own(keys.r_tpw_ohm, p) for p, r in (keys.r_ohm or {}).items()}
    curve = _curve(keys, subrange, listed, t90_c, wr, span_c)
    plausibility.check(curve, span_c)
    coefficients = tuple(map(float, curve.coefficients))
    r_tpw_ohm = float(np.mean(list(keys.r_tpw_ohm.values()))) if keys.r_tpw_ohm else None
    made = partial(
        Certificate,
        subrange,
        span_c,
        coefficients,
        any(getattr(keys, name) is not None for name in UNCERTAINTY_KEYS),
        r_tpw_ohm=r_tpw_ohm,
    )

    if keys.u_r_ohm is not None:
        quantities, labels, own = _resistances(keys, subrange)
        solve = partial(_from_resistances, subrange, wr, own)
        tpw_columns = sorted(set(own))
        return made(quantities, _correlation(keys, labels), solve, tpw_columns=tpw_columns)
    if keys.u_w is not None or keys.expanded_mk is not None:
        quantities = _ratios(keys, curve, t90_c)
        solve = partial(_from_ratios, subrange, wr)
        return made(quantities, _correlation(keys, subrange.points), solve, tpw_columns=[])
    pairs = zip(subrange.coefficients, coefficients, strict=True)
    quantities = [Quantity(name, value, 0.0) for name, value in pairs]
    if r_tpw_ohm and len(keys.covariance or ()) == len(quantities) + 1:
        quantities.insert(0, Quantity("R(TPW) at calibration", r_tpw_ohm, 0.0, "Ω"))
    correlation = np.eye(len(quantities))
    if keys.covariance is not None:
        quantities, correlation = with_covariance(quantities, keys.covariance, warnings)
    extra = len(quantities) - len(coefficients)
    return made(quantities, correlation, partial(_from_column, extra), tpw_columns=[0] * extra)


def _check_keys(keys: RangeKeys, subrange: Subrange) -> None:
    for name in COEFFICIENTS:
        # A readout lists every coefficient, with 0 for those that the sub-range lacks.
        if getattr(keys, name) and name not in subrange.coefficients:
            raise InputError(
                f"{name} is a coefficient of another sub-range: {subrange.name} takes "
                f"{', '.join(subrange.coefficients)}"
            )
    for name in _BY_POINT:
        if (table := getattr(keys, name)) is not None and not (
            set(table) == {""} and "tpw" in name
        ):
            with at(name):
                _check_points(table, subrange, complete=name not in ("w", "t90_c"))
    for point, t90_c in (keys.t90_c or {}).items():
        if abs(t90_c - POINTS_C[point]) > 1:
            raise InputError(
                f"t90_c.{point}: {t90_c:g} °C is more than 1 K from {POINTS_C[point]} °C; "
                "`t90daq fit` takes points at any temperature"
            )
    given = {name for name in type(keys).model_fields if getattr(keys, name) is not None}
    for group in UNCERTAINTY_KEYS, ("w", "r_ohm"):
        if len(both := [name for name in group if name in given]) > 1:
            raise InputError(f"give {both[0]} or {both[1]}, but not both")
    for name, needs in (
        ("expanded_mk", ["k"]),
        ("k", ["expanded_mk"]),
        ("r_ohm", ["r_tpw_ohm"]),
        ("u_r_ohm", ["r_ohm"]),
        ("u_r_tpw_ohm", ["u_r_ohm"]),
        ("u_r_ohm", ["u_r_tpw_ohm"]),
        ("correlation", ["u_w", "expanded_mk", "u_r_ohm"]),
    ):
        if name in given and given.isdisjoint(needs):
            raise InputError(f"{name} needs {' or '.join(needs)} in the same range")
    if keys.r_tpw_ohm and "" in keys.r_tpw_ohm and keys.u_r_tpw_ohm and "" not in keys.u_r_tpw_ohm:
        raise InputError("u_r_tpw_ohm: a single r_tpw_ohm takes a single uncertainty")


def _check_points(table: Mapping[str, float], subrange: Subrange, complete: bool) -> None:
    for point in table:
        if point in ("TPW", "H2O"):
            raise InputError("the water point goes in r_tpw_ohm, u_r_tpw_ohm and u_tpw_mk")
        if point not in subrange.points:
            hint = "" if point in POINTS_C else f"; {nearest(point, subrange.points)}"
            raise InputError(
                f"{point!r:.40} is not a point of {subrange.name}, which takes "
                f"{', '.join(subrange.points)}{hint}"
            )
    if complete and (missing := [point for point in subrange.points if point not in table]):
        raise InputError(f"{subrange.name} needs {', '.join(missing)} too")


def _own(table: Mapping[str, float] | None, point: str) -> float:
    """A point's own value, or else the single one."""
    assert table
    return table[point if point in table else ""]


def _curve(
    keys: RangeKeys,
    subrange: Subrange,
    listed: Mapping[str, float],
    t90_c: Array,
    wr: Array,
    span_c: tuple[float, float],
) -> Deviation:
    """From the coefficients or the listed W: where there are both, from the more finely printed."""
    given = [getattr(keys, name) for name in subrange.coefficients]
    missing = [name for name in subrange.coefficients if getattr(keys, name) is None]
    if len(missing) == len(given):
        if not listed:
            raise InputError(f"give w, or the coefficients {', '.join(missing)}")
        with at("w"):
            _check_points(listed, subrange, complete=True)
    elif missing:
        raise InputError(f"{subrange.name} needs the coefficient {', '.join(missing)} too")
    else:
        curve = Deviation(subrange, 1.0, tuple(given))
        if listed:
            plausibility.check(curve, span_c)
        if not listed or not _listed_are_finer(curve, listed, t90_c, keys):
            return curve
    w = np.array([listed[point] for point in subrange.points])
    for point, value, ideal in zip(subrange.points, w, wr, strict=True):
        if not -0.06 < (value - ideal) / (ideal - 1) < 0.003:
            raise InputError(
                f"no platinum thermometer has W({point}) = {value:.8g}; "
                f"the reference function has {ideal:.8f}"
            )
    if len(set(w)) < len(w):
        raise InputError("two points have the same W")
    return Deviation(subrange, 1.0, tuple(solve_coefficients(subrange, w, wr).tolist()))


def _listed_are_finer(
    curve: Deviation, listed: Mapping[str, float], t90_c: Array, keys: RangeKeys
) -> bool:
    """Check the listed W against the coefficients, in kelvin, allowing for rounding in both."""
    coefficients = [float(value) for value in curve.coefficients]
    digits = max(3, *map(significant_digits, coefficients))
    steps = [_half_step(value, digits) for value in coefficients]
    printed = list((keys.r_ohm or listed).values())
    w_step = min(_half_step(value, max(5, significant_digits(value))) for value in printed)
    misses, finer = [], len(listed) == len(t90_c)
    for point, t in zip(curve.subrange.points, t90_c.tolist(), strict=True):
        if (w := listed.get(point)) is None:
            continue
        reached_c, k_per_w, (_, *sensitivities) = curve.tangent_near(w, t)
        from_w_k = k_per_w * w_step * ((1 + w) / _own(keys.r_tpw_ohm, point) if keys.r_ohm else 1)
        from_coefficients_k = float(np.abs(np.array(sensitivities)) @ steps)
        finer = finer and bool(from_w_k < from_coefficients_k)
        miss_mk = 1000 * (reached_c - t)
        if abs(miss_mk) > _AGREEMENT_MK + 1000 * (from_w_k + from_coefficients_k):
            misses.append(f"{miss_mk:+.2f} mK at {point}")
    if misses:
        raise InputError(
            f"the coefficients contradict {'r_ohm' if keys.r_ohm else 'the listed W values'} by "
            f"{', '.join(misses)}, more than rounding explains. Look for a typing slip, a set "
            "for another current, or a point away from its assigned temperature (t90_c)"
        )
    return finer


def _half_step(value: float, digits: int) -> float:
    return 0.5 * 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits) if value else 0.0


def _ratios(keys: RangeKeys, curve: Deviation, t90_c: Array) -> list[Quantity]:
    quantities = []
    for point, t in zip(curve.subrange.points, t90_c.tolist(), strict=True):
        w = float(curve.w(t))
        if keys.expanded_mk and keys.k:
            u = keys.expanded_mk[point] / keys.k / 1000 / float(curve.tangent_near(w, t).k_per_ohm)
        else:
            u = _own(keys.u_w, point)
        if u > 0.01:
            raise InputError(f"u(W) at {point} is {u:.3g}, which is kelvins: check its unit")
        quantities.append(Quantity(f"W({point})", w, u))
    return quantities


def _resistances(
    keys: RangeKeys, subrange: Subrange
) -> tuple[list[Quantity], list[str], list[int]]:
    """The quantities, their names in `correlation`, and the column of each point's R(TPW)."""
    points, count = subrange.points, len(subrange.points)
    quantities = [
        Quantity(f"R({p})", _own(keys.r_ohm, p), _own(keys.u_r_ohm, p), "Ω") for p in points
    ]
    waters = [""] if "" in (keys.r_tpw_ohm or {}) else points
    for p in waters:
        name = f"R(TPW) after {p}" if p else "R(TPW) at calibration"
        quantities.append(Quantity(name, _own(keys.r_tpw_ohm, p), _own(keys.u_r_tpw_ohm, p), "Ω"))
    labels = [*points, *(f"TPW_{p}" if p else "TPW" for p in waters)]
    return quantities, labels, [count + i % len(waters) for i in range(count)]


def _correlation(keys: RangeKeys, labels: Sequence[str]) -> Array:
    matrix, seen = np.eye(len(labels)), set()
    with at("correlation"):
        for pair, value in (keys.correlation or {}).items():
            names = frozenset(name.strip() for name in pair.split(","))
            if len(names) != 2 or not names <= set(labels):
                raise InputError(
                    f"{pair!r:.60} should name two of {', '.join(labels)}, with a comma between"
                )
            if names in seen:
                raise InputError(f"{pair!r} is given twice")
            seen.add(names)
            i, j = map(labels.index, names)
            matrix[i, j] = matrix[j, i] = value
        check_correlation(labels, matrix)
    return matrix


def _from_ratios(subrange: Subrange, wr: Array, values: Array) -> Array:
    return solve_coefficients(subrange, values, wr)


def _from_resistances(subrange: Subrange, wr: Array, own: list[int], values: Array) -> Array:
    return solve_coefficients(subrange, values[..., : len(own)] / values[..., own], wr)


def _from_column(first: int, values: Array) -> Array:
    return values[..., first:]
