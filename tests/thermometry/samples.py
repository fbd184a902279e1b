"""Made-up thermometers, one for each model and sub-range."""

import numpy as np

from daq.thermometry.budget import combine
from daq.thermometry.fitting.points import Points
from daq.thermometry.fixed_points import FIXED_POINTS, POINTS_C
from daq.thermometry.reference import ratio
from daq.thermometry.subranges import MOISEEVA, SUBRANGES
from tests.support.certificates import EL_MATARAWY_C, EL_MATARAWY_OHM, MSL, PT100, changed


def sprt_w(t90_c, a=-1.5e-4):
    """Matthiessen's rule with a slight bend, which no deviation function follows exactly."""
    wr = ratio(t90_c)[0]
    return wr + a * (wr - 1) - 8e-6 * (wr - 1) * np.sin(wr - 1)


def its90(subrange, model="its90", a=-1.5e-4):
    w = {point: float(sprt_w(POINTS_C[point], a)) for point in subrange.points}
    keys = {"subrange": subrange.name, "w": w, "expanded_mk": dict.fromkeys(w, 1.0), "k": 2}
    return changed(MSL, model=model, range=[keys], u_drift_mk=0.3)


def el_matarawy(serial, **columns):
    return Points(np.array(EL_MATARAWY_C, float), np.array(EL_MATARAWY_OHM[serial]), **columns)


def fixed_points(*names):
    """Columns for `fit`."""
    t90_c = [POINTS_C[name] for name in names]
    r_ohm = [25.5 if t == FIXED_POINTS["TPW"].t90_c else 25.5 * sprt_w(t) for t in t90_c]
    return {"t90_c": t90_c, "r_ohm": r_ohm}


_STATED = {"u_calibration_mk": [[-50, 9], [0, 4], [300, 12]], "u_misfit_mk": 3, "u_drift_mk": 1}
_COVARIANCE = np.diag([1e-3, 2e-8, 5e-11, 1e-14]) ** 2
TABLES = {
    **{name: its90(subrange) for name, subrange in SUBRANGES.items()},
    **{f"{model}:{s.name}": its90(s, model) for model, forms in MOISEEVA.items() for s in forms},
    "industrial": its90(SUBRANGES["TPW-Al"], a=-0.02),
    "industrial-cold": its90(SUBRANGES["Ar-TPW"], a=-0.02),
    "joined": changed(
        MSL, range=[its90(SUBRANGES[name])["range"][0] for name in ("Hg-Ga", "H2-TPW", "TPW-Ag")]
    ),
    "cvd": changed(PT100, covariance=_COVARIANCE.tolist()),
    "marcarino-2": changed(PT100, model="marcarino-2", valid_c=[-75, 655], **_STATED),
    "marcarino-3": changed(PT100, model="marcarino-3", valid_c=[-75, 655], **_STATED),
    "poly-3": {
        "serial": "p",
        "model": "poly-3",
        "current_ma": 1,
        "coefficients_ohm": [100, 0.39083, -5.775e-5, 1e-9],
        "valid_c": [-50, 600],
        **_STATED,
    },
    "iec60751": {"serial": "n", "model": "iec60751", "current_ma": 1, "tolerance_class": "A"},
}


def points_of(**columns):
    length = len(columns["t90_c"])
    return Points(**{k: np.broadcast_to(np.array(v, float), length) for k, v in columns.items()})


def platinum_ohm(t90_c):
    """A Pt100 that follows Matthiessen's rule exactly."""
    return 100 * (1 + 0.9807 * (ratio(t90_c)[0] - 1))


def expanded_mk(thermometer, r_ohm):
    converted = thermometer.convert(r_ohm)
    u_mk, _, k = combine(converted.terms, converted.dof)
    return k * u_mk
