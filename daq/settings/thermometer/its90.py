"""Thermometers in the ITS-90 form: R(TPW), and one certificate range or more."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from daq.errors import InputError
from daq.settings.thermometer.certificate import Certificate, read_range
from daq.settings.thermometer.common import Built, allowances, at
from daq.settings.thermometer.keys import Its90Keys
from daq.thermometry import plausibility
from daq.thermometry.curve import check_monotonic
from daq.thermometry.deviation import Deviation
from daq.thermometry.fixed_points import FIXED_POINTS, shift_mk
from daq.thermometry.inputs import Inputs, Quantity
from daq.thermometry.non_uniqueness import non_uniqueness_mk
from daq.thermometry.ranges import MARGIN_K, Allowance, Range, constant, interpolated, stepped
from daq.thermometry.real import Array
from daq.thermometry.reference import TPW_C
from daq.thermometry.subranges import MOISEEVA, subranges_of

_NOMINAL_OHM = (10.0, 25.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
_SAME_R_TPW_MK = 0.02  # less than 0.1 mK, as far up as aluminium
R0_ADVICE = "R(TPW) is the resistance at 0.01 °C, which is 1.00004 R0; R0 in its place costs 10 mK"


def build_its90(keys: Its90Keys) -> Built:
    warnings: list[str] = []
    certificates = _certificates(keys, warnings)
    r_tpw_ohm = keys.r_tpw_ohm or _own_r_tpw_ohm(certificates)
    if keys.u_calibration_mk and all(certificate.stated for certificate in certificates):
        raise InputError("u_calibration_mk: every range states its own uncertainty; give only one")
    # The R(TPW) in use is the calibration's own, and so shares its error with every W
    # (Palenčár, eq. 10), unless the file gives it another value or an uncertainty of its own.
    sharing = [
        c
        for c in certificates
        if c.tpw_columns
        and keys.u_r_tpw_ohm is None
        and math.isclose(c.r_tpw_ohm or 0, r_tpw_ohm, rel_tol=1e-8)
    ]
    ranges = []
    for number, certificate in enumerate(certificates, 1):
        with at(f"range[{number}]"):
            ranges.append(_range(keys, r_tpw_ohm, certificate, sharing))
            check_monotonic(ranges[-1].curve, certificate.span_c)
    _check_no_gap(ranges)

    industrial = any(
        plausibility.is_industrial(Deviation(c.subrange, 1.0, c.coefficients), c.span_c)
        for c in certificates
    )
    warnings += _check_r_tpw(r_tpw_ohm, certificates, industrial)
    if missed := plausibility.missed(plausibility.criteria([(r.curve, r.span_c) for r in ranges])):
        warnings.append(
            f"It misses the ITS-90 criteria for an SPRT: {'; '.join(map(str, missed))}. "
            "It may use the ITS-90 form, but does not realise the scale."
        )
    terms = {
        "r_tpw": "u_r_tpw_ohm or u_tpw_mk",
        "calibration": "u_w, expanded_mk, u_r_ohm or covariance in each range, or u_calibration_mk",
        "non_uniqueness": "u_non_uniqueness_mk",
    }
    if industrial or keys.u_misfit_mk or keys.model in MOISEEVA:
        terms["model"] = "u_misfit_mk"
    return Built(ranges, r_tpw_ohm, terms, warnings, bool(sharing))


def _certificates(keys: Its90Keys, warnings: list[str]) -> list[Certificate]:
    subranges, certificates = subranges_of(keys.model), []
    own = " or ".join(subrange.name for subrange in MOISEEVA.get(keys.model, ()))
    for number, table in enumerate(keys.range, 1):
        with at(f"range[{number}]"):
            if table.subrange not in subranges:
                hint = f"it ends with {own}" if own else "above silver, use a moiseeva model"
                raise InputError(f"{keys.model} has no sub-range {table.subrange}; {hint}")
            certificates.append(read_range(table, subranges[table.subrange], warnings))
    if own and not any(certificate.subrange.errors_mk for certificate in certificates):
        raise InputError(f"range: {keys.model} needs a range with subrange {own}")
    return certificates


def _own_r_tpw_ohm(certificates: Sequence[Certificate]) -> float:
    own = [certificate.r_tpw_ohm for certificate in certificates if certificate.r_tpw_ohm]
    if not own:
        raise InputError("r_tpw_ohm: this key is required")
    if (apart_mk := shift_mk(max(own), min(own))) > _SAME_R_TPW_MK:
        raise InputError(
            f"r_tpw_ohm: the ranges' own values are {apart_mk:.2f} mK apart, so give the one in "
            "use, with u_r_tpw_ohm, above the first [[range]]"
        )
    return own[0]


def _range(
    keys: Its90Keys, r_tpw_ohm: float, certificate: Certificate, sharing: Sequence[Certificate]
) -> Range:
    subrange = certificate.subrange
    stated = allowances(keys, calibration=not certificate.stated)
    own = keys.u_non_uniqueness_mk
    profile = interpolated(own) if own else non_uniqueness_mk(subrange)
    stated.append(Allowance("non_uniqueness", "non-uniqueness", profile))
    steps = [(t90_c + MARGIN_K, mk / math.sqrt(3)) for t90_c, mk in subrange.errors_mk]
    if keys.model in MOISEEVA:
        profile = stepped(steps) if steps else constant(0.0)
        stated.append(Allowance("model", "approximation of ITS-90", profile, rectangular=True))

    u_ohm = keys.u_r_tpw_ohm
    shared = certificate.tpw_columns if certificate in sharing else []
    if sharing:
        u_ohm = 0.0 if shared else _u_of_mean(sharing[0])
    quantities = [
        Quantity("R(TPW)", r_tpw_ohm, u_ohm or 0.0, "Ω"),
        Quantity("t90(TPW)", TPW_C, (keys.u_tpw_mk or 0.0) / 1000, "°C"),
        *certificate.quantities,
    ]
    correlation = np.eye(len(quantities))
    correlation[2:, 2:] = certificate.correlation
    curve = Deviation(subrange, r_tpw_ohm, certificate.coefficients)
    per_k = FIXED_POINTS["TPW"].dwr_per_k / float(curve.gain(1.0))
    inputs = Inputs(quantities, correlation, partial(_parameters, certificate, shared, per_k))
    propagated = ("r_tpw",) * (u_ohm is not None or keys.u_tpw_mk is not None)
    propagated += ("calibration",) * certificate.stated
    approximate_c = steps[0][0] if steps else math.inf
    return Range(
        subrange.name, curve, certificate.span_c, inputs, propagated, stated, approximate_c
    )


def _parameters(
    certificate: Certificate, shared: Sequence[int], per_k: float, values: Array
) -> Array:
    """R(TPW) and the coefficients, from R(TPW), the cell's temperature and the certificate's."""
    r_tpw_ohm, own = values[..., 0], values[..., 2:]
    if shared:
        r_tpw_ohm = r_tpw_ohm + (own[..., shared].mean(axis=-1) - (certificate.r_tpw_ohm or 0))
    r_tpw_ohm = r_tpw_ohm / (1 + per_k * (values[..., 1] - TPW_C))
    return np.concatenate([r_tpw_ohm[..., np.newaxis], certificate.solve(own)], axis=-1)


def _u_of_mean(certificate: Certificate) -> float:
    columns = list(certificate.tpw_columns)
    u = np.array([certificate.quantities[i].u for i in columns]) / len(columns)
    return math.sqrt(max(u @ certificate.correlation[np.ix_(columns, columns)] @ u, 0.0))


def _check_no_gap(ranges: Sequence[Range]) -> None:
    spans = sorted(r.span_c for r in ranges)
    for reached, (low, _) in zip(
        accumulate((high for _, high in spans), max), spans[1:], strict=False
    ):
        if low > reached:
            raise InputError(f"range: none covers {reached:g} to {low:g} °C")


def _check_r_tpw(
    r_tpw_ohm: float, certificates: Sequence[Certificate], industrial: bool
) -> list[str]:
    for own in filter(None, (certificate.r_tpw_ohm for certificate in certificates)):
        off_mk = abs(shift_mk(r_tpw_ohm, own))
        if off_mk > 1000 or (r_tpw_ohm in _NOMINAL_OHM and off_mk > 1):
            raise InputError(
                f"r_tpw_ohm: {r_tpw_ohm:g} Ω is {off_mk:.0f} mK from the calibration's "
                f"{own:.9g} Ω. Is it a nominal value or R0? {R0_ADVICE}"
            )
    if r_tpw_ohm in _NOMINAL_OHM and (industrial or r_tpw_ohm == 100):
        return [f"r_tpw_ohm = {r_tpw_ohm:g} looks like a nominal R0. {R0_ADVICE}."]
    return []
