"""What a simulated thermometer and its place both add to a reading: lag, self-heating, wander."""

import math
import random

import numpy as np

from daq.settings.toml import NonNegative, Positive, Section

_WAVES = 1000  # enough for time scales from a hundredth of `wander_s` to several hundred times it


class Thermal(Section):
    """The keys that thermometers and places share. A place's effects add to a thermometer's."""

    lag_s: NonNegative = 0.0  # the time constant with which it follows its surroundings
    self_heating_mk_per_ma2: NonNegative = 0.0
    wander_mk: NonNegative = 0.0  # the standard deviation of its correlated noise
    wander_s: Positive = 1200.0  # the correlation time of that


class Wander:
    """Noise whose autocorrelation is exp(-interval / wander_s), as a function of time alone.

    It is a sum of cosines with random phases, and frequencies drawn from a Lorentzian spectrum,
    which is the Fourier transform of that. So it does not depend on when it is looked at.
    """

    def __init__(self, keys: Thermal, seed: str) -> None:
        dice = random.Random(seed)
        waves = range(_WAVES if keys.wander_mk else 0)
        quantiles = np.array([(wave + dice.random()) / _WAVES for wave in waves])
        self._rad_per_s = np.tan(quantiles * math.pi / 2) / keys.wander_s
        self._phases = np.array([dice.uniform(0, math.tau) for _ in waves])
        self._amplitude_k = keys.wander_mk / 1000 * math.sqrt(2 / _WAVES)

    def excess_k(self, time_s: float) -> float:
        return self._amplitude_k * float(np.cos(self._rad_per_s * time_s + self._phases).sum())
