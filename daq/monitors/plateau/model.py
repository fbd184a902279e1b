"""The detector's model of a record, and the thresholds that its parts share.

A record is a series of levels, joined by transitions.

- A level is a stretch that keeps within a band. It is one level for as long as it comes back from
  every break to where it was. After a step it is another (level.py).
- A thermometer that is moved, and a furnace that settles, slow down in proportion to the distance
  left: both are heading for the level itself. Latent heat stops a temperature that is heading
  beyond it (transitions.py). A plateau runs off gradually, and a disturbance jumps (level.py).
- A level is a melt or a freeze if its way in, its slope and its way out show latent heat. Without
  that it is a triple point, something ambiguous, or nothing (verdict.py).

Temperatures are in kelvin above the fixed point. Times are divided by the cell's `time_scale` as
they come in, so every time here is one of real life.
"""

from typing import NamedTuple

BAND_K = 0.02  # holds 99 % of a plateau whose impurities lower the liquidus by 0.2 mK
SHORTEST_S = 300.0  # ten time constants of an SPRT: a briefer stay may be all settling
LONGEST_BREAK_S = 1200.0  # enough for cold rods, a heater, or a change of place
SAME_K = 0.0002  # one thermometer repeats to this in one cell, so a larger step is a new level
DIRECTION = {"melt": 1, "freeze": -1}  # in which a plateau slopes, and runs off


class Site(NamedTuple):
    """What is known of a cell and its thermometer before any level is found."""

    fixed_point: str
    kind: str  # of the fixed point: "triple", "melt" or "freeze"
    calibrated: bool
    expected_k: float  # how far from the point this thermometer is expected to read
    possible_k: float  # beyond this a level is not looked at
    record_interval_s: float
    declared: bool = False  # someone says that the thermometer was in the cell

    @property
    def is_water(self) -> bool:
        return self.fixed_point == "TPW"

    def is_near(self, level_k: float) -> bool:
        """Whether a level is so close to the point that this is evidence in itself."""
        return self.calibrated and abs(level_k) <= self.expected_k
