"""The keys of a thermometer file, for each family of models."""

import datetime
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from daq.settings.toml import NonNegative, Positive, Section, nearest
from daq.thermometry import iec60751
from daq.thermometry.reference import LIMITS_C
from daq.thermometry.subranges import BY_NUMBER, NAMES, SUBRANGES, subrange_name

# No figure in a real file comes near these limits. Within them, no arithmetic overflows.
Number = Annotated[float, Field(gt=-1e9, lt=1e9)]
Size = Annotated[NonNegative, Field(lt=1e9)]
Ohms = Annotated[float, Field(gt=1e-9, lt=1e9)]
Matrix = list[list[Number]]

MAX_FLAGS = 32


def _text(value: Any) -> Any:
    if isinstance(value, str) and not (value.strip() and value.isprintable()):
        raise ValueError(f"{value!r:.60} should be printable text on one line")
    return str(value) if type(value) is int else value


def _day(value: Any) -> Any:
    try:
        return datetime.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"{value!r:.60} is no date: write it as 2026-03-31") from None


def _span(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[1] - ends[0] < 0.01:
        raise ValueError("should be [low, high], the lower first")
    if ends[0] < LIMITS_C[0] or ends[1] > LIMITS_C[1]:
        raise ValueError(f"should lie within {LIMITS_C[0]} to {LIMITS_C[1]:g} °C")
    return ends


def _rows(value: Any) -> Any:
    """One figure, `{ "100" = 5 }` and `[[100, 5]]` all become rows of t90 in °C and mK."""
    if type(value) in (int, float):
        return [[0.0, value]]
    if not isinstance(value, Mapping):
        return value
    if any(isinstance(u, Mapping) for u in value.values()):
        raise ValueError('put each temperature in quotes, as in { "-38.8" = 5 }')
    try:
        return [[float(t90_c), u] for t90_c, u in value.items()]
    except ValueError:
        raise ValueError('each key should be a temperature in °C, as in { "100" = 5 }') from None


def _profile(rows: list[list[float]]) -> list[list[float]]:
    if not rows or any(len(row) != 2 for row in rows):
        raise ValueError("should be one figure, or rows of [t90 in °C, mK]")
    if any(u < 0 for _, u in rows):
        raise ValueError("an uncertainty cannot be negative")
    rows = sorted(rows)
    for (first, _), (second, _) in pairwise(rows):
        if second - first < 1e-6:
            raise ValueError(f"{first:g} °C is listed twice")
    return rows


def _flag(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,79}", name):
        raise ValueError(f"{name!r:.60} should be one flag: letters, digits and hyphens")
    return name


def _by_point(value: Any) -> Any:
    if isinstance(value, Mapping):
        return value
    if type(value) not in (int, float):
        raise ValueError(f"should be a number, or a table of one for each point, not {value!r:.60}")
    return {"": value}


Text = Annotated[str, BeforeValidator(_text), Field(max_length=80)]
Day = Annotated[datetime.date, BeforeValidator(_day)]
Span = Annotated[list[float], AfterValidator(_span)]
Profile = Annotated[Matrix, BeforeValidator(_rows), AfterValidator(_profile)]


class Common(Section):
    serial: Text
    model: str
    current_ma: Annotated[NonNegative, Field(le=1000)]
    max_current_ma: Positive | None = None
    r_tpw_resistor: Text | None = None
    extrapolate_k: Annotated[NonNegative, Field(le=1000)] = 25.0
    certificate: Text | None = None
    date: Day | None = None
    due: Day | None = None
    u_drift_mk: Profile | None = None


class Calibrated(Common):
    u_calibration_mk: Profile | None = None
    u_misfit_mk: Profile | None = None
    dof_calibration: Annotated[float, Field(ge=1)] | None = None
    dof_misfit: Annotated[float, Field(ge=1)] | None = None
    scatter_only: bool = False
    u_hysteresis_mk: Profile | None = None
    flags: list[Annotated[str, AfterValidator(_flag)]] = Field(default=[], max_length=MAX_FLAGS)

    @model_validator(mode="after")
    def _states_the_whole_term(self) -> Self:
        if self.u_hysteresis_mk and not self.u_misfit_mk:
            raise ValueError("u_hysteresis_mk needs u_misfit_mk, as both make the term `model`")
        return self


COEFFICIENTS = ("a", "b", "c", "d", "c1", "c2", "c3", "c4", "c5")


class RangeKeys(Section):
    subrange: str
    valid_c: Span | None = None
    a: Number | None = None
    b: Number | None = None
    c: Number | None = None
    d: Number | None = None
    c1: Number | None = None
    c2: Number | None = None
    c3: Number | None = None
    c4: Number | None = None
    c5: Number | None = None
    w: dict[str, Ohms] | None = None
    r_ohm: dict[str, Ohms] | None = None
    t90_c: dict[str, Number] | None = None
    # The calibration's own R(TPW): one for each point, or a single one, which has the key "".
    r_tpw_ohm: Annotated[dict[str, Ohms], BeforeValidator(_by_point)] | None = None
    u_r_tpw_ohm: Annotated[dict[str, Size], BeforeValidator(_by_point)] | None = None
    u_w: dict[str, Size] | None = None
    u_r_ohm: dict[str, Size] | None = None
    expanded_mk: dict[str, Size] | None = None
    k: Annotated[float, Field(ge=1, le=20)] | None = None
    correlation: dict[str, Annotated[float, Field(ge=-1, le=1)]] | None = None
    covariance: Matrix | None = None

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, table: Any) -> Any:
        """Turn sub-range 8 into TPW-Zn, and a certificate's a8 into a."""
        if not isinstance(table, Mapping) or "subrange" not in table:
            return table
        given = str(table["subrange"])
        if (name := subrange_name(given)) is None:
            raise ValueError(f"subrange: {given!r:.60} is unknown; {nearest(given, NAMES)}")
        own = SUBRANGES[name].coefficients if name in SUBRANGES else ()
        respelt: dict[str, Any] = {}
        for key, value in table.items():
            plain = key
            if (found := re.fullmatch(r"([a-d])(\d*)", key.lower())) is not None:
                plain, owner = found[0], BY_NUMBER.get(found[2])
                if owner and not (plain in COEFFICIENTS and plain[0] == "c"):
                    # The a, b and c of TPW-Ag are those of TPW-Al, and are often labelled so.
                    if owner != name and (owner, name) != ("TPW-Al", "TPW-Ag"):
                        if value == 0:
                            continue
                        raise ValueError(
                            f"{key} is a coefficient of sub-range {found[2]} ({owner}), "
                            f"not of {name}, which takes {', '.join(own) or 'plain letters'}"
                        )
                    plain = found[1]
            if plain in respelt:
                raise ValueError(f"{key}: the coefficient {plain} is given twice")
            respelt[plain] = value
        return respelt | {"subrange": name}


class Its90Keys(Calibrated):
    r_tpw_ohm: Ohms | None = None
    u_r_tpw_ohm: Size | None = None
    u_tpw_mk: Size | None = None
    u_non_uniqueness_mk: Profile | None = None
    range: Annotated[list[RangeKeys], Field(min_length=1, max_length=20)]


class CvdKeys(Calibrated):
    r0_ohm: Ohms
    a: Number | None = None
    b: Number | None = None
    c: Number | None = None
    alpha: Number | None = None
    delta: Number | None = None
    beta: Number | None = None
    valid_c: Span
    covariance: Matrix | None = None


class PolynomialKeys(Calibrated):
    coefficients_ohm: list[Annotated[float, Field(gt=-1e15, lt=1e15)]]
    centre_c: Number = 0.0
    scale_k: Ohms = 1.0
    valid_c: Span
    covariance: Matrix | None = None


def _tolerance_class(name: str) -> str:
    if (plain := name.upper().replace(" ", "")) not in iec60751.CLASSES:
        raise ValueError(f"{name!r:.60} is unknown; choose from {', '.join(iec60751.CLASSES)}")
    return plain


class NominalKeys(Common):
    r0_ohm: Ohms = 100.0
    tolerance_class: Annotated[str, AfterValidator(_tolerance_class)] | None = None
    element: iec60751.Element = "wire"
