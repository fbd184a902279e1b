"""The temperatures of a thermometer's table."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.thermometry.ranges import MARGIN_K
from daq.thermometry.real import Array
from daq.thermometry.thermometer import Thermometer

MAX_ROWS = 200_000
_USUAL_ROWS = 120
_STEPS_K = (0.01, 0.1, 1.0, 2.0, 5.0, 10.0, 20.0)
_BLOCK_ROWS = 1000


class Steps(NamedTuple):
    first_c: float
    step_k: float
    rows: int

    @property
    def decimals(self) -> int:
        values = self.first_c, self.step_k
        return max(0, *(-int(Decimal(f"{v:.9f}").normalize().as_tuple().exponent) for v in values))

    def t90_c(self, rows: Array) -> Array:
        return (self.first_c + self.step_k * rows).round(self.decimals)

    def blocks(self) -> Iterator[Array]:
        """All the temperatures, a few at a time."""
        for start in range(0, self.rows, _BLOCK_ROWS):
            yield self.t90_c(np.arange(start, min(start + _BLOCK_ROWS, self.rows), dtype=float))


def table_steps(
    thermometer: Thermometer, first_c: float | None, last_c: float | None, step_k: float | None
) -> Steps:
    """Equal steps from `first_c` to `last_c`; by default, round ones across the span."""
    low = thermometer.span_c[0] if first_c is None else first_c
    high = thermometer.span_c[1] if last_c is None else last_c
    start, *_, end = thermometer.layout.edges_c
    if np.isnan(thermometer.r_ohm([low, high])).any():
        raise InputError(f"there are resistances only from {start:.6g} to {end:.6g} °C")
    if high < low:
        raise InputError(f"the table would start at {low:g} °C, above its end at {high:g} °C")
    if step_k is None:
        step_k = next(size for size in _STEPS_K if (high - low) / size <= _USUAL_ROWS)
    if not 1e-6 <= step_k < 1e4 or (high - low) / step_k > MAX_ROWS:
        raise InputError(f"--step should be above 0 and make at most {MAX_ROWS:,} rows")
    # A bath never sits exactly on its round set-point, which the table should still hold.
    margin_k = min(MARGIN_K, step_k / 2)
    if last_c is None:
        high = min(high + margin_k, end - 1e-9)
    if first_c is None:
        round_c = math.ceil(max(low - margin_k, start) / step_k - 1e-9) * step_k
        low = round_c if round_c <= high else low
    return Steps(first_c=low, step_k=step_k, rows=int((high - low) / step_k + 1e-9) + 1)
