"""From a grid to named columns: find the header and the data among titles and notes."""

import re
from collections import Counter
from statistics import mode

from tsjax.data.dates import is_date, is_date_name
from tsjax.data.grid import Column, Notify, Row, quote
from tsjax.data.numbers import DASHES, is_missing, is_number, is_word
from tsjax.errors import DataError

_SAMPLE_ROWS = 1000
_NOTE = re.compile(r"#( |$)|[^\W\d][^:]*:( |$)")  # "# comment", "Source: ..."


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_record(row: Row) -> bool:
    """Whether `row` looks like data, and not like names or a note."""
    cells = row.filled
    # Names can be numbers, as in "date, 1, 5, 10" above bond yields.
    if not cells or is_date_name(cells[0]) or _is_note(row):
        return False
    is_rule = DASHES.issuperset(cells)
    return any(map(is_value, cells)) or (all(map(is_missing, cells)) and not is_rule)


def find_columns(grid: list[Row], notify: Notify) -> list[Column]:
    """The columns of the table in `grid`. Rows of empty cells inside the table are kept."""
    header, start = _find_header(grid)
    stop = len(grid)
    while _is_footer(grid[stop - 1], header):
        stop -= 1
    for row in grid[:start] + grid[stop:]:
        if row.filled and row is not header and not _is_plainly_prose(row, header, grid[start]):
            notify(
                f"line {row.line} is left out as a title or note: {quote(', '.join(row.filled))}. "
                f"The names are taken from line {header.line}."
            )

    body = grid[start:stop]
    width = _common_width(header, [row for row in body if row.filled])
    # A blank line is a row only in a table of one column, where a missing value looks like that.
    body = [row for row in body if row.filled or len(row.cells) > 1 or width == 1]
    lines = [row.line for row in body]
    names = [" ".join(name.split()) for name in header.cells] + [""] * width
    cells_by_column = zip(*(row.cells if row.filled else [""] * width for row in body), strict=True)
    columns = [
        Column(names[index], index + 1, cells, lines)
        for index, cells in enumerate(cells_by_column)
        if names[index] or any(cells)
    ]
    for name, count in Counter(names).items():
        if name and count > 1:
            raise DataError(
                f"line {header.line} names {count} columns {quote(name)}. Give each its own name."
            )
    return columns


def _find_header(grid: list[Row]) -> tuple[Row, int]:
    """The row of names, and the index of the first row below it and any row of units."""
    records = [row for row in grid[:_SAMPLE_ROWS] if is_record(row)]
    if not records:
        raise DataError(
            "found no rows of numbers. The table needs a row of names, then a row per period; "
            "as text, with commas, semicolons or tabs between the cells."
        )
    width = mode(map(_extent, records))
    candidates: list[Row] = []
    start = 0
    for index, row in enumerate(grid):
        if is_record(row):
            if candidates:
                return _choose_header(candidates, row), start
            # Details of an export are narrower than the table, or begin with a label.
            if _extent(row) >= width and is_value(row.filled[0]):
                break
        elif _extent(row) >= width:
            if index > start:  # Whatever stands apart, higher up, is a title.
                candidates = []
            candidates.append(row)
            start = index + 1
        elif row.filled and candidates:  # Too narrow for names, but it may be damaged data.
            candidates.append(row)
            start = index + 1
    first = next(row for row in records if _extent(row) == width)
    raise DataError(
        f"line {first.line} has data in {width} column(s), but no line above names them all. "
        "Add a line with a name, not a number, for each column."
    )


def _choose_header(candidates: list[Row], first_record: Row) -> Row:
    """The row with the most names: rows of units or of group names have gaps and repeats."""

    def rank(row: Row) -> tuple[bool, bool, bool, int]:
        fits = len(row.cells) == len(first_record.cells)
        return fits, not _is_note(row), any(map(is_date_name, row.cells)), len(set(row.filled))

    best, *others = sorted(candidates, key=rank, reverse=True)
    if others and rank(others[0]) == rank(best):
        raise DataError(
            f"lines {best.line} and {others[0].line} both look like column names. "
            "Keep one line of names, with only numbers and dates below it."
        )
    return best


def _common_width(header: Row, records: list[Row]) -> int:
    """The number of cells in every record. One more or less would shift values between series."""
    widths = [len(row.cells) for row in records]
    width = len(header.cells)
    if width not in widths:  # A trailing separator, on the header alone or on the data alone.
        width = max(mode(widths), _extent(header))
    for row in records:
        if len(row.cells) != width:
            raise DataError(
                f"line {row.line} has {len(row.cells)} cell(s) where the table has {width}: "
                f"{quote(' | '.join(row.cells))}. Write NA for a missing value, quote a cell that "
                "holds the separator, or delete the line if it is a note."
            )
    return width


def _is_note(row: Row) -> bool:
    return any(map(_NOTE.match, row.filled[:1]))


def _is_footer(row: Row, header: Row) -> bool:
    """A full row of text is no footer: it is damaged data, to be reported as such."""
    return _is_note(row) or not (is_record(row) or len(row.filled) == len(header.filled))


def _is_plainly_prose(row: Row, header: Row, first_of_body: Row) -> bool:
    """Whether a row outside the table could be neither data nor names, and so needs no notice."""
    is_full = len(row.filled) >= len(header.filled)
    if _is_note(row):
        return not (is_full and sum(map(is_value, row.filled)) >= len(row.filled) / 2)
    is_below_header = header.line < row.line < first_of_body.line
    return not is_full and not is_below_header and all(map(is_word, row.filled))


def _extent(row: Row) -> int:
    """The number of cells up to the last filled one."""
    return max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0)
