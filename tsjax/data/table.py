"""From a grid whose periods run down to named columns: its head, its body and its foot."""

import re
from statistics import mode

from tsjax.data.dates import is_date, is_likely_date, is_written_date, is_year
from tsjax.data.grid import SAMPLE_ROWS, Column, Notify, Row, quote
from tsjax.data.header import choose_header, column_names, is_note, is_value
from tsjax.data.numbers import DASHES, is_figure, is_missing, is_word
from tsjax.data.vocabulary import is_date_name, part_of_year
from tsjax.errors import DataError

_SAMPLE_RECORDS = 50


def is_record(row: Row) -> bool:
    """Whether `row` looks like data, and not like names or a note."""
    cells = row.filled
    # Names can be numbers, as in "date, 1, 5, 10" above bond yields.
    if not cells or is_date_name(cells[0]):
        return False
    if is_note(row):  # A code with its label, as in "M: Monthly", starts like one.
        is_coded = len(cells) > 3 and re.match(r"[A-Z\d_]+: \w", cells[0]) is not None
        return is_coded and any(map(is_figure, cells))
    is_rule = DASHES.issuperset(cells)
    return any(map(is_value, cells)) or (all(map(is_missing, cells)) and not is_rule)


def find_columns(grid: list[Row], notify: Notify) -> list[Column]:
    """The columns of the table in `grid`. Rows of empty cells inside the table are kept."""
    start, axis = _first_dated_row(grid) or (_first_record(grid), None)
    while not grid[start - 1].filled:
        start -= 1
    head, records = grid[:start], [row for row in grid[start:][:SAMPLE_ROWS] if is_record(row)]
    dates = _dates_among_labels(records) if axis is None else axis
    series = _columns_of_figures(records, dates)
    header = choose_header(head, series, len(records[0].cells), dates is not None)
    stop = _first_footer(grid, start, header, axis)

    body = _without_repeated_heads(grid[start:stop], header)
    width = _common_width(header, [row for row in body if row.filled])
    names, named_in = column_names(header, head, [i for i in series if i < width] or [0], width)
    _notify_of_rows(header, [x for x in head if x not in named_in], grid[stop:], notify)
    # A blank line is a row only in a table of one column, where a missing value looks like that.
    body = [row for row in body if row.filled or len(row.cells) > 1 or width == 1]
    lines = [row.line for row in body]
    cells_by_column = zip(*(row.cells if row.filled else [""] * width for row in body), strict=True)
    return [
        Column(names[index], index + 1, cells, lines, name_line=header.line)
        for index, cells in enumerate(cells_by_column)
        if names[index] or any(cells)
    ]


def _first_dated_row(grid: list[Row]) -> tuple[int, int] | None:
    """If the rows begin with dates, the first such row and their column: all above is the head."""
    filled = [(i, row) for i, row in enumerate(grid[: SAMPLE_ROWS + _SAMPLE_RECORDS]) if row.filled]
    for place, (index, row) in enumerate(filled):
        lead = row.filled[0]
        if not place or index >= SAMPLE_ROWS or len(row.cells) < 2 or not is_likely_date(lead):
            continue
        axis = row.cells.index(lead)
        below = [later for _, later in filled[place + 1 :][:_SAMPLE_RECORDS]]
        records = [x for x in below if is_record(x)] or [row]
        dated = [
            x
            for x in records
            if not any(x.cells[:axis])
            and (is_date(x.at(axis)) or part_of_year(x.at(axis) or x.at(axis + 1)))
        ]
        if len(dated) <= len(records) / 2 or not all(map(is_record, below[:1])):
            continue
        width = mode(len(x.cells) for x in records)
        names = [i for i, x in filled[:place] if x.extent > axis + 1 and not _is_data(x, axis)]
        if len(row.cells) != width:
            continue
        if not names:  # Names that are themselves dates or numbers leave the corner empty.
            names = [i for i, x in filled[:place] if x.extent > axis + 1 and not x.at(axis)][:1]
        if not names:
            return None
        # Rows of data whose dates are damaged belong to the body, to be reported there.
        damaged = (i for i, x in filled[:place] if i > names[-1] and _is_data(x, axis))
        return next(damaged, index), axis
    return None


def _is_data(row: Row, axis: int) -> bool:
    """Whether a row above the first date has values, and no word to say what they are."""
    label = row.at(axis)
    is_labelled = not is_missing(label) and is_word(label) and not re.search(r"\d\d", label)
    are_vintages = not label and all(map(is_written_date, row.filled))
    return is_record(row) and not (is_labelled or are_vintages)


def _first_record(grid: list[Row]) -> int:
    """The first row of data below a row that is wide enough to name them."""
    limit = f" The data must start within the first {SAMPLE_ROWS:,} lines, which is the limit."
    limit *= len(grid) > SAMPLE_ROWS
    records = [row for row in grid[:SAMPLE_ROWS] if is_record(row)]
    if not records:
        raise DataError(
            "found no rows of numbers. The table needs a row of names, then a row per period; "
            f"as text, with commas, semicolons or tabs between the cells.{limit}"
        )
    width, has_names = mode(row.extent for row in records), False
    for index, row in enumerate(grid[:SAMPLE_ROWS]):
        if not is_record(row) or (not has_names and _names_vintages(row, records[-1])):
            has_names |= row.extent >= width
        elif has_names:
            return index
        # Details of an export are narrower than the table, or begin with a label.
        elif row.extent >= width and is_value(row.filled[0]):
            break
    first = next(row for row in records if row.extent == width)
    raise DataError(
        f"line {first.line} has data in {width} column(s), but no line above names them all. "
        f"Add a line with a name, not a number, for each column.{limit}"
    )


def _dates_among_labels(records: list[Row]) -> int | None:
    """The column of dates, if only labels come before it and series after it."""
    for index in range(records[0].extent - 1):
        cells = [row.at(index) for row in records if row.at(index)]
        if cells and all(map(is_likely_date, cells)):
            is_plain = all(is_year(cell) or not is_figure(cell) for cell in cells)
            has_series = any(is_figure(cell) for cell in records[0].cells[index + 1 :])
            return index if is_plain and has_series else None
        if any(map(is_figure, cells)):
            break
    return None


def _names_vintages(row: Row, below: Row) -> bool:
    """Whether the row's only values are dates, which stand above numbers and so name them."""
    dates = [i for i, cell in enumerate(row.cells) if is_value(cell)]
    return all(not is_figure(row.at(i)) and is_figure(below.at(i)) for i in dates) and bool(dates)


def _columns_of_figures(records: list[Row], axis: int | None) -> list[int]:
    """Where the series are, as far as a sample of the rows shows."""
    left, width = 0 if axis is None else axis + 1, mode(len(row.cells) for row in records)
    places = [i for i in range(left, width) if any(is_figure(row.at(i)) for row in records)]
    return places or [max(left, records[0].extent - 1)]


def _first_footer(grid: list[Row], start: int, header: Row, axis: int | None) -> int:
    """Where the notes below the table begin."""

    def is_footer(row: Row) -> bool:
        if is_note(row) and not is_record(row):
            return True
        if axis is None:  # A full row of text is damaged data, to be reported as such.
            return not (is_record(row) or len(row.filled) == len(header.filled))
        has_part = len(row.cells) > 1 and any(map(part_of_year, row.cells[axis : axis + 2]))
        if has_part or is_date(row.at(axis)):
            return False
        return not any(map(is_figure, row.cells[axis + 1 :]))

    rules = (i for i in range(start + 1, len(grid)) if grid[i].at(0).startswith("_____"))
    stop = next(rules, len(grid))
    if any(is_date(row.at(axis or 0)) and len(row.filled) > 1 for row in grid[stop:]):
        stop = len(grid)  # The rule parts data from data.
    first = next(i for i in range(start, len(grid)) if grid[i].filled)
    while stop > first + 1 and is_footer(grid[stop - 1]):
        stop -= 1
    return stop


def _without_repeated_heads(body: list[Row], header: Row) -> list[Row]:
    """A dated table may go on below a title and its own names again, as at another frequency."""
    kept: list[Row] = []
    for row in body:
        if row.cells != header.cells or not kept or not is_likely_date(body[0].at(0)):
            kept.append(row)
            continue
        while len(kept) > 1 and len(kept[-1].filled) < 2 and not is_record(kept[-1]):
            kept.pop()
    return kept


def _common_width(header: Row, records: list[Row]) -> int:
    """The number of cells in every record. One more or less would shift values between series."""
    widths = [len(row.cells) for row in records]
    width = len(header.cells)
    if width not in widths:  # A trailing separator, on the header alone or on the data alone.
        width = max(mode(widths), header.extent)
    for row in records:
        if len(row.cells) != width:
            raise DataError(
                f"line {row.line} has {len(row.cells)} cell(s) where the table has {width}: "
                f"{quote(' | '.join(row.cells))}. Write NA for a missing value, quote a cell that "
                "holds the separator, or delete the line if it is a note."
            )
    return width


def _notify_of_rows(header: Row, head: list[Row], foot: list[Row], notify: Notify) -> None:
    """One notice of the rows outside the table that could be data or names."""
    head, foot = [row for row in head if row.filled], [row for row in foot if row.filled]
    below = [row for row in head if row.line > header.line]
    # Several rows that each say what they hold are metadata, and matter only if they have numbers.
    is_metadata = len(head) > 1 and any(row.at(0) for row in below)
    is_metadata |= sum(is_note(row) and row.at(0)[:1] != "#" for row in head) > 2

    def is_doubtful(row: Row) -> bool:
        is_full = len(row.filled) >= len(header.filled)
        if is_note(row):
            is_values = sum(map(is_value, row.filled)) >= len(row.filled) / 2
            return is_full and is_values and not (is_metadata and row in head)
        if is_metadata and row in head:
            return row in below and any(map(is_figure, row.cells))
        is_prose = all(is_word(cell) or not cell.strip("_") for cell in row.filled)
        return is_full or row in below or not is_prose

    if doubtful := list(filter(is_doubtful, head + foot)):
        more = f", like {len(doubtful) - 1} more" * (len(doubtful) > 1)
        notify(
            f"line {doubtful[0].line} is left out as a title or note{more}: "
            f"{quote(', '.join(doubtful[0].filled))}. The names are taken from line {header.line}."
        )
