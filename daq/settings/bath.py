"""A comparison bath of a station."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daq.settings.toml import Name, NonNegative, Positive, Section


class Bath(Section):
    references: list[Name] = Field(min_length=1)
    units: list[Name] = Field(default_factory=list)

    # The temperatures that can be its own, where baths share their thermometers.
    range_c: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None

    window_s: Positive = Field(default=600.0, ge=0.1)
    min_readings: int = Field(default=5, ge=3, le=100)  # a slow scan stretches the window
    max_gap_s: Positive | None = None  # by default it follows each channel's own pace
    soak_s: NonNegative = 600.0

    max_std_mk: Positive = 10.0
    max_drift_mk: Positive = 10.0  # of the fitted line, from one end of the window to the other
    max_range_mk: Positive | None = None
    max_difference_mk: Positive | None = None  # between references
    hysteresis_percent: NonNegative = 50.0  # a stable bath stays so this far past a limit
    step_k: Positive = 0.1  # temperatures closer than this are one set-point

    u_stability_mk: NonNegative | None = None  # the least; what is measured counts if it is more
    u_uniformity_mk: NonNegative | None = None
    u_uniformity_mk_per_k: NonNegative = 0.0  # times |t90_c|, in quadrature with the above
    u_immersion_mk: NonNegative | None = None  # heat conducted along the stem of a unit
    u_extra_mk: dict[Name, NonNegative] = Field(default_factory=dict)  # common to its points
    element: Literal["wire", "film"] = "wire"  # decides the spans of the IEC 60751 classes

    @property
    def channels(self) -> list[str]:
        return [*self.references, *self.units]

    def claims(self, t90_c: float) -> bool:
        """Whether this temperature can be its own. A bath lands a little off its set-point."""
        if self.range_c is None:
            return True
        return self.range_c[0] - self.step_k <= t90_c <= self.range_c[1] + self.step_k

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for channel in self.channels:
            if self.channels.count(channel) > 1:
                raise ValueError(f"channel {channel!r} is named twice among references and units")
        if self.range_c and self.range_c[0] > self.range_c[1]:
            raise ValueError("range_c is the lowest temperature and then the highest")
        if self.max_difference_mk is not None and len(self.references) < 2:
            raise ValueError("max_difference_mk needs two references or more")
        if self.u_uniformity_mk_per_k and self.u_uniformity_mk is None:
            raise ValueError("u_uniformity_mk_per_k needs u_uniformity_mk, which may be 0")
        return self
