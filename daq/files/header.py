"""Which cell of a header row is which column, and in what unit."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from daq.files.columns import SERIAL, T90_C, TIME, U_MK, Column
from daq.files.numbers import is_number
from daq.files.units import SAME, Unit, is_unit, unit_of

# A column, or several of which the table must have at least one.
Wanted = Column | tuple[Column, ...]

_GUESS = 9  # the rank of a header that only resembles its column
_LONGEST = 200
_WORD = re.compile(r"°?(?:[^\W_]|[?%])+")
_SET_OFF = re.compile(r"(.*?)(?:\(([^()]*)\)|\[([^\[\]]*)\]|/([^/()]*))\s*", re.DOTALL)
_COVERAGE = re.compile(r"\bk ?= ?([1-9](?:[.,][0-9]+)?)")
_LEVEL = re.compile(r"9[59](?:[.,][0-9]+)? ?%?")
_REFERENCE = re.compile(r"(ref|reference|true|actual|standard)\b.*(°c|\bk)\W*")
_QUANTITY = {"°C": "temperature", "Ω": "resistance"}
_SOMETHING_ELSE = re.compile(
    r"\b(u|unc\w*|std\w*|standard|rs|r0|r?tpw|ambient|amb|room|lab|lead|nominal|set\w*|err\w*"
    r"|dev\w*|diff\w*|corr\w*|delta|δ\w*|d[rt]|sd|residual|range|tolerance)\b"
)


class Match(NamedTuple):
    column: Column
    position: int  # from 0
    header: str
    rank: int  # the lowest wins
    name: str = ""
    unit: Unit | None = None  # None if the header states none
    problem: str = ""
    remark: str = ""


class Header(NamedTuple):
    cells: list[str]
    matches: dict[str, Match]
    date_index: int | None  # of the dates that go with a column of times of day

    @property
    def key(self) -> int:
        """The index of a column that has a number in a row of data."""
        numbers = [match for match in self.matches.values() if match.column.kind == "number"]
        return min(numbers or self.matches.values(), key=lambda m: not m.column.required).position


def flatten(wanted: Sequence[Wanted]) -> list[Column]:
    return [column for item in wanted for column in (item if isinstance(item, tuple) else [item])]


def match_header(cells: list[str], wanted: Sequence[Wanted]) -> tuple[Header, list[Wanted]]:
    """`cells` taken as the header, and the required columns that it lacks."""
    # Rows of data come this way too, and no header begins as a number does unless the user says so.
    worded = [n for n, cell in enumerate(cells) if cell.lstrip("+- ")[:1] not in "0123456789"]
    lower_case = any(cell.strip().startswith(("t90", "r_", "u_")) for cell in cells)
    offers = []
    for column in flatten(wanted):
        asked = column.header or ""
        for n in range(len(cells)) if re.match(r"[\d+-]", asked) else worded:
            if match := _match(column, cells[n].strip()[:_LONGEST], lower_case):
                offers.append(match._replace(position=n))
            elif asked == str(n + 1) and cells[n].strip() and not any(map(is_number, cells)):
                offers.append(_with_unit(Match(column, n, cells[n].strip()[:_LONGEST], 3)))
    matches: dict[str, Match] = {}

    def assign(candidates: list[Match]) -> None:
        for best in sorted(candidates, key=lambda m: (bool(m.problem), m.rank, m.unit != SAME)):
            taken = {match.position for match in matches.values()}
            if best.column.name not in matches and best.position not in taken:
                free = [match for match in candidates if match.position not in taken]
                matches[best.column.name] = _unless_tied(best, free)

    assign([match for match in offers if match.rank < _GUESS])
    missing = []
    for item in wanted:
        group = flatten([item])
        if any(column.required for column in group) and not any(c.name in matches for c in group):
            assign([match for match in offers if match.rank == _GUESS and match.column in group])
            if not any(column.name in matches for column in group):
                missing.append(item)
    time = matches.get(TIME.name)
    of_day = time and time.rank <= 2 and time.unit is None and not _is_date(time.header)
    dates = [n for n in worded if _is_date(cells[n])] if of_day else []
    return Header(cells, matches, dates[0] if len(dates) == 1 else None), missing


def with_units(header: Header, cells: list[str]) -> Header | None:
    """`header` with the units of the row below it, if `cells` is such a row."""
    below = {
        name: cells[match.position].strip()
        for name, match in header.matches.items()
        if match.column.kind in ("number", "time") and match.position < len(cells)
    }
    units = {name: text for name, text in below.items() if is_unit(text) or _is_bracketed(text)}
    if not units or any(is_number(text) and text != "1" for text in below.values()):
        return None
    matches = dict(header.matches)
    for name, text in units.items():
        match = matches[name]
        unit = unit_of(text, match.column.unit)
        if unit and match.unit is None:
            match = match._replace(unit=unit, header=f"{match.header} ({text.strip('()[]')})")
        elif match.column.kind == "time" and not unit:
            match = match._replace(header=f"{match.header} {text}")
        elif unit != match.unit or not unit:
            match = match._replace(
                problem=f"{match.header!r} cannot be in {text!r}, its unit below"
            )
        matches[name] = match
    return header._replace(matches=matches)


def near_misses(header: Header, wanted: Sequence[Wanted]) -> Iterator[str]:
    """Remarks on unused headers that look meant for a column which the table lacks."""
    used = {match.position for match in header.matches.values()}
    unused = [_tidy(cell[:80]).lower() for n, cell in enumerate(header.cells) if n not in used]
    if (taken := header.matches.get(T90_C.name)) and taken.column.header is None:
        for cell in filter(_REFERENCE.fullmatch, unused):
            yield f"taking {taken.header!r} as t90_c, and not {cell!r}; --read-as can choose"
    for column in flatten(wanted):
        if column.name not in header.matches and column.header is None:
            close = difflib.get_close_matches(column.name, unused, n=1, cutoff=0.85)
            if column.name == U_MK.name:
                close += [cell for cell in unused if re.match(r"u(\b|_|nc|ns)", cell)]
            if column.name == SERIAL.name:
                close += [cell for cell in unused if cell in ("sensor", "probe", "channel", "id")]
            if close:
                yield f"the column {close[0]!r} is not used; was it meant for {column.name}?"


def _is_bracketed(text: str) -> bool:
    return bool(re.fullmatch(r"[(\[][^\d]+[)\]]", text))


def _is_date(cell: str) -> bool:
    return _squash(re.split(r"[(\[]", cell)[0]) in ("date", "datum", "fecha", "dateutc")


def _unless_tied(best: Match, offers: list[Match]) -> Match:
    tied = [
        match
        for match in offers
        if (match.column, match.rank, match.problem) == (best.column, best.rank, "")
        # One quantity in two units is no tie.
        and not (match.name == best.name and match.unit and best.unit not in (None, match.unit))
    ]
    if len(tied) < 2:
        return best
    listed = " and ".join(f"{match.position + 1} ({match.header!r:.40})" for match in tied[:8])
    return best._replace(
        problem=f"columns {listed} could each be {best.column.name}; choose one by its header or "
        f"number, such as --read-as {best.column.name}={best.position + 1}"
    )


@lru_cache(maxsize=4096)
def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell.replace("º", "°").replace("˚", "°"))
    return " ".join(text.replace("\ufeff", "").split()).lstrip("#% ")


@lru_cache(maxsize=4096)
def _squash(text: str) -> str:
    return "".join(_WORD.findall(_tidy(text).casefold()))


@lru_cache(maxsize=4096)
def _readings(text: str) -> list[tuple[str, str, bool]]:
    """The ways to split a header: its name, its unit, and whether punctuation sets that off."""

    def ways() -> Iterator[tuple[str, str, bool]]:
        yield text, "", False
        if found := _SET_OFF.fullmatch(text):
            yield found[1], found[found.lastindex or 0].strip(), True
        for found in re.finditer(r"[(\[]([^()\[\]]+)[)\]](?=.)", text):
            if is_unit(found[1]):
                yield text[: found.start()] + text[found.end() :], found[1], True
        for word in reversed(list(_WORD.finditer(text))[-2:]):
            yield text[: word.start()], text[word.start() :].rstrip(")] "), False

    return [(_name(name), unit, set_off) for name, unit, set_off in ways()]


@lru_cache(maxsize=4096)
def _name(text: str) -> str:
    """Two headers with a delimiter between them make no name, though their words might."""
    text = re.sub(r"\bin\W*$", "", text)
    return text if re.search(r"[,;|]\W*[^\W\d]", text) else _squash(text)


@lru_cache(maxsize=4096)
def _match(column: Column, cell: str, lower_case: bool) -> Match | None:
    """`cell` as the header of `column`. `lower_case` says that others in its row are."""
    match, text = Match(column, 0, cell, 0), _tidy(cell)
    if not text:
        return None
    if column.header is not None:
        return _match_named(match, text)
    if column.unit != "mK":
        return _match_alias(match, text) or _guess(match, text)
    found = _match_alias(match, _COVERAGE.sub("", _LEVEL.sub("", text)))
    return found and _as_standard_uncertainty(found, text, lower_case)


def _match_alias(match: Match, text: str) -> Match | None:
    column = match.column
    text = re.sub(r"[(\[][\s,;]*[)\]]|[,;]\s*(?=[)\]])|(?<=[(\[])\s*[,;]", "", text).strip(" ,")
    if _name(text) == _squash(column.name):
        unit = SAME if column.kind == "number" else None
        return match._replace(name=_name(text), unit=unit, rank=-(text == column.name))
    refused = None
    for name, unit_text, set_off in _readings(text):
        unit = unit_of(unit_text, column.unit) if column.unit or column.kind == "number" else None
        tiers = [n for n, tier in enumerate(column.aliases, 1) if name in tier.split()]
        if name == _squash(column.name) and column.kind == "number":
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
            refused = refused or found._replace(problem=_unknown_unit(match, unit_text))
    return refused


def _match_named(match: Match, text: str) -> Match | None:
    asked = match.column.header or ""
    if text == _tidy(asked):
        rank = 0
    elif _squash(asked) and _squash(asked) == _squash(text):
        rank = 1
    elif any(name == _squash(asked) != "" and is_unit(unit) for name, unit, _ in _readings(text)):
        rank = 2
    else:
        return None
    return _with_unit(match._replace(rank=rank))


def _with_unit(match: Match) -> Match:
    """`match` with the unit that its header states, whatever the name before it."""
    if match.column.kind not in ("number", "time"):
        return match
    for name, unit_text, set_off in _readings(_tidy(match.header))[1:]:
        # The A of "PRT A" is no unit, but that of "current_a" is.
        sure = set_off or len(unit_text) > 1 or not unit_text.isascii() or not name
        known = any(name in tier.split() for tier in match.column.aliases)
        if (unit := unit_of(unit_text, match.column.unit)) and (sure or match.column.unit):
            remark = "" if sure or known else f"{match.header!r} is taken to be in {unit_text}"
            return match._replace(unit=unit, remark=remark)
        if is_unit(unit_text) and (sure or name in ("t90", "temperature")):
            return match._replace(problem=_unknown_unit(match, unit_text))
    return match


def _guess(match: Match, text: str) -> Match | None:
    """A header such as `Ohms`, `Bath temperature` or `SPRT 1 (Ω)`, if there is no better."""
    column = match.column
    lowered = text.casefold().replace("_", " ")
    if column.unit not in _QUANTITY or column.name.count("_") > 1:
        return None
    if _SOMETHING_ELSE.search(lowered):
        return None
    if (len(text) > 1 or not text.isascii()) and (unit := unit_of(text, column.unit)):
        return match._replace(rank=_GUESS, unit=unit)
    found = _with_unit(match)
    name = re.sub(r", ?\S+$", "", lowered) if found.unit else lowered
    says_unit = found.unit and not found.remark and name == lowered
    if re.search("[,;|]", name) or not (says_unit or _QUANTITY[column.unit] in name):
        return None
    if not found.unit and (set_off := _SET_OFF.fullmatch(text)):
        found = found._replace(problem=_unknown_unit(match, set_off[set_off.lastindex or 0]))
    remark = f"taking {match.header!r} as {column.name}"
    return found._replace(rank=_GUESS, name=name, remark=remark)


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


def _unknown_unit(match: Match, unit: str) -> str:
    column = match.column
    wanted = f"values in {column.unit}" if column.unit else "plain numbers"
    return (
        f"{match.header!r} is in {unit!r}, which is no known unit for {column.name}; "
        f"give {wanted} under the header {column.name}"
    )
