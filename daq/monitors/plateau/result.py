"""From a plateau that has ended to the record that is stored."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.trace import MOST_NOISE_K
from daq.monitors.plateau.tracker import Ended
from daq.monitors.plateau.transitions import Entry
from daq.monitors.plateau.value import Value, freeze_value, mean_value, melt_value, survey
from daq.records import Json, Reading, utc_seconds, utc_text
from daq.reduction import cell_terms
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.thermometry.budget import combine
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.ranges import TERMS as OF_CALIBRATION

_METHODS = {"freeze": "maximum", "melt": "liquidus", "mean": "mean"}
_USUAL_OHM = (0.25, 2.5, 25.5, 100.0, 1000.0)
_OF_ONE_READING = ("noise", "uneven_drift")  # the evaluation takes their place
_MARGIN_S = 600.0  # of a suggested visit, to take in a plateau's way in or out

FlagSpan = tuple[str, float, float]  # the flags of successive readings, and their times


class Source(NamedTuple):
    """Where a plateau's readings came from."""

    name: str
    cell: Cell
    specimen: Reading  # one of them, which stands for all in the corrections and the budget
    serial: str | None
    nominal_ohm: float | None
    flags: Sequence[FlagSpan]
    utc: Callable[[float], str]


def place_k(cell: Cell, reading: Reading, nominal_ohm: float | None) -> float | None:
    """How far above the cell's point a reading is. Without a calibration that is only rough."""
    point = FIXED_POINTS[cell.fixed_point]
    if not reading.ok:
        return None
    if reading.t90_c is not None:
        return reading.t90_c - point.t90_c
    if reading.r_ohm is None or reading.r_ohm <= 0:
        return None
    r0_ohm = nominal_ohm or usual_ohm(reading.r_ohm / point.wr)
    return (reading.r_ohm / r0_ohm - point.wr) / point.dwr_per_k


def usual_ohm(r0_ohm: float, stated_ohm: float | None = None) -> float:
    """The nominal resistance that comes closest: of a common kind of thermometer, or as stated."""
    kinds_ohm = (stated_ohm, *_USUAL_OHM) if stated_ohm else _USUAL_OHM
    return min(kinds_ohm, key=lambda ohm: abs(math.log(r0_ohm / ohm)))


def liquidus_seen(ended: Ended, cell: Cell) -> bool:
    """A freeze has its liquidus at its start and a melt at its end. Water has one temperature."""
    seen = {"freeze": ended.level.entry.suggests == "freeze", "melt": ended.complete}
    return seen.get(ended.level.method, cell.fixed_point == "TPW")


def _measure(ended: Ended, cell: Cell) -> Value:
    """The value on the trace's own scale."""
    level, body = ended.level, ended.body
    if level.method == "freeze":
        nucleation_s = level.entry.nucleation_s or level.entry.start_s
        seen = liquidus_seen(ended, cell)
        return freeze_value(body, nucleation_s, level.entry.start_s, level.last_s, seen)
    if level.method == "melt":
        return melt_value(body, level.entry.start_s, level.last_s, ended.complete)
    return mean_value(body, flat=cell.fixed_point == "TPW")


def kind_of(ended: Ended) -> str:
    """Of a part of a plateau, the kind is "undetermined" unless its end or its slope tells."""
    if ended.level.method != "mean":
        return ended.level.method
    # A thermometer that is still settling also slopes, but less in the later half.
    used = mean_value(ended.body, flat=False).used
    later = mean_value(used.between(used.t[len(used.t) // 2], math.inf, 6), flat=False)
    signs = {ended.level.run_off, int(np.sign(later.drift_k_per_s))}
    return {1: "melt", -1: "freeze"}.get(sum(signs), "undetermined")


def build_result(
    ended: Ended, source: Source, kind: str | None = None, lead: tuple[Value, float] | None = None
) -> Json:
    """`lead` is a value that another thermometer has carried to the liquidus, and that one's u."""
    cell, specimen, level, entry = source.cell, source.specimen, ended.level, ended.level.entry
    value, u_liquidus_mk = lead or (_measure(ended, cell), None)
    point, calibrated = FIXED_POINTS[cell.fixed_point], specimen.t90_c is not None
    has_steps = level.resolution_k < MOST_NOISE_K or np.ptp(ended.body.y) > 0
    if has_steps and ended.body.scatter() < level.resolution_k / 10:
        # Without noise to dither them, the last digit's steps do not average out.
        value = value.widened(level.resolution_k / 2)
    head_mk, gas_mk = cell.corrections_mk
    head_mk = specimen.hydrostatic_mk or head_mk
    ideal_k = (cell.impurity_correction_mk + cell.isotope_correction_mk) / 1000
    resistance_k = ideal_k - (head_mk + gas_mk) / 1000
    correction_k = ideal_k if specimen.cell else resistance_k

    def t90_c(y_k: float | None) -> float | None:
        return point.t90_c + y_k + correction_k if calibrated and y_k is not None else None

    chain = Chain.from_text(specimen.settings) if specimen.settings else None
    r_ohm, ohm_per_k, dof = specimen.r_ohm, None, {"evaluation": value.dof}
    if r_ohm is not None:
        scale = ohm_per_k = point.dwr_per_k * r_ohm / (specimen.w or point.wr)
        if chain and chain.thermometer:
            converted = chain.thermometer.convert(r_ohm)
            scale = ohm_per_k = 1000 / float(converted.mk_per_ohm)
            dof |= converted.dof
        elif not calibrated:
            scale = point.dwr_per_k * (source.nominal_ohm or usual_ohm(r_ohm / point.wr))
        specimen_k = place_k(cell, specimen, source.nominal_ohm) or 0.0
        r_ohm += scale * (value.y_k - specimen_k) + ohm_per_k * resistance_k

    budget = {"evaluation": value.u_k * 1000} | _budget(cell, specimen, chain, ohm_per_k)
    if not liquidus_seen(ended, cell):
        budget["liquidus"] = u_liquidus_mk
    u_mk, _, k = map(float, combine(budget, dof))
    k = k if chain else max(k, specimen.k or 0.0)  # a log does not say where its k came from
    of_resistance = {name: u for name, u in budget.items() if name not in OF_CALIBRATION}
    u_r_mk = float(combine(of_resistance, {}).u)
    is_freeze = level.method == "freeze" and entry.suggests == "freeze"
    cooled = entry if is_freeze else Entry("unseen", entry.start_s)
    lowest_k = cooled.lowest_k
    twins = chain and sum(c.fixed_point == point.name for c in chain.cells.values()) > 1
    own_flags = {
        "ambiguous": ended.ambiguous or (twins and not specimen.cell),
        "budget-incomplete": None in budget.values(),
        "incomplete": not ended.complete and (level.method != "mean" or point.name == "TPW"),
        "liquidus-unknown": budget.get("liquidus", 0.0) is None,
        "nominal-assumed": not (calibrated or source.nominal_ohm),
        "supercool-unseen": is_freeze and lowest_k is None,
        "uncalibrated": not calibrated,
        "unsettled": abs(value.drift_k_per_s) * 3.6e6 > cell.settled_mk_per_h,
    }
    flags = _flags_of_readings(source.flags, value) | {f for f, on in own_flags.items() if on}
    whole = ended.complete and entry.suggests == level.method  # or F is unknown
    middle = survey(ended.body, entry.start_s, level.last_s, level.method if whole else "mean")
    w = specimen.w * r_ohm / specimen.r_ohm if specimen.w and r_ohm and specimen.r_ohm else None
    return heading(source, kind or kind_of(ended), entry.start_s) | {
        "method": _METHODS[level.method],
        "complete": ended.complete,
        "flags": ",".join(sorted(flags)),
        "calibration": specimen.calibration,
        "supercool_start": source.utc(cooled.supercool_s) if cooled.supercool_s else None,
        "nucleation": source.utc(cooled.nucleation_s) if cooled.nucleation_s else None,
        "end": source.utc(level.last_s),
        "duration_s": level.lasted_s * cell.time_scale,
        "readings": round(ended.body.n.sum()),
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
        "u_r_ohm": ohm_per_k and u_r_mk * ohm_per_k / 1000,
        "u_r_mk": ohm_per_k and u_r_mk,
        "current_ma": specimen.current_ma,
        "w": w,
        "self_heating_mk": specimen.self_heating_mk,
        "hydrostatic_mk": head_mk,
        "pressure_mk": gas_mk,
        "impurity_correction_mk": cell.impurity_correction_mk,
        "isotope_correction_mk": cell.isotope_correction_mk,
        "supercool_mk": None if lowest_k is None else (value.y_k - lowest_k) * 1000,
        "noise_mk": ended.shape.noise_k * 1000,
        "slope_mk_per_h": _scaled(middle.get("slope"), 3.6e6 / cell.time_scale),
        "range_mk": _scaled(middle.get("range"), 1000),
        "inverse_f_liquidus_c": t90_c(middle.get("liquidus")),
        "inverse_f_slope_mk": _scaled(middle.get("per_inverse_f"), 1000),
        "melt_minus_freeze_mk": None,
        "visit": None,
    }


def heading(source: Source, kind: str, start_s: float) -> Json:
    """The keys that every event of a plateau has."""
    return {
        "cell": source.name,
        "fixed_point": source.cell.fixed_point,
        "channel": source.cell.channel,
        "serial": source.serial,
        "kind": "triple" if FIXED_POINTS[source.cell.fixed_point].kind == "triple" else kind,
        "start": source.utc(start_s),
    }


def settling_options(result: Json) -> str:
    """The period and kind by which someone who knows would settle an ambiguous result."""
    kind, start, end = result["kind"], result["supercool_start"] or result["start"], result["end"]

    def moved(time: str | float, by_s: float) -> str:
        if isinstance(time, str):
            return utc_text(utc_seconds(time) + by_s)[:19] + "Z" * time.endswith("Z")
        return str(math.floor(time + by_s))  # of a log that counts seconds

    first = moved(start, -_MARGIN_S * bool(result["nucleation"]))
    last = moved(end, 1 + _MARGIN_S * (kind == "melt" and result["complete"]))
    kind = FIXED_POINTS[result["fixed_point"]].kind if kind == "undetermined" else kind
    return f"--from {first} --to {last} --kind {kind}"


def visit_command(result: Json) -> str:
    return f"t90daq visit STATION {result['cell']} {settling_options(result)}"


def _flags_of_readings(spans: Sequence[FlagSpan], value: Value) -> set[str]:
    """Those of any reading that the value rests on. A few unsteady ones only add to the scatter."""
    used, shares = value.used, dict[str, float]()
    for flags, first_s, last_s in spans:
        share = used.n[(used.first <= last_s) & (used.last >= first_s)].sum() / used.n.sum()
        for flag in filter(None, flags.split(",")):
            shares[flag] = shares.get(flag, 0.0) + share
    return {flag for flag, share in shares.items() if share > 0.5 * (flag == "unsteady")}


def _budget(
    cell: Cell, specimen: Reading, chain: Chain | None, ohm_per_k: float | None
) -> dict[str, float | None]:
    """A reading's terms without its noise, none of which averages down, and then the cell's."""
    terms = {name: u for name, u in specimen.budget.items() if name not in _OF_ONE_READING}
    if not specimen.budget and specimen.u_mk is not None:
        terms["reading"] = specimen.u_mk  # a log's total, whose noise cannot be told apart
    elif specimen.t90_c is None or not specimen.budget:
        u_ohm = specimen.u_systematic_ohm
        terms["measurement"] = None
        if u_ohm and ohm_per_k:
            # The resistor's value cancels in W and the rest does not, so the two are kept apart.
            value_ohm = 0.0
            if chain and chain.resistor and chain.resistor.u_ppm is not None:
                value_ohm = chain.resistor.u_ppm * 1e-6 * (specimen.r_ohm or 0.0)
                terms["resistor"] = value_ohm / ohm_per_k * 1000
            terms["measurement"] = math.sqrt(max(u_ohm**2 - value_ohm**2, 0)) / ohm_per_k * 1000
    if not specimen.cell:
        terms |= {"immersion": terms.get("immersion")} | cell_terms(cell)
    terms["impurity"] = cell.u_impurity_mk
    if cell.fixed_point == "TPW":
        terms["isotope"] = cell.u_isotope_mk
    return terms


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor
