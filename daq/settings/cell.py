"""A fixed-point cell of a station."""

from typing import Literal

from daq.settings.toml import Name, NonNegative, Positive, Section


class Cell(Section):
    fixed_point: Literal["Ar", "Hg", "TPW", "Ga", "In", "Sn", "Zn", "Al", "Ag", "Au", "Cu"]
    channel: Name
    depth_m: NonNegative  # from the liquid's surface to the middle of the sensor
    u_depth_m: NonNegative | None = None
    pressure_pa: Positive | None = None  # of the gas over a melting or freezing metal
    u_pressure_pa: NonNegative | None = None
    u_immersion_mk: NonNegative | None = None  # in place of the channel's, while in this cell
    near_k: Positive = 0.5  # a reading this close to the point belongs to the cell
