"""A standard resistor of a station."""

from datetime import UTC, date, datetime
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from daq.settings.toml import NonNegative, Positive, Section
from daq.thermometry.real import Real, sqrt

YEAR_S = 365.25 * 86400
Ppm = Annotated[float, Field(ge=-1000, le=1000)]


class Resistor(Section):
    ohm: Positive
    u_ppm: NonNegative | None = None
    serial: str | None = None
    due: date | None = None

    reference_c: float | None = None  # the temperature at which `ohm` holds
    temperature_c: float | None = None
    u_temperature_k: NonNegative | None = None
    alpha_ppm_per_k: Ppm | None = None
    beta_ppm_per_k2: Ppm = 0.0

    calibrated: date | None = None
    drift_ppm_per_year: Ppm | None = None
    u_drift_ppm_per_year: NonNegative | None = None

    @model_validator(mode="after")
    def _corrections_are_whole(self) -> Self:
        warmth = ("reference_c", "temperature_c", "u_temperature_k", "alpha_ppm_per_k")
        drift = ("drift_ppm_per_year", "u_drift_ppm_per_year")
        for name, asking, needed in (
            ("temperature", (*warmth, "beta_ppm_per_k2"), warmth),
            ("drift", drift, (*drift, "calibrated")),
        ):
            missing = [key for key in needed if getattr(self, key) is None]
            if missing and self.model_fields_set.intersection(asking):
                raise ValueError(f"the {name} correction also needs {', '.join(missing)}")
        return self

    def ohm_at(self, time_s: Real) -> Real:
        """Its value at its working temperature, with linear drift since its calibration."""
        excess_k = self._excess_k
        warmth_ppm = ((self.alpha_ppm_per_k or 0) + self.beta_ppm_per_k2 * excess_k) * excess_k
        drift_ppm = (self.drift_ppm_per_year or 0) * self._years(time_s)
        return self.ohm * (1 + 1e-6 * (warmth_ppm + drift_ppm))

    def u_instability_ppm(self, time_s: Real) -> Real:
        """What does not cancel in W even if R(TPW) was measured against this resistor."""
        slope = (self.alpha_ppm_per_k or 0) + 2 * self.beta_ppm_per_k2 * self._excess_k
        warmth = slope * (self.u_temperature_k or 0)
        drift = (self.u_drift_ppm_per_year or 0) * self._years(time_s)
        return sqrt(warmth * warmth + drift * drift)

    @cached_property
    def _excess_k(self) -> float:
        return (self.temperature_c or 0.0) - (self.reference_c or 0.0)

    def _years(self, time_s: Real) -> Real:
        if (day := self.calibrated) is None:
            return 0.0
        return (time_s - datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()) / YEAR_S
