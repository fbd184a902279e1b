"""Telling from the resistances beside them that temperatures without a unit are not in °C."""

from collections.abc import Sequence

import numpy as np

from daq.files.units import UNITS
from daq.thermometry.reference import LIMITS_C, ratio

# Platinum follows the reference function to a few percent down to the oxygen point. A scale is
# the likely one if it fits as well as that, and several times better than °C does.
_FITS = 0.05
_NOISE = 0.002
_BETTER = 5


def likely_unit(temperatures: Sequence[float], r_ohm: Sequence[float]) -> str:
    """K or °F, if one thermometer's resistances fit the temperatures far better in it."""
    if len(temperatures) < 2 or min(r_ohm) <= 0:
        return ""
    misfits = {}
    for name in "°C", "K", "°F":
        t90_c = np.array([UNITS["°C"][name.lower()].convert(str(t)) for t in temperatures])
        if LIMITS_C[0] <= t90_c.min() and t90_c.max() <= LIMITS_C[1]:
            misfits[name] = float(np.ptp(np.log(np.array(r_ohm) / ratio(t90_c)[0])))
    best = min(misfits, key=misfits.__getitem__, default="°C")
    if best == "°C" or misfits[best] > _FITS:
        return ""
    return best if misfits.get("°C", np.inf) > _BETTER * max(misfits[best], _NOISE) else ""
