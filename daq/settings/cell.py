"""A fixed-point cell of a station."""

from typing import Literal, Self

from pydantic import Field, model_validator

from daq.settings.toml import Name, NonNegative, Positive, Section
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Real, Truth

CellPoint = Literal["Ar", "Hg", "TPW", "Ga", "In", "Sn", "Zn", "Al", "Ag", "Au", "Cu"]


class Cell(Section):
    fixed_point: CellPoint
    channel: Name
    # The bounds catch centimetres and kilopascals.
    depth_m: float = Field(ge=0, le=1)  # from the liquid's surface to the middle of the sensor
    u_depth_m: float | None = Field(None, ge=0, le=0.2)
    pressure_pa: float | None = Field(None, ge=2e3, le=1e6)  # of the gas over the metal
    u_pressure_pa: NonNegative | None = None
    u_immersion_mk: NonNegative | None = None  # in place of the channel's, while in this cell
    near_k: Positive = 0.5  # a reading this close to the point belongs to the cell

    # Corrections are added to a plateau's result, so a cell that is cold has a positive one.
    impurity_correction_mk: float = 0.0
    u_impurity_mk: NonNegative | None = None
    isotope_correction_mk: float = 0.0
    u_isotope_mk: NonNegative | None = None

    max_offset_k: Positive = 0.1  # how far off a calibrated thermometer is expected to read
    max_drift_mk_per_h: Positive | None = None  # a thermometer that drifts faster has not settled
    record_interval_s: Positive = 86_400.0  # a water plateau gives a result at least this often
    time_scale: Positive = 1.0  # multiplies every waiting time: 0.01 suits a run 100 times faster

    @property
    def corrections_mk(self) -> tuple[float, float]:
        """What the head of liquid and the gas over it add to the temperature."""
        point = FIXED_POINTS[self.fixed_point]
        excess_pa = 0.0 if self.pressure_pa is None else self.pressure_pa - 101_325
        return self.depth_m * point.head_mk_per_m, excess_pa * point.pressure_k_per_pa * 1000

    @property
    def settled_mk_per_h(self) -> float:
        """The limit of drift. A water cell has no slope of its own, but other plateaus have."""
        return self.max_drift_mk_per_h or (0.1 if self.fixed_point == "TPW" else 1.0)

    def claims(self, t90_c: Real) -> Truth:
        """Whether a reading, before any correction, belongs to this cell."""
        off_k = t90_c - FIXED_POINTS[self.fixed_point].t90_c
        return (off_k >= -self.near_k) & (off_k <= self.near_k)

    @model_validator(mode="after")
    def _isotopes_are_those_of_water(self) -> Self:
        stated = self.isotope_correction_mk or self.u_isotope_mk is not None
        if stated and self.fixed_point != "TPW":
            raise ValueError("isotope_correction_mk and u_isotope_mk are keys of a water cell")
        return self
