"""Finding the table in a file: its sheet, its delimiter and its header row."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from daq.errors import InputError
from daq.files.header import Header, Match, Wanted, flatten, match_header, with_units
from daq.files.numbers import is_number
from daq.files.sheets import Record, Sheet

MAX_TITLE_LINES = 500
_MAX_HEAD_CELLS = 20_000


class Layout(NamedTuple):
    sheet: Sheet
    delimiter: str
    line: int  # of the header; 0 if there is none
    header: Header
    head: list[Record]  # the first rows of the sheet

    @property
    def has_problem(self) -> bool:
        return any(match.problem for match in self.header.matches.values())

    @property
    def sample(self) -> list[list[str]]:
        """The first rows of data."""
        rows = (cells for line, cells in self.head if line > self.line)
        return [cells for cells in rows if _has_data(self.header, cells)]

    @property
    def usual_width(self) -> int:
        widths = _widths(self).most_common(1)
        return widths[0][0] if widths else len(self.header.cells)


def find_layout(name: str, sheets: list[Sheet], wanted: Sequence[Wanted]) -> Layout:
    layouts, is_workbook = [], bool(sheets[0].title)
    for sheet in sheets:
        if layout := _search(sheet, wanted):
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
        raise InputError(f"{name}: {_why_not(sheets[0], wanted)}")
    return layouts[0]


def _heads(sheet: Sheet) -> dict[str, list[Record]]:
    """The first rows, as each delimiter that occurs in them would split them."""
    heads: dict[str, list[Record]] = {}
    for delimiter in sheet.delimiters:
        head, cells = [], 0
        with closing(sheet.records(delimiter)) as records:
            for record in islice(records, MAX_TITLE_LINES):
                head.append(record)
                if (
                    cells := cells + len(record[1]) + sum(map(len, record[1])) // 50
                ) > _MAX_HEAD_CELLS:
                    break
        if not heads or any(len(cells) > 1 for _, cells in head):
            heads[delimiter] = head
    return heads


def _search(sheet: Sheet, wanted: Sequence[Wanted]) -> Layout | None:
    """The last row before the data that names the required columns."""
    heads = _heads(sheet)
    rows = {delimiter: dict(head) for delimiter, head in heads.items()}
    best = None
    for line in sorted({line for head in rows.values() for line in head}):
        if best and (cells := rows[best.delimiter].get(line)):
            if _has_data(best.header, cells):
                break
            if with_units(best.header, cells):
                continue
        found: list[Layout] = []
        for delimiter, head in rows.items():
            cells = head.get(line, [])
            spaced = delimiter.startswith(" ")
            if spaced and (found or len(cells) < 2 or re.search(r"[\t;]", "".join(cells))):
                continue
            header, missing = match_header(cells, wanted)
            layout = Layout(sheet, delimiter, line, header, heads[delimiter])
            if header.matches and not missing and _is_credible(layout):
                found.append(layout)
        if found:
            layout = max(found, key=_merit)
            if not best or _is_plain(layout) >= _is_plain(best):
                best = layout
    return best or _without_header(sheet, heads, wanted)


def _is_credible(layout: Layout) -> bool:
    """Whether the row is a header, and no line such as `Resistance,100` or `Resistance log`."""
    cells, matches = layout.header.cells, layout.header.matches.values()
    if any(match.column.header for match in matches) and not layout.delimiter.startswith(" "):
        return True
    if len(matches) == 1 and any(map(is_number, cells)):
        return False
    if layout.delimiter.startswith(" "):
        return len(cells) in _widths(layout)
    rows = (",".join(row) for line, row in layout.head if line > layout.line)
    below = next((row for row in rows if row.strip(", ")), "")
    return len(cells) > 1 or not re.match(r"[^#\d+-].*[,;|].*[^\W\d]", below[:200])


def _widths(layout: Layout) -> Counter[int]:
    return Counter(map(len, layout.sample))


def _merit(layout: Layout) -> tuple[int, int, bool, bool]:
    ranks = [match.rank for match in layout.header.matches.values()]
    trailing_delimiter = not layout.header.cells[-1].strip()
    return len(ranks), -sum(ranks), not layout.has_problem, trailing_delimiter


def _is_plain(layout: Layout) -> bool:
    """A comment or a sentence may be the header, but only if there is no other."""
    commented = re.match(r"\s*#\s*\w", layout.header.cells[0])
    return not commented and not layout.delimiter.startswith(" ")


def _has_data(header: Header, cells: list[str]) -> bool:
    return header.key < len(cells) and is_number(cells[header.key].strip())


def _without_header(
    sheet: Sheet, heads: dict[str, list[Record]], wanted: Sequence[Wanted]
) -> Layout | None:
    """A bare list of numbers, or bare rows of which the user named a column by its number."""
    needed = [group[0] for item in wanted if (group := flatten([item]))[0].required]
    if len(needed) != 1:
        return None
    column = needed[0]
    if column.header is not None and not re.fullmatch(r"[1-9][0-9]{0,3}", column.header):
        return None
    index = int(column.header or 1) - 1
    for delimiter, head in heads.items():
        rows = [cells for _, cells in head if "".join(cells).strip()[:1] not in "#"]
        # Without a header, nothing tells the list 25,5 from the pair 25, 5.
        if not rows or (len(rows[0]) == 1 and "," in rows[0][0] and not column.header):
            return None
        fits = len(rows[0]) > max(index, 1) or len(rows[0]) == index + 1
        if fits and is_number(rows[0][index]) and (column.header or len(rows[0]) == 1):
            match = Match(column, index, f"column {index + 1}", 0)
            header = Header([""] * len(rows[0]), {column.name: match}, None)
            return Layout(sheet, delimiter, 0, header, head)
    return None


def _why_not(sheet: Sheet, wanted: Sequence[Wanted]) -> str:
    """Which column is missing from the row that looks most like a header."""
    rows = [
        (line, cells, match_header(cells, wanted)[1])
        for delimiter, head in _heads(sheet).items()
        for line, cells in head
        if "".join(cells).strip() and not delimiter.startswith(" ")
    ]
    if not rows:
        return "the file is empty"
    line, cells, missing = max(
        rows,
        key=lambda row: (
            -len(row[2]),
            sum(cell.strip()[:1].isalpha() for cell in row[1]),
            -row[0],
        ),
    )
    names = [cell.strip() for cell in cells if cell.strip()]
    columns = flatten(missing[:1] or wanted[:1])
    asked = columns[0].header
    lacks = repr(asked) if asked else " or ".join(column.name for column in columns)
    close = [name for name in names if asked and asked.lower() in name.lower()]
    if close := close or difflib.get_close_matches(asked or "", names, n=1):
        fix = f"Did you mean {close[0]!r:.60}?"
    else:
        fix = f"Name it in a header row, or say which it is with --read-as {columns[0].name}=HEADER"
    shown = ", ".join(f"{name!r:.40}" for name in names[:50]) + ", ..." * (len(names) > 50)
    return f"no column {lacks}; line {line} has {shown}. {fix}"
