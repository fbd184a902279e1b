"""A simulated platinum thermometer, and an input on which several take turns.

Times are seconds since the lab started.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter

from numpy.polynomial.laguerre import laggauss

from daq.lab.places import Place
from daq.lab.thermal import Thermal, Wander
from daq.thermometry.thermometer import Thermometer

# Gauss-Laguerre quadrature, for the mean of the past with the weight exp(-age / lag).
_AGES, _WEIGHTS = (each.tolist() for each in laggauss(12))


@dataclass(frozen=True)
class Stay:
    """A thermometer's time in one place."""

    from_s: float
    place: Place
    wander: Wander  # the place's
    position_m: float
    lag_s: float
    arrival_k: float = 0.0  # how much warmer it arrives than one that had always been there

    def t90_c(self, time_s: float) -> float:
        """The solution of lag_s dt/dτ = t(place) - t, without self-heating or wander."""
        if not self.lag_s:
            return self.place.t90_c(time_s, self.position_m)
        past_c = (self.place.t90_c(time_s - age * self.lag_s, self.position_m) for age in _AGES)
        settled_c: float = sum(w * t90_c for w, t90_c in zip(_WEIGHTS, past_c, strict=True))
        return settled_c + self.arrival_k * math.exp((self.from_s - time_s) / self.lag_s)


class SimulatedSensor:
    """A thermometer that is moved from place to place. It starts settled in the first."""

    def __init__(
        self,
        curve: Thermometer,
        keys: Thermal,
        *,
        time_constant_s: float,
        wander: Wander,
        stays: Sequence[Stay],
        now_s: Callable[[], float],
    ) -> None:
        self._curve = curve
        self._mk_per_ma2 = keys.self_heating_mk_per_ma2
        self._time_constant_s = time_constant_s
        self._wander = wander
        self._now_s = now_s
        self._changed_s, self._from_ma2, self._to_ma2 = 0.0, 0.0, 0.0
        self._stays = [stays[0]]
        for stay in stays[1:]:
            arrival_k = self._stays[-1].t90_c(stay.from_s) - stay.t90_c(stay.from_s)
            self._stays.append(replace(stay, arrival_k=arrival_k))

    def carry(self, current_ma: float) -> None:
        time_s = self._now_s()
        self._from_ma2, self._to_ma2 = self._heating_ma2(time_s), current_ma**2
        self._changed_s = time_s

    def resistance_ohm(self) -> float:
        time_s = self._now_s()
        stay = self._stays[bisect_right(self._stays, time_s, key=attrgetter("from_s")) - 1]
        mk_per_ma2 = self._mk_per_ma2 + stay.place.self_heating_mk_per_ma2
        # A curve that was taken at some current holds its own rise at that current already.
        rise_mk = mk_per_ma2 * self._heating_ma2(time_s)
        rise_mk -= self._mk_per_ma2 * self._curve.current_ma**2
        wander_k = self._wander.excess_k(time_s) + stay.wander.excess_k(time_s)
        r_ohm = self._curve.r_ohm(stay.t90_c(time_s) + rise_mk / 1000 + wander_k)
        return math.inf if math.isnan(r_ohm) else r_ohm

    def _heating_ma2(self, time_s: float) -> float:
        """The square of the current, as far as the self-heating has followed it."""
        if not self._time_constant_s:
            return self._to_ma2
        left = math.exp((self._changed_s - time_s) / self._time_constant_s)
        return self._to_ma2 + (self._from_ma2 - self._to_ma2) * left


class SharedInput:
    """An input whose thermometer changes. A turn is its start and its sensor, or None if open."""

    def __init__(
        self, turns: Sequence[tuple[float, SimulatedSensor | None]], now_s: Callable[[], float]
    ) -> None:
        self._turns = turns
        self._now_s = now_s
        self._sensor: SimulatedSensor | None = None
        self._current_ma = 0.0

    def carry(self, current_ma: float) -> None:
        _, sensor = self._turns[bisect_right(self._turns, self._now_s(), key=itemgetter(0)) - 1]
        if self._sensor and self._sensor is not sensor:
            self._sensor.carry(0.0)
        if sensor:
            sensor.carry(current_ma)
        self._sensor, self._current_ma = sensor, current_ma

    def resistance_ohm(self) -> float:
        self.carry(self._current_ma)  # to whichever thermometer is connected by now
        return self._sensor.resistance_ohm() if self._sensor else math.inf
