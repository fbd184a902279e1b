"""The budget of one conversion, quantity by quantity, and its check by Monte Carlo."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from daq.thermometry.ranges import Allowance, Range, constant
from daq.thermometry.real import Array
from daq.thermometry.thermometer import Thermometer

TRIALS = 200_000  # enough for u within 0.2 %
_TRIALS_AT_ONCE = 20_000
_TAIL = (1 - 0.9545) / 2


class Measurement(NamedTuple):
    """A resistance that has a temperature, and the uncertainties that its user states."""

    r_ohm: float
    u_r_ohm: float | None = None
    u_t_k: float | None = None  # of the sensor's temperature against the one that is wanted


class Row(NamedTuple):
    quantity: str
    value: float | None
    unit: str
    u: float | None  # None where nobody stated it
    mk_per_unit: float | None
    contribution_mk: float | None
    dof: float | None = None  # None for infinitely many


class MonteCarlo(NamedTuple):
    trials: int
    t90_c: float
    u_mk: float
    low_c: float  # the ends of the probabilistically symmetric 95.45 % interval
    high_c: float


def budget_rows(thermometer: Thermometer, measurement: Measurement) -> list[Row]:
    """The squares of the contributions add up to u², but that of `correlations` keeps its sign."""
    range_ = _range(thermometer, measurement.r_ohm)
    t90_c, k_per_ohm, k_per_parameter = range_.curve.tangent(measurement.r_ohm)
    inputs, dof = range_.inputs, thermometer.dof
    sensitivities = 1000 * np.array(k_per_parameter) @ inputs.jacobian
    rows = [_row("R", measurement.r_ohm, "Ω", measurement.u_r_ohm, 1000 * float(k_per_ohm))]
    for quantity, mk_per_unit in zip(inputs.quantities, sensitivities.tolist(), strict=True):
        if quantity.u:
            name, value, u, unit = quantity
            own_dof = None if name in ("R(TPW)", "t90(TPW)") else dof.get("calibration")
            rows.append(_row(name, value, unit, u, mk_per_unit, own_dof))
    apart = math.hypot(*(row.contribution_mk or 0.0 for row in rows[1:]))
    together = float(np.linalg.norm(sensitivities @ inputs.root))
    if not math.isclose(together, apart, rel_tol=1e-9):
        excess = together**2 - apart**2
        signed_mk = math.copysign(math.sqrt(abs(excess)), excess)
        rows.append(Row("correlations", None, "", None, None, signed_mk))
    for term, name, profile, rectangular in _allowances(range_, measurement):
        u_mk = abs(float(profile(t90_c)))
        own_dof = None if rectangular else dof.get(term)
        rows.append(_row(name, 0.0, "mK", None if math.isnan(u_mk) else u_mk, 1.0, own_dof))
    stated = range_.stated | ({"immersion"} if measurement.u_t_k is not None else set())
    unstated = [term for term in (*thermometer.keys, "immersion") if term not in stated]
    return rows + [_row(term, 0.0, "mK", None, 1.0) for term in unstated]


def monte_carlo(thermometer: Thermometer, measurement: Measurement) -> MonteCarlo:
    """Propagate distributions, as in GUM Supplement 1. The seed is fixed, so a result repeats.

    Each trial draws the inputs, solves for the coefficients again, and converts in full.
    """
    range_ = _range(thermometer, measurement.r_ohm)
    random = np.random.default_rng(90)
    blocks = range(TRIALS // _TRIALS_AT_ONCE)
    t90_c = np.concatenate([_trials(range_, measurement, random) for _ in blocks])
    low_c, high_c = np.quantile(t90_c, [_TAIL, 1 - _TAIL]).tolist()
    return MonteCarlo(TRIALS, float(t90_c.mean()), 1000 * float(t90_c.std(ddof=1)), low_c, high_c)


@np.errstate(all="ignore")
def _trials(range_: Range, measurement: Measurement, random: "np.random.Generator") -> Array:
    inputs, count = range_.inputs, _TRIALS_AT_ONCE
    values = inputs.values + random.standard_normal((count, inputs.values.size)) @ inputs.root.T
    curve = range_.curve.with_parameters(list(inputs.parameters(values).T))
    t90_c = curve.t90_c(random.normal(measurement.r_ohm, measurement.u_r_ohm or 0.0, count))
    best_c = range_.curve.t90_c(measurement.r_ohm)
    for _, _, profile, rectangular in _allowances(range_, measurement):
        flat = random.uniform(-math.sqrt(3), math.sqrt(3), count)
        errors = flat if rectangular else random.standard_normal(count)
        t90_c = t90_c + errors * np.nan_to_num(profile(best_c)) / 1000
    return np.asarray(t90_c)


def _range(thermometer: Thermometer, r_ohm: float) -> Range:
    return thermometer.layout.ranges[bisect_right(thermometer.layout.edges_ohm, r_ohm) - 1]


def _allowances(range_: Range, measurement: Measurement) -> list[Allowance]:
    if measurement.u_t_k is None:
        return list(range_.allowances)
    own = Allowance("immersion", "immersion", constant(1000 * measurement.u_t_k))
    return [*range_.allowances, own]


def _row(
    name: str, value: float, unit: str, u: float | None, per_unit: float, dof: float | None = None
) -> Row:
    return Row(name, value, unit, u, per_unit, None if u is None else abs(u * per_unit), dof)
