"""From a followed plateau and one of its readings to the record that is stored."""

import math
from collections.abc import Callable

import numpy as np

from daq.monitors.plateau.blend import Value
from daq.monitors.plateau.entry import Entry
from daq.monitors.plateau.hold import Change
from daq.monitors.plateau.shape import scatter
from daq.monitors.plateau.trace import MOST_NOISE_K
from daq.monitors.plateau.value import Survey, freeze_value, melt_value, survey, triple_value
from daq.records import Json, Reading
from daq.reduction import cell_terms
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.thermometry.budget import combine
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.ranges import TERMS as OF_CALIBRATION

_USUAL_OHM = (0.25, 2.5, 25.5, 100.0, 1000.0)


def _usual_nominal_ohm(cell: Cell, r_ohm: float) -> float:
    """The common kind of thermometer that would come closest to `r_ohm` in this cell."""
    r0_ohm = r_ohm / FIXED_POINTS[cell.fixed_point].wr
    return min(_USUAL_OHM, key=lambda usual: abs(math.log(r0_ohm / usual)))


def ohm_per_k(cell: Cell, reading: Reading, nominal_ohm: float | None) -> float:
    """The slope that turns the trace back into ohms."""
    assert reading.r_ohm is not None
    point = FIXED_POINTS[cell.fixed_point]
    if reading.t90_c is None:
        return point.dwr_per_k * (nominal_ohm or _usual_nominal_ohm(cell, reading.r_ohm))
    if reading.w:
        return point.dwr_per_k * reading.r_ohm / reading.w
    return point.dwr_per_k * reading.r_ohm / point.wr


def _measure(change: Change) -> tuple[Value, Survey, float]:
    """The value on the trace's own scale, the plateau's middle, and the noise of a reading."""
    hold, body = change.hold, change.body
    start_s, end_s = hold.start_s, hold.last_s
    if hold.method == "freeze":
        start_s = hold.entry.nucleation_s or start_s
        value = freeze_value(body, start_s, end_s, change.start_seen)
    elif hold.method == "melt":
        value = melt_value(body, start_s, end_s, change.complete)
    else:
        value = triple_value(body)
    # Wide bins show the curve's bend as well, and so do the first few single readings.
    noise_k = min(scatter(body), hold.noise_k or math.inf)
    if noise_k < change.step_k / 10 and (change.step_k < MOST_NOISE_K or np.ptp(body.y) > 0):
        # Without noise to dither them, the last digit's steps do not average out.
        value = value.widened(change.step_k / math.sqrt(12))
    whole = change.complete and not change.named  # or F is unknown
    return value, survey(body, start_s, end_s, hold.method if whole else "mean"), noise_k


def build_result(
    change: Change,
    cell: Cell,
    specimen: Reading,
    specimen_k: float,
    nominal_ohm: float | None,
    utc: Callable[[float], str],
) -> tuple[Json, float]:
    """The result, and its value on the trace. `specimen` is a reading there, at `specimen_k`."""
    point, hold = FIXED_POINTS[cell.fixed_point], change.hold
    value, middle, noise_k = _measure(change)
    calibrated = specimen.t90_c is not None
    head_mk, gas_mk = cell.corrections_mk
    head_mk = specimen.hydrostatic_mk or head_mk
    ideal_k = (cell.impurity_correction_mk + cell.isotope_correction_mk) / 1000
    resistance_k = ideal_k - (head_mk + gas_mk) / 1000
    correction_k = ideal_k if specimen.cell else resistance_k

    def t90_c(y_k: float | None) -> float | None:
        return point.t90_c + y_k + correction_k if calibrated and y_k is not None else None

    r_ohm = slope = None
    if specimen.r_ohm is not None:
        slope = ohm_per_k(cell, specimen, nominal_ohm)
        true_slope = slope if calibrated else point.dwr_per_k * specimen.r_ohm / point.wr
        r_ohm = specimen.r_ohm + slope * (value.y_k - specimen_k) + true_slope * resistance_k
        slope = true_slope

    budget = _budget(cell, specimen, slope, value.u_k * 1000)
    dof = {"evaluation": value.dof}
    u_mk, _, k = map(float, combine(budget, dof))
    k = k if specimen.settings else max(k, specimen.k or 0.0)
    of_resistance = {name: u for name, u in budget.items() if name not in OF_CALIBRATION}
    u_r_mk = float(combine(of_resistance, dof).u)
    entry = hold.entry if hold.method == "freeze" else Entry()
    flags = dict.fromkeys(specimen.flags.split(","), True) | {
        "": False,
        "stray-sample": False,
        "budget-incomplete": None in budget.values()
        or (not specimen.settings and "budget-incomplete" in specimen.flags),
        "incomplete": not change.complete,
        "uncalibrated": not calibrated,
        "nominal-assumed": not (calibrated or nominal_ohm),
        "period-named": change.named,
        "supercool-unseen": bool(entry.kind) and entry.lowest_k is None,
    }
    w = specimen.w * r_ohm / specimen.r_ohm if specimen.w and r_ohm and specimen.r_ohm else None
    result = {
        "kind": "triple" if point.kind == "triple" else hold.method,
        "method": {"freeze": "maximum", "melt": "liquidus", "mean": "mean"}[hold.method],
        "complete": change.complete,
        "flags": ",".join(sorted(flag for flag, raised in flags.items() if raised)),
        "calibration": specimen.calibration,
        "supercool_start": utc(entry.supercool_s) if entry.supercool_s else None,
        "nucleation": utc(entry.nucleation_s) if entry.nucleation_s else None,
        "start": utc(hold.start_s),
        "end": utc(hold.last_s),
        "duration_s": hold.lasted_s,
        "readings": round(change.body.n.sum()),
        "t90_c": t90_c(value.y_k),
        "assigned_c": point.t90_c,
        "offset_mk": (value.y_k + correction_k) * 1000 if calibrated else None,
        "u_mk": u_mk,
        "k": k,
        "expanded_mk": k * u_mk,
        "u_evaluation_mk": value.u_k * 1000,
        "k_evaluation": float(combine({"evaluation": 1.0}, dof).k),
        "budget": budget,
        "r_ohm": r_ohm,
        "u_r_ohm": slope and u_r_mk * slope / 1000,
        "u_r_mk": slope and u_r_mk,
        "current_ma": specimen.current_ma,
        "w": w,
        "self_heating_mk": specimen.self_heating_mk,
        "hydrostatic_mk": head_mk,
        "pressure_mk": gas_mk,
        "impurity_correction_mk": cell.impurity_correction_mk,
        "isotope_correction_mk": cell.isotope_correction_mk,
        "supercool_mk": None if entry.lowest_k is None else (value.y_k - entry.lowest_k) * 1000,
        "noise_mk": noise_k * 1000,
        "slope_mk_per_h": _scaled(middle.slope_k_per_s, 3.6e6),
        "range_mk": _scaled(middle.range_k, 1000),
        "inverse_f_liquidus_c": t90_c(middle.liquidus_k),
        "inverse_f_slope_mk": _scaled(middle.per_inverse_f_k, 1000),
    }
    return result, value.y_k


def _budget(
    cell: Cell, specimen: Reading, ohm_per_k: float | None, u_evaluation_mk: float
) -> dict[str, float | None]:
    """A reading's terms, with the evaluation in place of its noise, and then the cell's."""
    point = FIXED_POINTS[cell.fixed_point]
    terms: dict[str, float | None] = {"evaluation": u_evaluation_mk}
    terms |= {name: u for name, u in specimen.budget.items() if name != "noise"}
    if not specimen.budget and specimen.u_mk is not None:
        terms["reading"] = specimen.u_mk  # a log's total, whose noise cannot be told apart
    elif specimen.t90_c is None or not specimen.budget:
        u_ohm = specimen.u_systematic_ohm
        terms["measurement"] = None
        if u_ohm and ohm_per_k:
            # The resistor's value cancels in W and the rest does not, so the two are kept apart.
            resistor = Chain.from_text(specimen.settings).resistor if specimen.settings else None
            value_ohm = 0.0
            if resistor and resistor.u_ppm is not None:
                value_ohm = resistor.u_ppm * 1e-6 * (specimen.r_ohm or 0.0)
                terms["resistor"] = value_ohm / ohm_per_k * 1000
            terms["measurement"] = math.sqrt(max(u_ohm**2 - value_ohm**2, 0)) / ohm_per_k * 1000
    if not specimen.cell:
        terms |= {"immersion": terms.get("immersion")} | cell_terms(cell)
    terms["impurity"] = cell.u_impurity_mk
    if point.name == "TPW":
        terms["isotope"] = cell.u_isotope_mk
    return terms


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
