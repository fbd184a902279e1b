"""Whether one cell of a header names a column, and in what unit."""

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from daq.files.columns import T90_C, Column
from daq.files.units import SAME, Unit, is_unit, unit_of

LABELLED = 3  # the rank of a header that has more around the name, as `Ch 2 (Ω)` has
GUESS = 9  # the rank of a header that only resembles its column

_WORD = re.compile(r"°?(?:[^\W_]|[?%])+")
_SET_OFF = re.compile(r"(.*?)(?:\(([^()]*)\)|\[([^\[\]]*)\]|/([^/()]*))\s*", re.DOTALL)
_COVERAGE = re.compile(r"\bk ?= ?([1-9](?:[.,][0-9]+)?)")
_LEVEL = re.compile(r"9[59](?:[.,][0-9]+)? ?%?")
_QUANTITY = {"°C": "temperature", "Ω": "resistance"}
_TEMPERATURES = {"t90c", *" ".join(T90_C.aliases).split()}
# `Bath temperature` and `Temp 2` are temperatures, but `Temperature sensor` need not be one.
_A_TEMPERATURE = re.compile(
    r"(?i)(?<![a-z])(t90|temp|temp[eé]ratur[ea]?)[\W_]*(\d+|\b[a-z]|[ckf])?\W*$"
)
_A_RESISTANCE = re.compile(r"(?i)\b(r|res\w*|ratio|ohms?)\b")
_INVERSE_RATIO = re.compile(r"(?i)(?<![a-z])r_?(s|std|ref) ?/ ?r_?[tx]?\b")
_SOMETHING_ELSE = re.compile(
    r"\b(u|unc\w*|std\w*|standard|rs|r0|r?tpw|ambient|amb|room|lab|lead|nominal|set\w*|err\w*"
    r"|dev\w*|diff\w*|corr\w*|delta|δ\w*|d[rt]|sd|residual|range|tolerance|min|max"
    r"|ref\w*\W*resistor|shunt)\b"
)
# How scanners and loggers build a channel's header around its number or its name.
_LABELLED = (
    r"((ch|chan|channel|kanal)\W?)?{0}( ?<.*>)?|.*<{0}>|{0}[ _](last|ave|avg)\.?|\d+ ?- ?{0}"
    r"|{0} ?-.*"
)


class Match(NamedTuple):
    """A cell of the header, taken as a column."""

    column: Column
    position: int  # from 0
    header: str
    rank: int  # the lowest wins
    name: str = ""
    unit: Unit | None = None  # None if none is stated for the whole column
    problem: str = ""
    remark: str = ""
    unit_position: int | None = None  # of a column that gives the unit of each row
    function_position: int | None = None  # of one that says what each row measured
    is_mixed: bool = False  # whether that names several quantities, so that each row must say


@lru_cache(maxsize=4096)
def tidy(cell: str) -> str:
    """`cell` in plain characters, without the mark of a comment."""
    text = unicodedata.normalize("NFKC", cell.replace("º", "°").replace("˚", "°"))
    return " ".join(text.replace("\ufeff", "").split()).lstrip("#% ")


@lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """`text` as aliases are written: in lower case, without spaces or punctuation."""
    return "".join(_WORD.findall(tidy(text).casefold()))


def _splits(text: str) -> Iterator[tuple[str, str, bool]]:
    """The ways to split a header: its name, its unit, and whether punctuation sets that off."""
    yield text, "", False
    if found := _SET_OFF.fullmatch(text):
        yield found[1], found[found.lastindex or 0].strip(), True
    for found in re.finditer(r"[(\[]([^()\[\]]+)[)\]](?=.)", text):
        if is_unit(found[1]):
            yield text[: found.start()] + text[found.end() :], found[1], True
    if (found := re.fullmatch(r"([^,]+), ?([^(]+?) \(.*\)", text)) and is_unit(found[2]):
        yield found[1], found[2], True  # with a note after it, as in `Temp, °F (probe 2)`
    for word in reversed(list(_WORD.finditer(text))[-2:]):
        yield text[: word.start()], text[word.start() :].rstrip(")] "), False


@lru_cache(maxsize=4096)
def _readings(text: str) -> list[tuple[str, str, bool]]:
    return [(_name(name), unit, set_off) for name, unit, set_off in _splits(text)]


@lru_cache(maxsize=4096)
def _name(text: str) -> str:
    """Two headers with a delimiter between them make no name, though their words might."""
    text = re.sub(r"\bin\W*$", "", text)
    return text if re.search(r"[,;|]\W*[^\W\d]", text) else squash(text)


@lru_cache(maxsize=4096)
def match_cell(column: Column, cell: str, lower_case: bool) -> Match | None:
    """`cell` as the header of `column`. `lower_case` says that others in its row are."""
    match, text = Match(column, 0, cell, 0), tidy(cell)
    if not text:
        return None
    if column.header is not None:
        return _match_named(match, text)
    if column.unit != "mK":
        return _match_alias(match, text) or guess(match, text)
    found = _match_alias(match, _COVERAGE.sub("", _LEVEL.sub("", text)))
    return found and _as_standard_uncertainty(found, text, lower_case)


def _match_alias(match: Match, text: str) -> Match | None:
    column = match.column
    text = re.sub(r"[(\[][\s,;]*[)\]]|[,;]\s*(?=[)\]])|(?<=[(\[])\s*[,;]", "", text).strip(" ,")
    if _name(text) == squash(column.name):
        unit = SAME if column.kind == "number" else None
        return match._replace(name=_name(text), unit=unit, rank=-(text == column.name))
    refused = None
    for name, unit_text, set_off in _readings(text):
        unit = unit_of(unit_text, column.unit) if column.unit or column.kind == "number" else None
        tiers = [n for n, tier in enumerate(column.aliases, 1) if name in tier.split()]
        if name == squash(column.name) and column.kind == "number":
            tiers, unit = [0], SAME if unit == SAME else None
        elif column.kind == "time" and unit and name in ("t", ""):
            tiers = [len(column.aliases)]
        if not tiers:
            continue
        found = match._replace(rank=tiers[0], name=name, unit=unit)
        if unit or not unit_text:
            return found
        if set_off and column.kind == "time" and not (is_unit(unit_text) or len(unit_text) < 3):
            return found  # a zone or a format
        if (set_off or is_unit(unit_text)) and column.kind in ("number", "time"):
            refused = refused or found._replace(problem=unknown_unit(match, unit_text))
    return refused


def _match_named(match: Match, text: str) -> Match | None:
    asked = match.column.header or ""
    if text == tidy(asked):
        rank = 0
    elif squash(asked) and squash(asked) == squash(text):
        rank = 1
    elif any(name == squash(asked) != "" and is_unit(unit) for name, unit, _ in _readings(text)):
        rank = 2
    elif any(is_unit(unit) and _is_labelled(name, asked) for name, unit, _ in _splits(text)):
        rank = LABELLED
    else:
        return None
    return with_unit(match._replace(rank=rank))


def _is_labelled(name: str, label: str) -> bool:
    pattern = _LABELLED.format(re.escape(tidy(label)))
    return bool(re.fullmatch(pattern, name.strip(), re.IGNORECASE))


def with_unit(match: Match) -> Match:
    """`match` with the unit that its header states, whatever the name before it."""
    if match.column.kind not in ("number", "time"):
        return match
    if _INVERSE_RATIO.search(match.header):
        cause = "has the standard resistor above the line; a ratio must be Rt/Rs"
        return match._replace(problem=f"{match.header!r} {cause}")
    for name, unit_text, set_off in _readings(tidy(match.header))[1:]:
        # The A of "PRT A" is no unit, but that of "current_a" is.
        sure = set_off or len(unit_text) > 1 or not unit_text.isascii() or not name
        sure &= set_off or not unit_text.isdigit()  # a channel may be called 1
        known = any(name in tier.split() for tier in match.column.aliases)
        if (unit := unit_of(unit_text, match.column.unit)) and (sure or match.column.unit):
            remark = "" if sure or known else f"{match.header!r} is taken to be in {unit_text}"
            return match._replace(unit=unit, remark=remark)
        if is_unit(unit_text) and (sure or name in ("t90", "temperature")):
            return match._replace(problem=unknown_unit(match, unit_text))
    column = match.column
    if column.unit not in ("Ω", "") or column.stated:
        return match
    words = re.sub(r"_|(?<=[a-z])(?=Temp)", " ", match.header)
    is_temperature = _A_TEMPERATURE.search(words) and not _A_RESISTANCE.search(words)
    if is_temperature or squash(words) in _TEMPERATURES:
        cause = f"{match.header!r} is a temperature; if not, say --read-as {column.key}:UNIT"
        return match._replace(problem=cause)
    return match


def with_last_letter(match: Match, names: list[str], *, may_be_ohms: bool) -> Match:
    """`match` once it is known whether the C of `PRT C` counts probes or is a unit."""
    column, found = match.column, re.fullmatch(r"(.+[ _.-])([CKFV])", match.header, re.IGNORECASE)
    if not (found and column.header and column.kind == "number") or match.problem or column.stated:
        return match
    stem, letter = found.groups()
    siblings = {name[-1].upper() for name in names if name[:-1] == stem}
    counted = {"A", "B", chr(ord(letter.upper()) - 1)}
    if siblings & counted or squash(stem) in ("ch", "chan", "channel", "kanal", "input"):
        return match._replace(unit=None, remark="")
    if column.unit not in ("Ω", "") or match.unit:
        return match
    if not may_be_ohms or _A_RESISTANCE.search(stem.replace("_", " ")):
        return match._replace(remark=f"the last letter of {match.header!r} is taken as no unit")
    return match._replace(
        problem=f"the {letter} of {match.header!r} could be its unit, and then it holds no "
        f"resistances; if it does hold them, say --read-as {column.key}:ohm"
    )


def guess(match: Match, text: str) -> Match | None:
    """A header such as `Ohms`, `Bath temperature` or `SPRT 1 (Ω)`, if there is no better."""
    column = match.column
    lowered = text.casefold().replace("_", " ")
    if column.unit not in _QUANTITY or column.name.count("_") > 1:
        return None
    if _SOMETHING_ELSE.search(lowered):
        return None
    if (len(text) > 1 or not text.isascii()) and (unit := unit_of(text, column.unit)):
        return match._replace(rank=GUESS, unit=unit)
    found = with_unit(match)
    name = re.sub(r", ?\S+$", "", lowered) if found.unit else lowered
    says_unit = found.unit and not found.remark and name == lowered
    if re.search("[,;|]", name) or not (says_unit or _QUANTITY[column.unit] in name):
        return None
    if not found.unit and (set_off := _SET_OFF.fullmatch(text)):
        found = found._replace(problem=unknown_unit(match, set_off[set_off.lastindex or 0]))
    remark = f"taking {match.header!r} as {column.name}"
    return found._replace(rank=GUESS, name=name, remark=remark)


def _as_standard_uncertainty(match: Match, text: str, lower_case: bool) -> Match:
    """By custom u is a standard uncertainty and U an expanded one, which is k times as large."""
    name = match.column.name
    if coverage := _COVERAGE.search(text):
        k = Decimal(coverage[1].replace(",", "."))
        return match._replace(unit=match.unit and match.unit._replace(divisor=k))
    # A header row that was put in capitals as a whole says nothing by its U.
    recased = match.rank <= 0 and "mK" not in text and not lower_case
    capital = text[0] == "U" and not match.name.startswith("unc") and not recased
    if capital or match.name.startswith("expanded") or _LEVEL.search(text):
        return match._replace(
            problem=f"{match.header!r} looks like an expanded uncertainty; add its coverage "
            f"factor, as in 'U (k=2) / mK', or call it {name} if it is a standard uncertainty"
        )
    if match.name.startswith("unc"):
        return match._replace(
            remark=f"taking {match.header!r} as a standard uncertainty; if it is an expanded one, "
            "add its coverage factor to the header, such as (k=2)"
        )
    return match


def unknown_unit(match: Match, unit: str) -> str:
    column = match.column
    wanted = f"values in {column.unit}" if column.unit else "plain numbers"
    return (
        f"{match.header!r} is in {unit!r}, which is no known unit for {column.name}; "
        f"it needs {wanted}"
    )
