"""Where a simulated thermometer can sit. Each place's temperature is a function of time alone."""

import math
from typing import Annotated

from pydantic import Field

from daq.lab.thermal import Thermal
from daq.settings.cell import CellPoint
from daq.settings.toml import NonNegative, Positive, Section
from daq.thermometry.fixed_points import FIXED_POINTS

Celsius = Annotated[float, Field(ge=-260, le=1100)]


class Bath(Thermal):
    """A stirred bath under a controller that overshoots. It stays at its last set-point."""

    set_points_c: list[Celsius] = Field(min_length=1)
    start_c: Celsius | None = None
    hold_s: Positive = 3600.0  # from one change of set-point to the next
    response_s: Positive = 120.0
    overshoot_percent: Annotated[float, Field(gt=0, le=50)] = 3.0
    stability_mk: NonNegative = 0.0  # the standard deviation of its controller's swings
    drift_mk_per_h: float = 0.0
    gradient_mk_per_m: float = 0.0

    def t90_c(self, time_s: float, position_m: float) -> float:
        t90_c = before_c = self.set_points_c[0] if self.start_c is None else self.start_c
        for step, set_point_c in enumerate(self.set_points_c):
            if (since_s := time_s - step * self.hold_s) > 0:
                t90_c += (set_point_c - before_c) * self._step_response(since_s / self.response_s)
            before_c = set_point_c
        # Three sines of unrelated periods: smooth like a real bath, and the same on every run.
        sines = sum(math.sin(time_s / self.response_s * rate + rate) for rate in (1.0, 2.3, 5.9))
        swing_mk = self.stability_mk * sines / math.sqrt(1.5)
        steady_mk = self.drift_mk_per_h * time_s / 3600 + self.gradient_mk_per_m * position_m
        return t90_c + (swing_mk + steady_mk) / 1000

    def _step_response(self, x: float) -> float:
        """The unit step response of a second-order loop. It overshoots by exp(-pi / ringing)."""
        ringing = -math.pi / math.log(self.overshoot_percent / 100)
        return 1 - math.exp(-x) * (math.cos(ringing * x) + math.sin(ringing * x) / ringing)


class Run(Section):
    """A melt and then a freeze, over and over."""

    melt_s: Positive = 7200.0
    freeze_s: Positive = 21600.0
    ramp_s: Positive = 1200.0  # for the furnace to cross `furnace_k`; each rest is as long
    furnace_k: Positive = 2.0  # how far above and below the point the furnace is set
    supercool_k: Positive = 0.15


class Cell(Thermal):
    """A fixed-point cell. Without a `run` it stays on its plateau for ever."""

    fixed_point: CellPoint
    depth_m: NonNegative = 0.0
    impurity_mk: NonNegative = 0.0  # how far the liquidus is below the pure metal's point
    drift_mk_per_h: float = 0.0
    run: Run | None = None

    def t90_c(self, time_s: float, position_m: float) -> float:
        point = FIXED_POINTS[self.fixed_point]
        steady_mk = self.depth_m * point.head_mk_per_m + self.drift_mk_per_h * time_s / 3600
        excess_k = self._run_k(self.run, time_s) if self.run else 0.0
        return point.t90_c + (steady_mk - self.impurity_mk) / 1000 + excess_k

    def _run_k(self, run: Run, time_s: float) -> float:
        """The temperature above the liquidus."""
        far_k, rate = run.furnace_k, run.furnace_k / run.ramp_s
        melt_at_s = 2 * run.ramp_s
        cool_at_s = melt_at_s + run.melt_s + 2 * run.ramp_s
        freeze_at_s = cool_at_s + (far_k + run.supercool_k) / rate
        time_s %= freeze_at_s + run.freeze_s + run.ramp_s
        # The sensor follows the furnace, except while latent heat holds it at the interface.
        if time_s < cool_at_s:
            since_s = time_s - melt_at_s
            rising_k = min(rate * since_s, self._interface_k(since_s / run.melt_s))
            return min(max(rising_k, rate * (since_s - run.melt_s), -far_k), far_k)
        if time_s < freeze_at_s:
            return far_k - rate * (time_s - cool_at_s)
        since_s = time_s - freeze_at_s
        recalescence_k = run.supercool_k * math.exp(-since_s / (run.freeze_s / 200))
        falling_k = min(
            self._interface_k(1 - since_s / run.freeze_s), rate * (run.freeze_s - since_s)
        )
        return max(falling_k, -far_k) - recalescence_k

    def _interface_k(self, liquid: float) -> float:
        """The interface above the liquidus, by the 1/F law (CCT/08-19, section 2.3)."""
        return self.impurity_mk / 1000 * (1 - 1 / min(max(liquid, 0.01), 1.0))


Place = Bath | Cell

# Still air carries heat away badly. The figures are of the right order for an SPRT, and no more.
AIR = Bath(set_points_c=[23.0], lag_s=120.0, self_heating_mk_per_ma2=3.0)
