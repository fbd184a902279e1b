"""A channel of a station: one thermometer on one instrument."""

from typing import Annotated

from pydantic import Field, field_validator

from daq.settings.toml import Name, NonNegative, Positive, Section

TERMS = (
    "noise",
    "resolution",
    "instrument",
    "resistor",
    "self_heating",
    "self_heating_shared",
    "uneven_drift",
    "r_tpw",
    "calibration",
    "model",
    "non_uniqueness",
    "drift",
    "immersion",
    "head",
    "pressure",
)
_OF_PLATEAUS = ("evaluation", "measurement", "impurity", "isotope")
Duration = Annotated[float, Field(ge=0, le=1e6)]


class Conditions(Section):
    """The keys of a channel that enter the result."""

    self_heating_mk_per_ma2: NonNegative | None = None  # for one current
    u_self_heating_mk_per_ma2: NonNegative | None = None
    u_medium_mk: NonNegative | None = None  # self-heating here against that at calibration
    u_noise_ohm: NonNegative | None = None  # of one sample at the first current, if samples = 1
    u_immersion_mk: NonNegative | None = None
    u_extra_mk: dict[Name, NonNegative] = Field(default_factory=dict)

    @field_validator("u_extra_mk")
    @classmethod
    def _names_are_new(cls, terms: dict[str, float]) -> dict[str, float]:
        if taken := [name for name in terms if name in (*TERMS, *_OF_PLATEAUS)]:
            raise ValueError(f"the budget has a term {taken[0]!r} already; choose another name")
        return terms


class Channel(Conditions):
    instrument: Name
    thermometer: str | None = None
    currents_ma: Annotated[list[Positive], Field(min_length=1, max_length=2)] | None = None
    samples: int = Field(5, ge=1, le=1000)
    settle_s: Duration = 30.0
    interval_s: Duration = 0.0
    self_heating_every_s: Annotated[float, Field(gt=0, le=1e6)] | None = None
    input: Annotated[int, Field(ge=0)] | None = None
    range_ohm: Positive | None = None
    max_c: Annotated[float, Field(ge=-260, le=1100)] | None = None  # the hottest it will get
    max_current_ma: Positive | None = None
    # For a channel without a thermometer file:
    serial: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    nominal_ohm: Positive | None = None  # at 0 °C
