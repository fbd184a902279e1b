"""Telling the rows of data from what else stands below a header, and whole rows from damaged."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from daq.files.header import Header, Wanted, flatten, match_header, with_units
from daq.files.layout import Layout
from daq.files.numbers import is_number
from daq.files.sheets import Progress

BLANK = " \t\n\0\x1a\xa0\u3000"

# A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]|[A-Z/0]+[!?]|#+$)|//|```)")
_RULE = re.compile(r"[-–=:|+_ ]+|sep=.?")
_SUMMARIES = frozenset(
    spell(word) + end
    for word in (
        *("total", "totals", "grand total", "subtotal", "sum", "summe", "mean", "average", "avg"),
        *("mittelwert", "median", "min", "max", "minimum", "maximum", "stdev", "std dev", "count"),
    )
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
)


def data_rows(
    layout: Layout,
    wanted: Sequence[Wanted],
    progress: Progress | None = None,
    remark: Callable[[int, str], None] = lambda line, text: None,
) -> Iterator[tuple[int, list[str], Header]]:
    """Each row of data with its line and the header above it."""
    header, key, sample = layout.header, layout.header.key, layout.sample
    titles = [cells for line, cells in layout.head if line < layout.line]
    # What marks a comment or a summary elsewhere is a label in a table whose rows begin with it.
    has_comments = not sample or not all(_COMMENT.match(cells[0]) for cells in sample)
    summaries = _SUMMARIES.difference(*sample[:1])
    is_log = any(column.gaps for column in flatten(wanted))
    below_header = True
    with closing(layout.sheet.records(layout.delimiter, progress)) as records:
        for line, cells in records:
            if line <= layout.line:
                continue
            if has_comments and not cells[0][:1].isdigit() and _COMMENT.match(cells[0]):
                if len(cells) > max(key, 1) and is_number(cells[key].lstrip("#")):
                    remark(line, f"left out as a comment: {cells[0]!r:.40}")
                if not (header.cells[0].startswith("#") and _new_header(cells, wanted)):
                    continue
            if not summaries.isdisjoint(cells) and _is_summary(cells):
                remark(line, f"left out as a summary: {' '.join(cells).strip()!r:.60}")
                continue
            numeric = key < len(cells) and cells[key].lstrip("+- ")[:1].isdigit()
            if not numeric or cells == header.cells or (titles and cells in titles):
                text = "".join(cells).strip(BLANK)
                # In a log of one column, dashes stand for a missing reading.
                ruled = _RULE.fullmatch(text) and (below_header or len(cells) > 1)
                if not text or ruled or cells in titles:
                    continue
                if below_header and (united := with_units(header, cells)):
                    header = united
                    continue
                if again := header if cells == header.cells else _new_header(cells, wanted):
                    header, key, below_header = again, again.key, True
                    continue
                if not is_log and _is_caption(cells, header):
                    remark(line, f"left out as a caption: {text!r:.60}")
                    continue
            below_header = False
            yield line, cells, header


def damage_of(layout: Layout, line: int, cells: list[str], header: Header, usual: int) -> str:
    """Why the cells of this row, where most have `usual`, may not be what their headers say."""
    delimiter, width = layout.delimiter, len(header.cells)
    if not delimiter:
        return ""
    extra = "".join(cells[width:]).strip(BLANK)
    split_number = (
        delimiter == ","
        and len(cells) > max(width, usual)
        and re.search(r"(^|,)[+-]?\d+,\d+(,|$)", ",".join(cells))
    )
    if (extra and not extra.startswith("#")) or split_number:
        return (
            f"{len(cells)} cells under a header of {width}; if a number or a text holds "
            f"{delimiter!r}, put it in double quotes or save the file with another separator"
        )
    # People leave off the empty cells at the end of a row, but a logger was cut short.
    is_log = any(match.column.gaps for match in header.matches.values())
    if len(cells) < min(width, usual) and (is_log or delimiter[0] == " "):
        return f"only {len(cells)} of {width} cells"
    if is_log and line == layout.sheet.unended_line and _lacks_digits(layout, cells, header):
        return "the file ends in the middle of a number; if that is whole, end its line"
    return ""


def _lacks_digits(layout: Layout, cells: list[str], header: Header) -> bool:
    """Whether the last cell is read, and has fewer decimals than all the first rows agree on."""
    if not any(match.position == len(cells) - 1 for match in header.matches.values()):
        return False
    sample = [row[-1] for row in layout.sample if row != cells]
    lengths = {_fraction_length(cell) for cell in sample}
    return len(sample) > 2 and len(lengths) == 1 and _fraction_length(cells[-1]) < min(lengths)


def _fraction_length(cell: str) -> int:
    found = re.search(r"[.,]\d*([eE][+-]?\d*)?$", cell.strip(BLANK))
    return len(found[0]) if found else 0


def _new_header(cells: list[str], wanted: Sequence[Wanted]) -> Header | None:
    """`cells` as a new header, such as where two files were joined."""
    if any(is_number(cell) for cell in cells):
        return None
    header, missing = match_header(cells, wanted)
    # The words of an error message may happen to name a column.
    guessed = any(match.remark for match in header.matches.values())
    return None if missing or not header.matches or (guessed and len(cells) == 1) else header


def _is_summary(cells: list[str]) -> bool:
    """Whether a word such as Mean leads the row. Total may stand anywhere in it."""
    first = next(cell for cell in cells if cell.strip())
    return first in _SUMMARIES or any(cell.lower().startswith("total") for cell in cells)


def _is_caption(cells: list[str], header: Header) -> bool:
    """Whether the row is a lone piece of text, such as a heading or a signature."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    lone = len(filled) == 1 and len(header.matches) > 1
    return lone and filled[0][0].isalpha() and len(re.findall(r"\d[.,]\d", filled[0])) < 2
