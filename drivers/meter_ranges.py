"""A multimeter's resistance ranges: their currents and accuracy, and the choice among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from drivers.base import Excitation, Sensor
from drivers.instrument import snap

LOW_POWER = "low power"
OVERRANGE = 1.2
RECTANGULAR = math.sqrt(3)

Interval = Literal["24h", "90d", "1y"]
# ppm of reading and ppm of range; or only their sum at full scale, where the split is unconfirmed.
Limit = tuple[float, float] | float


@dataclass(frozen=True)
class Range:
    ohm: float
    current_ma: float
    low_power_ma: float | None = None
    limits: Mapping[Interval, Limit] = field(default_factory=dict)  # by time since calibration
    step_ohm: float | None = None

    def standard_uncertainty(
        self, interval: Interval, divisor: float, highest_ohm: float | None
    ) -> tuple[float, float] | tuple[None, None]:
        """Of the gain, and of the offset in ohms, if the maker states a limit for `interval`."""
        if (limit := self.limits.get(interval)) is None:
            return None, None
        if not isinstance(limit, tuple):
            # Whatever the split, the sum bounds every lower reading, and grows no faster above.
            limit = 0.0, limit * min(max((highest_ohm or math.inf) / self.ohm, 1), OVERRANGE)
        return limit[0] * 1e-6 / divisor, limit[1] * 1e-6 * self.ohm / divisor


def ranges_for(sensor: Sensor, ranges: Sequence[Range]) -> list[Range]:
    """The ranges that hold the sensor, smallest first."""
    if sensor.range_ohm is None:
        # 1 kohm holds any 25 or 100 ohm thermometer.
        least_ohm = sensor.highest_ohm / OVERRANGE if sensor.highest_ohm else 1000
    elif sensor.range_ohm in (all_ohm := [row.ohm for row in ranges]):
        least_ohm = sensor.range_ohm
    else:
        raise ValueError(f"range_ohm should be one of {listed(all_ohm)}")
    return [row for row in ranges if row.ohm >= least_ohm]


def choose(
    sensor: Sensor, currents_ma: Sequence[float] | None, offered: Sequence[Excitation]
) -> tuple[Excitation, ...]:
    """One or two of `offered`, each on the smallest range that has the current."""
    chosen = [e for e in offered if sensor.range_ohm in (None, e.range_ohm)]
    if not chosen:
        raise ValueError(
            f"no range of the meter holds {sensor.range_ohm or sensor.highest_ohm:g} ohm"
        )
    if currents_ma is None:
        # Above 1 mA a meter heats a thermometer more than it gains, so that must be asked for.
        safe = [e for e in chosen if e.current_ma <= min(sensor.max_current_ma, 1)]
        first = safe[0] if safe else min(chosen, key=lambda e: e.current_ma)
        return snap(sensor, [first.current_ma], [first])
    first = snap(sensor, currents_ma[:1], chosen if len(currents_ma) == 1 else offered)[0]
    pair = snap(sensor, currents_ma, [first, *offered])
    if sensor.range_ohm not in (None, *(e.range_ohm for e in pair)):
        raise ValueError(f"neither current is that of the {sensor.range_ohm:g} ohm range")
    return pair


def listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.10g}" for number in numbers)
