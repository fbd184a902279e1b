"""Which cell of a header row is which column, and in what unit."""

import difflib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from daq.files.columns import CHANNEL, CURRENT_MA, SERIAL, T90_C, TIME, U_MK, Column
from daq.files.names import (
    GUESS,
    LABELLED,
    Match,
    guess,
    match_cell,
    squash,
    tidy,
    with_last_letter,
    with_unit,
)
from daq.files.numbers import is_number
from daq.files.stated import (
    VALUE_HEADERS,
    Context,
    functions_of,
    in_unit,
    is_bracketed,
    units_of,
    with_function,
    with_stated_units,
)
from daq.files.times import is_time
from daq.files.units import SAME, is_unit, measured_by, unit_of

# A column, or several of which the table must have at least one.
Wanted = Column | tuple[Column, ...]

_LONGEST = 200
_BY_NUMBER = 4  # the rank of a column that the user gave by its number
_DOUBTFUL = 5  # of one whose number is a header too; it is refused, whatever else it could be
_NUMBERED = re.compile(r"(column )?([1-9][0-9]{0,3})")
_REFERENCE = re.compile(r"(ref|reference|true|actual|standard)\b.*(°c|\bk)\W*")
_A_CURRENT = re.compile(r"current|strom|excit|\Wma\W*$|_ma$|(root|sqrt|√)\W?2")
_A_CHOICE = re.compile(r"(valid|used?|include|exclude|ignore|reject|omit|skip)d?(ed)?\??")
_PART = re.compile(r"(?i)year|month|day|hour|min(ute)?|sec(ond)?")
_FRACTIONS = {"fractionalseconds": 1, "ms": 1000, "msec": 1000, "milliseconds": 1000}


class Header(NamedTuple):
    cells: list[str]
    matches: dict[str, Match]
    date_index: int | None = None  # of the dates that go with a column of times of day
    fraction_index: int | None = None  # likewise of the fractions of a second
    stamp: str = ""  # as `Format.stamp`

    @property
    def key(self) -> int:
        """The index of a column that has a number in a row of data."""
        numbers = [match for match in self.matches.values() if match.column.kind == "number"]
        return min(numbers or self.matches.values(), key=lambda m: not m.column.required).position

    @property
    def per_second(self) -> int:
        """How many of what the column of fractions counts make a second."""
        return _FRACTIONS[squash(self.cells[self.fraction_index or 0])]


def flatten(wanted: Sequence[Wanted]) -> list[Column]:
    return [column for item in wanted for column in (item if isinstance(item, tuple) else [item])]


def number_of(column: Column) -> int | None:
    """The number, from 1, by which the user gave the column."""
    found = _NUMBERED.fullmatch(column.header or "")
    return int(found[2]) if found else None


def match_header(
    cells: list[str], wanted: Sequence[Wanted], context: Context | None = None
) -> tuple[Header, list[Wanted]]:
    """`cells` taken as the header, and the required columns that it lacks."""
    context = context or Context()
    names = [cell.strip()[:_LONGEST] for cell in cells]
    may_be_ohms = any(column.unit == "Ω" for column in flatten(wanted))
    offers = []
    for column in flatten(wanted):
        for match in _offers(column, names, context):
            if column.header and column.unit != CURRENT_MA.unit and _counts_probes(match, names):
                match = match._replace(unit=None, problem="")
            if not units_of(match.position, names, context):
                match = with_last_letter(match, names, may_be_ohms=may_be_ohms)
                match = with_function(match, names, context)
            offers.append(with_stated_units(match, names, context))
    matches: dict[str, Match] = {}

    def assign(candidates: list[Match]) -> None:
        for best in sorted(candidates, key=lambda m: (bool(m.problem), m.rank, m.unit != SAME)):
            # Where each row has its own unit, one column may hold several quantities.
            shared = best.unit_position is not None and not best.problem
            shared |= best.function_position is not None and bool(best.column.unit)
            shared |= best.rank == _DOUBTFUL
            taken = set() if shared else {match.position for match in matches.values()}
            # A header that the user gave for one of several quantities means one column.
            asked = best.column.header
            is_met = (
                asked and not shared and any(m.column.header == asked for m in matches.values())
            )
            if best.column.name not in matches and best.position not in taken and not is_met:
                free = [match for match in candidates if match.position not in taken]
                matches[best.column.name] = _unless_tied(best, free)

    assign([match for match in offers if match.rank < GUESS])
    missing = []
    for item in wanted:
        group = flatten([item])
        if any(column.required for column in group) and not any(c.name in matches for c in group):
            assign([match for match in offers if match.rank == GUESS and match.column in group])
            if not any(column.name in matches for column in group):
                missing.append(item)
    time = next((column for column in flatten(wanted) if column.name == TIME.name), None)
    if time and time.header is None and (found := _unnamed_time(time, names, matches, context)):
        matches[TIME.name] = found
        missing = [item for item in missing if time not in flatten([item])]
    return _with_date_columns(Header(cells, matches), names, context), missing


def with_units(header: Header, cells: list[str]) -> Header | None:
    """`header` with the units of the row below it, if `cells` is such a row."""
    below = {
        name: cells[match.position].strip()
        for name, match in header.matches.items()
        if match.column.kind in ("number", "time") and match.position < len(cells)
    }
    units = {name: text for name, text in below.items() if is_unit(text) or is_bracketed(text)}
    if not units or any(is_number(text) and text != "1" for text in below.values()):
        return None
    united = {name: in_unit(header.matches[name], text) for name, text in units.items()}
    return header._replace(matches=header.matches | united)


def near_misses(header: Header, wanted: Sequence[Wanted]) -> Iterator[str]:
    """Remarks on unused headers that look meant for a column which the table lacks."""
    used = {match.position for match in header.matches.values()}
    unused = [tidy(cell[:80]).lower() for n, cell in enumerate(header.cells) if n not in used]
    if (taken := header.matches.get(T90_C.name)) and taken.column.header is None:
        for cell in filter(_REFERENCE.fullmatch, unused):
            yield f"taking {taken.header!r} as t90_c, and not {cell!r}; --read-as can choose"
    if any(match.column.kind == "number" for match in header.matches.values()):
        for cell in filter(_A_CHOICE.fullmatch, unused):
            yield f"the column {cell!r} is not used, so rows count whatever it says"
    for column in flatten(wanted):
        if column.name not in header.matches and column.header is None:
            close = difflib.get_close_matches(column.name, unused, n=1, cutoff=0.85)
            if column.name == U_MK.name:
                close += [cell for cell in unused if re.match(r"u(\b|_|nc|ns)", cell)]
            if column.name == CURRENT_MA.name:
                close += filter(_A_CURRENT.search, unused)
            if column.name in (SERIAL.name, CHANNEL.name):
                close += [cell for cell in unused if cell in ("sensor", "probe", "channel")]
                close += [cell for cell in unused if cell == "id" and column.name == SERIAL.name]
            if close:
                yield f"the column {close[0]!r} is not used; was it meant for {column.name}?"


def _counts_probes(match: Match, names: list[str]) -> bool:
    """Whether a header is one letter of A, B, C and so on, and thus not amperes or degrees."""
    letter = match.header
    is_letter = len(letter) == 1 and letter in "ABCDEFGHIJK"
    return is_letter and (letter == "A" or chr(ord(letter) - 1) in names)


def _offers(column: Column, names: list[str], context: Context) -> list[Match]:
    """The cells that could be `column`."""
    asked, number = column.header or "", number_of(column)
    named = column.named(asked.removeprefix("header ")) if asked else column
    lower_case = any(name.startswith(("t90", "r_", "u_")) for name in names)
    offers = []
    for position, name in enumerate(names):
        match = match_cell(named, name, lower_case)
        if not (match or asked) and column.unit in ("Ω", "°C"):
            units = units_of(position, names, context)
            if unit := next((unit for unit in units if unit_of(unit, column.unit)), ""):
                match = guess(Match(column, 0, f"{name} ({unit})", 0), tidy(f"{name} ({unit})"))
                match = match and match._replace(header=name, unit=None, remark="")
            elif units and squash(name) in VALUE_HEADERS:
                match = Match(column, 0, name, GUESS)  # to be refused for its unit
            elif not match and squash(name) in VALUE_HEADERS:
                functions = functions_of(position, names, context)[1]
                if column.unit in map(measured_by, functions):
                    match = Match(column, 0, name, GUESS)
        if match and (asked or not is_number(name)):
            offers.append(match._replace(position=position))
    if not (number and number <= len(names) and context.counts):
        return offers
    counted = with_unit(Match(column, number - 1, names[number - 1], _BY_NUMBER))
    other = next((match for match in offers if match.position != counted.position), None)
    if not other or asked.startswith("column "):
        return [counted]
    doubt = (
        f"{asked} could be the number of the column {counted.header!r}, or the header "
        f"{other.header!r} of column {other.position + 1}; in its place say "
        f"'column {asked}' or 'header {asked}'"
    )
    if column.key != column.name:  # one of several channels, which must not change places
        return [counted._replace(problem=doubt, rank=_DOUBTFUL)]
    taken = other if other.rank < LABELLED else counted
    return [taken._replace(remark=f"taking {taken.header!r}, though {doubt}")]


def _unnamed_time(
    time: Column, names: list[str], matches: dict[str, Match], context: Context
) -> Match | None:
    """A log's times under a header that only its format knows, or that only its cells betray."""
    if TIME.name in matches and not matches[TIME.name].problem:
        return None
    first = min((m.position for m in matches.values() if m.column.kind == "number"), default=0)
    places = [n for n, name in enumerate(names) if re.fullmatch(context.format.time, name)]
    if places:
        position = max((n for n in places if n < first), default=places[0])
        is_filled = context.cells(position) or not context.sample
        found = Match(time, position, names[position], 1)
        return with_stated_units(found, names, context) if is_filled else None
    if not time.gaps or TIME.name in matches:
        return None
    for kind in "timestamp", "time":
        if len(places := _columns_of(kind, names, context)) == 1:
            return Match(time, places[0], names[places[0]], GUESS)
    return None


def _columns_of(kind: str, names: list[str], context: Context) -> list[int]:
    """The columns whose first cells are this kind of time."""
    firsts = (context.cells(position)[:3] for position in range(len(names)))
    return [n for n, cells in enumerate(firsts) if cells and {*map(is_time, cells)} == {kind}]


def _with_date_columns(header: Header, names: list[str], context: Context) -> Header:
    time = header.matches.get(TIME.name)
    parts = {squash(name)[:3]: f"{{{n}}}" for n, name in enumerate(names) if _PART.fullmatch(name)}
    if time and _PART.fullmatch(time.header) and parts.keys() >= {"hou", "min"}:
        date = "{yea}-{mon}-{day} " * (parts.keys() >= {"yea", "mon", "day"})
        stamp = f"{date}{{hou}}:{{min}}:{{sec}}".format_map({"sec": "00"} | parts)
        whole = time._replace(problem="")  # the hours and the minutes tie, as units of time
        return header._replace(matches=header.matches | {TIME.name: whole}, stamp=stamp)
    if not time or time.unit is not None or _is_date(time.header):
        return header
    is_of_day = time.position in _columns_of("time", names, context)
    if not (is_of_day or time.rank <= 2):
        return header
    dates = [n for n, name in enumerate(names) if _is_date(name)]
    if is_of_day and not dates:
        dates = [n for n in _columns_of("date", names, context) if abs(n - time.position) == 1]
    after = time.position + 1
    has_fraction = after < len(names) and squash(names[after]) in _FRACTIONS
    return header._replace(
        date_index=dates[0] if len(dates) == 1 and dates != [time.position] else None,
        fraction_index=after if has_fraction else None,
    )


def _is_date(cell: str) -> bool:
    return squash(re.split(r"[(\[]", cell)[0]) in ("date", "datum", "fecha", "dateutc")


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
        f"number, such as --read-as {best.column.key}={best.position + 1}"
    )
