"""Finding the table in a file: its sheet, its separator, its rows, and then its columns."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from daq.errors import InputError
from daq.files.columns import TIME
from daq.files.doubts import refuse_channel_numbers, refuse_counter, two_tables
from daq.files.formats import UNKNOWN, format_of, text_of, without_notes
from daq.files.header import Header, Wanted, flatten, match_header, number_of
from daq.files.heading import function_above, has_units, header_of, is_units, names_for, units_above
from daq.files.hints import Hints
from daq.files.names import GUESS
from daq.files.numbers import is_number
from daq.files.sheets import Sheet
from daq.files.stated import Context
from daq.files.structure import (
    WITH_DIGITS,
    Record,
    Section,
    joined,
    kinds_of,
    sections_of,
)

MAX_TITLE_LINES = 500
_SAMPLE_LINES = 100
_MAX_HEAD_CELLS = 20_000
_PAST_LIMIT = (
    f"a table must begin within {MAX_TITLE_LINES} lines and {_MAX_HEAD_CELLS:,} cells, which is "
    "the limit; remove what stands above it"
)


class NoColumn(InputError):
    """A table lacks a required column."""


class Layout(NamedTuple):
    """Where a table lies in its sheet, and what its columns are."""

    sheet: Sheet
    delimiter: str
    line: int  # of the header; without one, the line above the data
    header: Header
    head: list[Record]  # the first rows of the sheet
    section: Section
    context: Context
    has_header: bool = True
    last_line: float = float("inf")

    @property
    def has_problem(self) -> bool:
        return any(match.problem for match in self.header.matches.values())

    @property
    def sample(self) -> list[list[str]]:
        """The first rows of data."""
        return list(self.context.sample)

    @property
    def usual_width(self) -> int:
        widths = Counter(map(len, self.sample)).most_common(1)
        return widths[0][0] if widths else len(self.header.cells)


def find_layout(name: str, sheets: list[Sheet], wanted: Sequence[Wanted], hints: Hints) -> Layout:
    layouts, is_workbook = [], bool(sheets[0].title)
    for sheet in sheets:
        if layout := _Search(sheet, wanted, hints).best():
            if layout.line > MAX_TITLE_LINES + 1:
                raise InputError(f"{sheet.place(layout.line)}: {_PAST_LIMIT}")
            if not (is_workbook or layout.has_problem):
                return layout
            layouts.append(layout)
    if is_workbook:
        layouts = [layout for layout in layouts if layout.sample] or layouts[:1]
        if len(layouts) > 1:
            titles = [layout.sheet.title for layout in layouts]
            raise InputError(
                f"{name}: the sheets {', '.join(map(repr, titles))} each hold such a "
                f"table; choose one, such as --read-as {f'sheet={titles[0]}'!r}"
            )
    if not layouts:
        raise NoColumn(f"{name}: {_Search(sheets[0], wanted, hints).why_not()}")
    return layouts[0]


class _Search:
    """The first rows of one sheet, as each separator that occurs in them would split them."""

    def __init__(self, sheet: Sheet, wanted: Sequence[Wanted], hints: Hints) -> None:
        self._sheet, self._wanted, self._hints = sheet, wanted, hints
        self._format, self._is_cut = UNKNOWN, False
        self._heads: dict[str, list[Record]] = {}
        told = hints.separator and sheet.delimiters != ("",)
        for delimiter in [hints.separator] if told else sheet.delimiters:
            head = self._head(delimiter)
            if not self._heads or any(len(cells) > 1 for _, cells in head):
                self._heads[delimiter] = head
        for delimiter, head in self._heads.items():
            known = format_of(cells for _, cells in head)
            if known != UNKNOWN and any(len(cells) > 1 for _, cells in head):
                self._format, self._heads = known, {delimiter: head}
                break
        self._sections = {delimiter: sections_of(head) for delimiter, head in self._heads.items()}
        with_data = {d: found for d, found in self._sections.items() if found and found[0].body}
        self._sections = with_data or self._sections

    def best(self) -> Layout | None:
        line, pattern = self._hints.header_line, self._format.header
        if line is None and self._format.name:
            [head] = self._heads.values()
            line = next((n for n, cells in head if re.match(pattern, text_of(cells))), None)
        if line:
            return self._at(line)
        if line == 0:
            return self._of_largest(with_header=False)
        required = [column for column in flatten(self._wanted) if column.required]
        if any(map(number_of, required)) and (layout := self._of_largest(with_header=True)):
            return layout
        return self._by_names() or self._of_largest(with_header=True) or self._under_numbers()

    def why_not(self) -> str:
        """Which column is missing from the row that looks most like a header."""
        rows = [
            (line, cells, match_header(cells, self._wanted, Context(counts=False))[1])
            for delimiter, sections in self._sections.items()
            for section in sections
            for line, cells in section.above
            if not delimiter.startswith(" ") and self._hints.header_line in (None, line)
        ]
        tied = self._largest(with_header=True)
        layout = max(tied, key=lambda each: each.usual_width, default=None)
        if layout and (layout.has_header or not any(len(row[2]) < self._needed for row in rows)):
            missing = match_header(layout.header.cells, self._wanted, layout.context)[1]
            shown = (layout.line, layout.header.cells) if layout.has_header else None
            rows = [(*(shown or layout.section.body[0]), missing)]
        elif not rows:
            return "the file is empty"
        line, cells, missing = max(
            rows,
            key=lambda row: (-len(row[2]), sum(c.strip()[:1].isalpha() for c in row[1]), -row[0]),
        )
        names = [cell.strip() for cell in cells if cell.strip()]
        columns = flatten(missing[:1] or self._wanted[:1])
        asked = (columns[0].header or "").removeprefix("header ")
        keys = dict.fromkeys(column.key for column in columns)
        lacks = repr(asked) if asked else " or ".join(column.name for column in columns)
        close = [name for name in names if asked and asked.lower() in name.lower()]
        if self._is_cut and not (layout and len(layout.sample) > 1):
            fix = _PAST_LIMIT.capitalize()
        elif close := close or difflib.get_close_matches(asked or "", names, n=1):
            fix = f"Did you mean {close[0]!r:.60}?"
        else:
            hints = " or ".join(f"{key}=COLUMN" for key in keys)
            fix = f"Say which it is, by its header or its number, with --read-as {hints}"
        listed = ", ".join(f"{name!r:.40}" for name in names[:50]) + ", ..." * (len(names) > 50)
        return f"no column {lacks}; line {line} has {listed}. {fix}"

    @property
    def _needed(self) -> int:
        return sum(any(column.required for column in flatten([item])) for item in self._wanted)

    def _head(self, delimiter: str) -> list[Record]:
        head, cells = [], 0
        with closing(self._sheet.records(delimiter)) as records:
            for record in islice(records, MAX_TITLE_LINES + 1 + _SAMPLE_LINES):
                head.append(record)
                cells += len(record[1]) + sum(map(len, record[1])) // 50
                if cells > _MAX_HEAD_CELLS:
                    break
        self._is_cut |= cells > _MAX_HEAD_CELLS or len(head) > MAX_TITLE_LINES
        return head

    def _layout(
        self, delimiter: str, section: Section, row: Record | None, *, counts: bool = True
    ) -> Layout:
        """The section under this row as its header, or under none."""
        sample = [cells for _, cells in section.body[:_SAMPLE_LINES]]
        line, cells = row or (int(section.start) - 1, names_for(sample, self._format))
        below = [cells for number, cells in section.above if line < number <= line + 3]
        units = next((cells for cells in below if self._format.rows_below or has_units(cells)), [])
        for number, above in self._heads[delimiter] if self._format.name else ():
            if number < line and re.match(self._format.units_above, text_of(above)):
                units = ["", *above[1:]]
        use_units = self._hints.headers.get("unit") != "none"
        settings = [c for n, c in self._heads[delimiter] if n < line and row and use_units][-30:]
        units = units or (units_above(cells, settings) if row and use_units else [])
        context = Context(self._format, units, sample, counts, use_units, function_above(settings))
        header = match_header(cells, self._wanted, context)[0]
        head = self._heads[delimiter]
        return Layout(self._sheet, delimiter, line, header, head, section, context, row is not None)

    def _is_whole(self, layout: Layout) -> bool:
        """Whether it has the required columns."""
        return bool(layout.header.matches) and all(
            any(column.name in layout.header.matches for column in group)
            for group in (flatten([item]) for item in self._wanted)
            if any(column.required for column in group)
        )

    def _at(self, line: int) -> Layout | None:
        """The table under the header that the user or the format puts in this line."""
        found = []
        for delimiter, head in self._heads.items():
            row = next((row for row in head if row[0] == line), None)
            below = [*without_notes((row for row in head if row[0] > line), self._format)]
            if row and (len(row[1]) > 1 or not delimiter.startswith(" ")):
                section, *later = joined(sections_of(below)) or [Section([], [])]
                layout = self._layout(delimiter, section, row)
                if self._hints.header_line and (ends := [s for s in later if s.is_headed]):
                    layout = layout._replace(last_line=ends[0].above[0][0] - 1)
                found.append(layout)
        whole = [layout for layout in found if self._is_whole(layout)]
        split = [t for t in whole if t.sample and t.usual_width == len(t.header.cells)]
        return max(split or whole, key=_merit, default=None)

    def _by_names(self) -> Layout | None:
        """The first table whose header names the columns, unless a larger one outweighs it."""
        named = [
            layout
            for delimiter, sections in self._sections.items()
            for section in sections
            for row in section.above
            if self._is_whole(layout := self._layout(delimiter, section, row, counts=False))
            and _is_credible(layout)
        ]
        while named:
            start = min(layout.section.start for layout in named)
            first = max((each for each in named if each.line <= start), key=_merit)
            named = [layout for layout in named if layout.line > start]
            if any(map(number_of, flatten(self._wanted))):
                row = first.line, first.header.cells
                if not self._is_whole(first := self._layout(first.delimiter, first.section, row)):
                    continue
            if not (rival := self._rival(first)):
                return first
            matches = first.header.matches
            if any(match.rank == GUESS and match.column.required for match in matches.values()):
                continue
            second = next((each for each in named if each.section.start == rival.start), None)
            if second and (TIME.name in matches) == (TIME.name in second.header.matches):
                return first  # two files were joined
            if len(first.sample) < 2 and second:
                continue
            raise two_tables((first.line, first.header.cells), rival, first.delimiter, first.sheet)
        return None

    def _under_numbers(self) -> Layout | None:
        """The table under a row such as `101,205`, if that has a channel that the user asks for."""
        layout = next(self._largest(with_header=True), None)
        if not layout or layout.has_header or not any(c.header for c in flatten(self._wanted)):
            return None
        line, cells = layout.section.body[0]
        return self._at(line) if all(cell.strip().isdecimal() for cell in cells) else None

    def _rival(self, layout: Layout) -> Section | None:
        """A larger table of another build, with a header of its own, further down."""
        own = joined(s for s in self._sections[layout.delimiter] if s.start >= layout.section.start)
        others = (
            table
            for delimiter, sections in self._sections.items()
            for table in joined(sections)
            if delimiter == layout.delimiter or delimiter[:1] != " "
            if table.start > layout.section.start and table.is_headed
            if table.places != own[0].places and table.size > own[0].size
        )
        return max(others, key=lambda table: table.size, default=None)

    def _of_largest(self, *, with_header: bool) -> Layout | None:
        """The largest table, for columns that go by their number or by what they hold."""
        others = self._largest(with_header=with_header)
        if not (best := next(others, None)):
            return None
        needed = [group for item in self._wanted if (group := flatten([item]))[0].required]
        if not best.has_header and len(best.header.cells) == len(needed) == 1:
            # Without a header, nothing tells the list 25,5 from the pair 25, 5.
            column = needed[0][0]
            if column.header is None and "," not in best.sample[0][0]:
                refuse_counter(best.section.body, best.sheet)
                matches = match_header([""], [column.named("1")], best.context)[0].matches
                best = best._replace(header=best.header._replace(matches=matches))
        if not self._is_whole(best):
            return None
        if with_header and not best.has_header:
            refuse_channel_numbers(best.section.body, best.sheet)
        for other in others:
            if {best.delimiter, other.delimiter} == {",", " "} and other.sample != best.sample:
                raise InputError(
                    f"{best.sheet.place(int(best.section.start))} could be the cells "
                    f"{best.sample[0]} or {other.sample[0]}; say --read-as separator=comma or "
                    "--read-as separator=space"
                )
        return best

    def _largest(self, *, with_header: bool) -> Iterator[Layout]:
        """The largest table by the separator that splits it most cleanly; several if they tie."""
        numbers = [number_of(column) or 0 for column in flatten(self._wanted) if column.required]
        scored = []
        for delimiter, sections in self._sections.items():
            table = max(joined(sections), key=lambda table: table.size, default=None)
            if table and table.body and (len(table.kinds) > 1 or max(numbers, default=0) < 2):
                muddled = sum(kinds_of(cells).count(WITH_DIGITS) for _, cells in table.body)
                score = len(table.body) * table.size / (table.size + muddled)
                row = header_of(table, delimiter)
                is_split = bool(row and len(row[1]) > 1 and delimiter[:1] != " ")
                scored.append(((score, is_split), delimiter, table, row))
        for merit, delimiter, table, row in scored:
            if merit == max(each[0] for each in scored):
                yield self._layout(delimiter, table, row if with_header else None)


def _is_credible(layout: Layout) -> bool:
    """Whether the row is a header, and no line such as `Resistance,100` or `Resistance log`."""
    cells, matches = layout.header.cells, layout.header.matches.values()
    widths = set(map(len, layout.sample))
    later = [row for line, row in layout.section.above if line > layout.line]
    if len(cells) not in widths and any(len(row) in widths and len(row) > 1 for row in later):
        return False
    if layout.delimiter.startswith(" "):
        return len(cells) in widths and len(cells) > 1 and not re.search(r"[\t;]", "".join(cells))
    if any(match.column.header for match in matches):
        return True
    named = [match for match in matches if match.rank < GUESS or match.column.kind != "time"]
    if len(named) == 1 and any(map(is_number, cells)):
        return False
    rows = (",".join(row) for line, row in layout.head if line > layout.line)
    below = next((row for row in rows if row.strip(", ")), "")
    return len(cells) > 1 or not re.match(r"[^#\d+-].*[,;|].*[^\W\d]", below[:200])


def _merit(layout: Layout) -> tuple[object, ...]:
    """A comment, a sentence or a row of units may be the header, but only if there is no other."""
    cells, matches = layout.header.cells, layout.header.matches.values()
    is_plain = not re.match(r"\s*#\s*\w", cells[0]) and not layout.delimiter.startswith(" ")
    is_named = any(match.rank < GUESS and match.column.required for match in matches)
    return (
        is_named or not is_units(cells),
        is_plain,
        layout.line,
        len(matches),
        -sum(match.rank for match in matches),
        not layout.has_problem,
        not cells[-1].strip(),
    )
