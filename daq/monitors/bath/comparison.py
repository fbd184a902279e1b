"""One unit against the references over a window: its calibration point, with a budget."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.monitors.bath.classes import CLASSES, judge, ohm_per_k
from daq.monitors.bath.sensor import Sensor
from daq.monitors.bath.window import Window
from daq.monitors.track import Moments, Track
from daq.records import Json
from daq.settings.channel import TERMS
from daq.thermometry.budget import combine, coverage_factor

# These terms change from one point to the next. All others come back at every point.
INDEPENDENT = ("noise", "stability", "reference_resolution")

_Array = NDArray[np.float64]
_ROUNDING_MK_PER_S = 1e-9
_RESISTANCE_TERMS = ("resolution", "instrument", "resistor", "self_heating")


class _Pairs(NamedTuple):
    """A unit's bins, and the mean of the references interpolated to the time of each."""

    bins: Sequence[Moments]
    weights: _Array
    time_s: _Array
    values: _Array
    reference_c: _Array
    u_reference_noise_k: float  # of the weighted mean

    def mean(self, series: _Array) -> float:
        return float(self.weights @ series)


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
        **dict.fromkeys(("u_mk", "u_common_mk", "u_combined_mk", "k", "expanded_mk")),
        **dict.fromkeys(("nominal_ohm", "nominal_error_mk", "class")),
        "classes": dict.fromkeys(CLASSES),
        "budget": {},
    }


def compare(unit: Sensor, window: Window) -> Json:
    pairs = _pair(unit.ohms, window)
    if pairs is None:
        return unmeasured(unit)
    r_ohm, t90_c = pairs.mean(pairs.values), pairs.mean(pairs.reference_c)
    mk_per_ohm = 1000 / ohm_per_k(r_ohm, t90_c)
    departures_mk = (pairs.values - r_ohm) * mk_per_ohm - 1000 * (pairs.reference_c - t90_c)

    noise_mk, noise_dof = _noise(pairs, departures_mk, mk_per_ohm)
    stability_mk, stability_dof = window.fluctuation()
    if stability_mk <= (window.bath.u_stability_mk or 0.0):
        stability_mk, stability_dof = window.bath.u_stability_mk or 0.0, math.inf
    budget = {
        "noise": noise_mk,
        "stability": stability_mk,
        **_bath_terms(window, t90_c),
        **_reference_terms(window),
        **_unit_terms(unit, window, mk_per_ohm),
    }
    drift_mk = _drift_mk(pairs, departures_mk, window)
    drifting = drift_mk > min(window.bath.max_drift_mk, float(combine(budget, {}).u))
    # A unit whose time constant is no longer than the window has at most this far to go.
    budget["settling"] = drift_mk / math.sqrt(3)
    u_mk, _, k = combine(budget, {"noise": noise_dof, "stability": stability_dof})
    expanded_mk = float(k * u_mk)

    flags = {
        "budget-incomplete": None in budget.values(),
        "gaps": window.end_s > unit.ohms.last_s + unit.ohms.max_gap_s
        or max(part.gap_s for part in pairs.bins) > unit.ohms.max_gap_s,
        "drifting": drifting,
    }
    for sensor in (unit, *window.references):
        flags |= dict.fromkeys(sensor.flags(window.start_s), True)
    indicated = _pair(unit.celsius, window)
    error_mk = indicated and 1000 * indicated.mean(indicated.values - indicated.reference_c)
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
        "u_combined_mk": float(u_mk),
        "k": float(k),
        "expanded_mk": expanded_mk,
        **judge(r_ohm, t90_c, expanded_mk, nominal_ohm, window.bath.element),
        "budget": budget,
    }


def _pair(track: Track, window: Window) -> _Pairs | None:
    """Only what the references enclose in time is used, so nothing is extrapolated."""
    bins = [part for part in track.bins if window.start_s <= part.time_s <= window.end_s]
    if not bins:
        return None
    readings, time_s, values = np.array([part[:3] for part in bins]).T
    weights = readings / readings.sum()
    reference_c, variance = np.zeros(len(bins)), 0.0
    for sensor in window.references:
        knots = sensor.celsius.bins
        knot_readings, knot_s, knot_c = np.array([part[:3] for part in knots]).T
        reference_c += np.interp(time_s, knot_s, knot_c)
        # Neighbouring pairs share a knot, so the noise is summed by knot and not by pair.
        index = np.arange(len(knots))
        distances = np.subtract.outer(np.interp(time_s, knot_s, index), index)
        shares = weights @ np.maximum(0, 1 - np.abs(distances))
        variance += (shares / knot_readings) ** 2 @ [part.noise_variance for part in knots]
    count = len(window.references)
    return _Pairs(bins, weights, time_s, values, reference_c / count, math.sqrt(variance) / count)


def _noise(pairs: _Pairs, departures_mk: _Array, mk_per_ohm: float) -> tuple[float | None, float]:
    """Of the mean difference: what the readings state, or what their scatter shows if more."""
    readings = sum(part.readings for part in pairs.bins)
    unit_mk = math.sqrt(sum(part.noise_variance for part in pairs.bins)) / readings * mk_per_ohm
    stated_mk = math.hypot(unit_mk, 1000 * pairs.u_reference_noise_k)
    dof = len(pairs.bins) - 1
    if not dof:
        return (stated_mk if unit_mk else None), readings + 1
    seen_mk = math.sqrt(pairs.mean(departures_mk**2) / dof)
    return (seen_mk, dof) if seen_mk > stated_mk else (stated_mk, 2 * readings)


def _drift_mk(pairs: _Pairs, departures_mk: _Array, window: Window) -> float:
    """How far the unit moves against the references across the window, unless that is chance."""
    dof = len(pairs.bins) - 2
    if dof < 1:
        return 0.0
    dt_s = pairs.time_s - pairs.mean(pairs.time_s)
    slope = pairs.mean(dt_s * departures_mk) / pairs.mean(dt_s**2)
    variance = pairs.mean((departures_mk - slope * dt_s) ** 2) / pairs.mean(dt_s**2) / dof
    drift_mk = abs(slope) * window.length_s
    sigmas = 3 if drift_mk > window.bath.max_drift_mk else 1.5 * float(coverage_factor(dof))
    return drift_mk if abs(slope) > sigmas * math.sqrt(variance) + _ROUNDING_MK_PER_S else 0.0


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
        if name != "noise":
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
