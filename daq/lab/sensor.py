"""A simulated platinum thermometer, which its measuring current warms."""

import math
from collections.abc import Callable

from daq.thermometry.thermometer import Thermometer
from drivers.clock import Clock


class SimulatedSensor:
    def __init__(
        self,
        curve: Thermometer,
        surroundings_c: Callable[[], float],
        clock: Clock,
        self_heating_mk_per_ma2: float,
        time_constant_s: float,
    ) -> None:
        self.surroundings_c = surroundings_c
        self._curve = curve
        self._clock = clock
        self._k_per_ma2 = self_heating_mk_per_ma2 / 1000
        self._time_constant_s = time_constant_s
        self._changed_s, self._from_k, self._to_k = clock.monotonic(), 0.0, 0.0

    def carry(self, current_ma: float) -> None:
        self._from_k, self._to_k = self._rise_k(), self._k_per_ma2 * current_ma**2
        self._changed_s = self._clock.monotonic()

    def resistance_ohm(self) -> float:
        # A curve that was taken at some current holds the rise at that current already.
        rise_k = self._rise_k() - self._k_per_ma2 * self._curve.current_ma**2
        r_ohm = self._curve.r_ohm(self.surroundings_c() + rise_k)
        return math.inf if math.isnan(r_ohm) else r_ohm

    def _rise_k(self) -> float:
        if not self._time_constant_s:
            return self._to_k
        left = math.exp((self._changed_s - self._clock.monotonic()) / self._time_constant_s)
        return self._to_k + (self._from_k - self._to_k) * left
