"""Thermometers whose equation gives R from t90: CVD, Marcarino's, polynomials and nominal."""

import math
from functools import partial

import numpy as np

from daq.errors import InputError
from daq.settings.thermometer.common import CALIBRATION_KEYS, Built, allowances, with_covariance
from daq.settings.thermometer.keys import CvdKeys, NominalKeys, PolynomialKeys
from daq.thermometry import iec60751, plausibility, reference
from daq.thermometry.curve import Curve, check_monotonic
from daq.thermometry.explicit import (
    CVD_MODELS,
    MARCARINO_SPAN_C,
    POLYNOMIAL_ORDERS,
    Cvd,
    Polynomial,
    cvd_from_callendar,
)
from daq.thermometry.inputs import Inputs, Quantity
from daq.thermometry.ranges import Allowance, Range
from daq.thermometry.real import Array, Real

_KEYS = {"calibration": CALIBRATION_KEYS, "model": "u_misfit_mk"}
_PLAIN, _CALLENDAR = ("a", "b", "c"), ("alpha", "delta", "beta")


def build_cvd(keys: CvdKeys) -> Built:
    callendar = any(getattr(keys, name) is not None for name in _CALLENDAR)
    if callendar and any(getattr(keys, name) is not None for name in _PLAIN):
        raise InputError("give a, b and c, or alpha, delta and beta, but not both sets")
    names = _CALLENDAR if callendar else _PLAIN
    low, high = keys.valid_c
    for name in names if low < -1 else names[:2]:
        if getattr(keys, name) is None:
            why = " below 0 °C; write 0 if the certificate has none" if name == names[2] else ""
            raise InputError(f"{name}: this key is required{why}")
    quantities = [Quantity("r0_ohm", keys.r0_ohm, 0.0, "Ω")]
    quantities += [Quantity(name, getattr(keys, name) or 0.0, 0.0) for name in names]
    if keys.covariance is not None and len(keys.covariance) == 3:
        keys = keys.model_copy(update={"covariance": _padded(keys.covariance)})
    warnings: list[str] = []
    inputs = _inputs(keys, quantities, warnings, callendar)
    curve = Cvd(inputs.parameters(inputs.values).tolist(), CVD_MODELS[keys.model])
    plausibility.check(curve, (low, high))
    if curve.correction and (low < MARCARINO_SPAN_C[0] or high > MARCARINO_SPAN_C[1] + 10):
        warnings.append("Marcarino's correction is known only from about -75 to 655 °C.")
    return _built(keys, curve, inputs, warnings)


def build_polynomial(keys: PolynomialKeys) -> Built:
    if len(keys.coefficients_ohm) != (count := POLYNOMIAL_ORDERS[keys.model] + 1):
        raise InputError(
            f"coefficients_ohm: {keys.model} takes {count}, the constant first, "
            f"not {len(keys.coefficients_ohm)}"
        )
    low, high = keys.valid_c
    curve = Polynomial(tuple(keys.coefficients_ohm), keys.centre_c, keys.scale_k, (low, high))
    pairs = zip(curve.names, keys.coefficients_ohm, strict=True)
    warnings: list[str] = []
    inputs = _inputs(keys, [Quantity(name, value, 0.0, "Ω") for name, value in pairs], warnings)
    built = _built(keys, curve, inputs, warnings)
    plausibility.check(curve, (low, high))
    return built


def build_nominal(keys: NominalKeys) -> Built:
    curve = Cvd((keys.r0_ohm, iec60751.A, iec60751.B, iec60751.C))
    span_c, stated = (-200.0, 850.0), allowances(keys)
    if grade := keys.tolerance_class:
        span_c = iec60751.span_c(grade, keys.element)
        profile = partial(_tolerance_mk, grade)
        stated.append(Allowance("calibration", f"class {grade} tolerance", profile, True))
    pairs = zip(curve.names, curve.parameters, strict=True)
    inputs = Inputs([Quantity(name, float(x), 0.0) for name, x in pairs], np.eye(4), np.asarray)
    range_ = Range(keys.model, curve, span_c, inputs, (), stated)
    return Built([range_], _r_tpw_ohm(range_), {"calibration": "tolerance_class"}, [])


def _tolerance_mk(tolerance_class: str, t90_c: Real) -> Real:
    return iec60751.tolerance_k(tolerance_class, t90_c) * (1000 / math.sqrt(3))


def _padded(covariance: list[list[float]]) -> list[list[float]]:
    """A covariance that leaves out C takes it as exact."""
    return [*([*row, 0.0] for row in covariance), [0.0] * 4]


def _inputs(
    keys: CvdKeys | PolynomialKeys,
    quantities: list[Quantity],
    warnings: list[str],
    callendar: bool = False,
) -> Inputs:
    correlation = np.eye(len(quantities))
    if keys.covariance is not None:
        if keys.u_calibration_mk:
            raise InputError(f"give {CALIBRATION_KEYS}, but not both")
        quantities, correlation = with_covariance(quantities, keys.covariance, warnings)
    return Inputs(quantities, correlation, _from_callendar if callendar else np.asarray)


def _from_callendar(values: Array) -> Array:
    r0_ohm, *callendar = values.T
    return np.stack([r0_ohm, *cvd_from_callendar(*callendar)], axis=-1)


def _built(
    keys: CvdKeys | PolynomialKeys, curve: Curve, inputs: Inputs, warnings: list[str]
) -> Built:
    low, high = keys.valid_c
    propagated = () if keys.covariance is None else ("calibration",)
    range_ = Range(keys.model, curve, (low, high), inputs, propagated, allowances(keys))
    check_monotonic(curve, range_.span_c)
    return Built([range_], _r_tpw_ohm(range_), dict(_KEYS), warnings)


def _r_tpw_ohm(range_: Range) -> float:
    """A polynomial means nothing far from its span, so from there platinum's shape leads on."""
    if isinstance(range_.curve, Cvd):
        return float(range_.curve.r_ohm(reference.TPW_C))
    low, high = range_.span_c
    nearest_c = min(max(reference.TPW_C, low), high)
    return float(range_.curve.r_ohm(nearest_c) / reference.ratio(nearest_c)[0])
