"""The units that a header or a cell may state, and how they convert."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """Takes a value to its column's unit: (value + offset) x factor / divisor."""

    factor: Decimal = Decimal(1)
    offset: Decimal = Decimal(0)
    divisor: Decimal = Decimal(1)

    def convert(self, number: str) -> float:
        # In decimal, so that 273.16 K is the very same float as 0.01 °C.
        return float((Decimal(number) + self.offset) * self.factor / self.divisor)


SAME = Unit()


def _spelt(spellings: str, factor: str = "1", offset: str = "0", by: str = "1") -> dict[str, Unit]:
    return dict.fromkeys(spellings.split(), Unit(Decimal(factor), Decimal(offset), Decimal(by)))


def _prefixed(spellings: str, prefixes: dict[str, str]) -> dict[str, Unit]:
    return {
        prefix + spelling: Unit(Decimal(factor))
        for group, factor in prefixes.items()
        for prefix in group.split("|")
        for spelling in spellings.split()
    }


_CELSIUS = "°c c oc ?c °с degc degreec degreesc celsius degcelsius degreescelsius °celsius"
_KELVIN = "k °k degk kelvin kelvins"
_FAHRENHEIT = "°f f degf degreef degreesf fahrenheit degreesfahrenheit"
# Meters add how many wires they used.
_OHM = "ω ohm ohms ом ? o ohm2w ohm4w ω2w ω4w 2wohm 4wohm 2wω 4wω ohms2w ohms4w"

# By the unit of the column. A Western code page has no omega, so programs save it as ? or O.
UNITS = {
    "°C": _spelt(_CELSIUS)
    | _spelt(_KELVIN, offset="-273.15")
    | _spelt(_FAHRENHEIT, offset="-32", by="1.8"),
    "mK": _prefixed(f"{_KELVIN} {_CELSIUS}", {"": "1e3", "m|milli": "1", "μ|u|micro": "1e-3"}),
    "Ω": _prefixed(_OHM, {"": "1", "k|kilo|к": "1e3", "m|milli": "1e-3"}),
    "mA": _prefixed("a amp amps ampere amperes", {"": "1e3", "m|milli": "1", "μ|u|micro": "1e-3"}),
    "s": _spelt("s sec secs second seconds")
    | _spelt("ms msec milliseconds", "1e-3")
    | _spelt("min mins minute minutes", "60")
    | _spelt("h hr hrs hour hours", "3600")
    | _spelt("d day days", "86400"),
    "": _spelt("1 - ratio ω/ω ohm/ohm"),
}
_FOREIGN = (
    "v mv μv uv volt volts vdc vac voltdc voltac adc aac ampdc ampac w mw watt watts wattdc hz "
    "hertz db dbm decibel farad pa kpa hpa bar mbar psi % %rh ppm ppb megaohm megohm rdng#"
)
_ALL = {*_FOREIGN.split(), *(spelling for units in UNITS.values() for spelling in units)}

# What a meter's function measures, by the unit of a column that holds it. The first fit counts.
_FUNCTIONS = {
    "°C": r"temp.*|t90|f?rtd([234]w)?|tc|tcouple|ther(m\w*)?|°[cfk]|deg[cfk]|kelvin",
    "Ω": r"([24]-?w(ire)?)?(f?res(ist\w*)?|résistance|widerstand|ohms?|ω)([24]-?w(ire)?)?|[24]w",
    "other": r"(dc|ac)[vi]|[vai](dc|ac)|(dc|ac)?(volt|curr).*|freq.*|per(iod)?|cap(acitance)?"
    r"|diode?|humidity|pressure|spannung",
    "": r"ratio",
}


def unit_of(text: str, column_unit: str) -> Unit | None:
    """What `text` means in a column of `column_unit`, if it is a unit of that quantity."""
    if re.match(r"M ?(Ω|\u2126|[Oo]hm)", text):
        return None  # megohms, where a change of case would make milliohms
    return UNITS[column_unit].get(_fold(text))


def measured_by(function: str) -> str | None:
    """What a function such as FRES or TEMP measures: "Ω", "°C", "" for ratios, or "other"."""
    word = _fold(function).strip("\"'")
    return next((unit for unit, words in _FUNCTIONS.items() if re.fullmatch(words, word)), None)


def gives_other(function: str, column_unit: str) -> bool:
    """Whether a function is known to give no values for a column of `column_unit`."""
    # A bridge that measures resistance may log it as a ratio.
    return measured_by(function) not in (None, column_unit, column_unit or "Ω")


def spelling_of(unit: Unit, column_unit: str) -> str:
    """The usual symbol of a unit, in a column of `column_unit`."""
    symbols = ("°C", "K", "°F", "mK", "µK", "Ω", "kΩ", "mΩ", "mA", "A", "µA", "s", "ms", "min", "h")
    fits = (s for s in (column_unit, *symbols) if (unit_of(s, column_unit) or ())[:2] == unit[:2])
    symbol = next(fits, "days").replace("°C", "K" if column_unit == "mK" else "°C")
    return f"{symbol}, divided by k" if column_unit == "mK" and unit.divisor != 1 else symbol


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of any quantity that a laboratory logs."""
    return _fold(text) in _ALL and text.strip() not in ("1", "-", "?")


@lru_cache(maxsize=1024)
def _fold(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    return re.sub(r"[\s._()\[\]]", "", text.casefold())
