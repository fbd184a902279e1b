"""One unit against the references over a window: its calibration point, with a budget."""

import math
from collections.abc import Iterable
from statistics import fmean

from daq.monitors.bath.classes import CLASSES, is_unlike, judge, ohm_per_k
from daq.monitors.bath.differences import Differences, pair
from daq.monitors.bath.sensor import Sensor
from daq.monitors.bath.window import Window
from daq.records import Json
from daq.settings.channel import TERMS
from daq.thermometry.budget import combine

# These terms change from one point to the next. All others come back at every point.
INDEPENDENT = ("noise", "stability", "reference_resolution", "reference_self_heating_shared")

_OF_ONE_READING = ("noise", "uneven_drift")  # the point's own noise takes their place
_RESISTANCE_TERMS = ("resolution", "instrument", "resistor", "self_heating")
_FAR_MK = 5000  # more than IEC 60751's widest class allows, up to 440 °C


def unmeasured(unit: Sensor) -> Json:
    """Every key of a unit's result."""
    return {
        "channel": unit.channel,
        "serial": unit.serial,
        "calibration": unit.calibration,
        "status": "no-data",
        "flags": "",
        "readings": 0,
        **dict.fromkeys(("t90_c", "r_ohm", "current_ma", "error_mk")),
        **dict.fromkeys(
            ("u_mk", "u_common_mk", "u_source_mk", "u_combined_mk", "k", "expanded_mk")
        ),
        **dict.fromkeys(("nominal_ohm", "nominal_error_mk", "class")),
        "classes": dict.fromkeys(CLASSES),
        "budget": {},
    }


def compare(unit: Sensor, window: Window) -> Json:
    """The unit's result over the window."""
    pairs = pair(unit.ohms, window)
    if pairs is None:
        return unmeasured(unit)
    r_ohm, t90_c = pairs.mean(pairs.values), pairs.mean(pairs.reference_c)
    mk_per_ohm = 1000 / ohm_per_k(r_ohm, t90_c)
    differences = Differences(unit.ohms, window, pairs, mk_per_ohm)
    stability_mk, stability_dof = window.fluctuation()
    if stability_mk <= (window.bath.u_stability_mk or 0.0):
        stability_mk, stability_dof = window.bath.u_stability_mk or 0.0, math.inf
    budget = {
        "noise": differences.white_noise_mk,
        "stability": stability_mk,
        **_bath_terms(window, t90_c),
        **_reference_terms(window),
        **_unit_terms(unit, window, mk_per_ohm),
    }
    drift_mk = differences.drift_mk
    drifting = drift_mk > min(window.bath.max_drift_mk, float(combine(budget, {}).u))
    # A unit whose time constant is no longer than the window has at most this far to go.
    budget["settling"] = drift_mk / math.sqrt(3)
    budget["noise"], noise_dof = differences.noise()
    u_mk, k = _combined(budget, window, {"noise": noise_dof, "stability": stability_dof})
    expanded_mk = k * u_mk

    indicated = pair(unit.celsius, window)
    error_mk = indicated and 1000 * indicated.mean(indicated.values - indicated.reference_c)
    flags = {
        "budget-incomplete": None in budget.values(),
        "gaps": window.end_s > unit.ohms.last_s + unit.ohms.max_gap_s
        or max(part.gap_s for part in pairs.bins) > unit.ohms.max_gap_s,
        "drifting": drifting,
        "far-off": abs(error_mk or 0.0) > _FAR_MK or is_unlike(r_ohm, t90_c, unit.nominal_ohm),
    }
    for sensor in (unit, *window.references):
        flags |= dict.fromkeys(sensor.flags(window.start_s), True)
    # A calibrated unit's own R0 is no nominal value: as one, it would hide the error at 0 °C.
    nominal_ohm = None if unit.calibration else unit.nominal_ohm
    return unmeasured(unit) | {
        "status": "ok",
        "flags": ",".join(sorted(flag for flag, raised in flags.items() if raised)),
        "readings": sum(part.readings for part in pairs.bins),
        "t90_c": t90_c,
        "r_ohm": r_ohm,
        "current_ma": unit.current_ma,
        "error_mk": error_mk,
        "u_mk": math.hypot(*(u or 0.0 for n, u in budget.items() if n in INDEPENDENT)),
        "u_common_mk": math.hypot(*(u or 0.0 for n, u in budget.items() if n not in INDEPENDENT)),
        "u_source_mk": math.hypot(*(budget[name] or 0.0 for name in _source_terms(budget))),
        "u_combined_mk": u_mk,
        "k": k,
        "expanded_mk": expanded_mk,
        **judge(r_ohm, t90_c, expanded_mk, nominal_ohm, window.bath.element),
        "budget": budget,
    }


def _source_terms(budget: Iterable[str]) -> list[str]:
    """The common terms that belong to the bath, and that points of another bath do not share."""
    own = ("uniformity", "unit_immersion", "settling")
    return [name for name in budget if name in own or name.startswith("extra_")]


def _combined(
    budget: dict[str, float | None], window: Window, dof: dict[str, float]
) -> tuple[float, float]:
    """The combined uncertainty, and a k that heeds the references' degrees of freedom too."""
    theirs: dict[str, float] = {}
    for sensor in window.references:
        theirs |= {name: min(each, theirs.get(name, each)) for name, each in sensor.dof.items()}
    names = {f"reference_{name}": name for name in theirs}
    fitted = combine({name: budget.get(key) for key, name in names.items()}, theirs)
    terms = {name: u for name, u in budget.items() if name not in names} | {"fitted": fitted.u}
    u_mk, _, k = combine(terms, {**dof, "fitted": fitted.dof})
    return float(u_mk), float(k)


def _bath_terms(window: Window, t90_c: float) -> dict[str, float | None]:
    bath = window.bath
    uniformity_mk = bath.u_uniformity_mk
    if uniformity_mk is not None:
        uniformity_mk = math.hypot(uniformity_mk, bath.u_uniformity_mk_per_k * t90_c)
    terms = {"uniformity": uniformity_mk}
    if window.difference_mk is not None:  # the truth lies anywhere between the references
        terms["disagreement"] = window.difference_mk / math.sqrt(12)
    return terms | {f"extra_{name}": u for name, u in bath.u_extra_mk.items()}


def _reference_terms(window: Window) -> dict[str, float | None]:
    """References share instruments and standards, so a second one makes no term smaller."""
    budgets = [sensor.budget for sensor in window.references]
    terms: dict[str, float | None] = {}
    for name in dict.fromkeys(name for budget in budgets for name in budget):
        if name not in _OF_ONE_READING:
            values = [budget.get(name, 0.0) for budget in budgets]
            stated = [u for u in values if u is not None]
            terms[f"reference_{name}"] = fmean(stated) if stated == values else None
    return terms


def _unit_terms(unit: Sensor, window: Window, mk_per_ohm: float) -> dict[str, float | None]:
    """The unit's present calibration is what is under test, so its terms stay out."""
    u_ohm = unit.u_systematic_ohm
    terms = {"unit_resistance": None if u_ohm is None else u_ohm * mk_per_ohm}
    terms |= {f"unit_{n}": None for n in _RESISTANCE_TERMS if unit.budget.get(n, 0.0) is None}
    terms |= {f"unit_extra_{n}": u for n, u in unit.budget.items() if n not in TERMS}
    own_mk = unit.budget.get("immersion")
    return terms | {"unit_immersion": window.bath.u_immersion_mk if own_mk is None else own_mk}
