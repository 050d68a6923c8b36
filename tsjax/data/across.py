"""From a grid whose periods run across the top to a row for each value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

from tsjax.data import vocabulary
from tsjax.data.date_columns import counts_periods, counts_rows, holds_parts, year_with_part
from tsjax.data.dates import is_date, is_likely_date, is_written_date, is_year, resembles_date
from tsjax.data.grid import SAMPLE_ROWS, Column, Notify, Row, Table, carried, quote
from tsjax.data.header import is_note
from tsjax.data.keys import as_merged, distinguishing, joined_names
from tsjax.data.numbers import is_figure, is_missing, is_number, is_sign, is_word
from tsjax.data.vocabulary import is_date_name
from tsjax.errors import DataError

_SAMPLE_RECORDS = 50


class _Axis(NamedTuple):
    """The row of periods, the date above each column that has one, and the rows that follow."""

    row: Row
    dates: dict[int, str]
    below: Sequence[Row]


def turn(grid: list[Row], notify: Notify) -> Table | None:
    """The table, if its periods run across. Where they run both ways, those that run down count."""
    rows = [row for row in grid if row.filled]
    for index, row in enumerate(rows[:SAMPLE_ROWS]):
        axis = _axis(row, rows[index + 1 : index + 1 + _SAMPLE_RECORDS])
        if axis and _is_axis(axis, rows[:index]):
            below = rows[index + 1 + (axis.below[0] is not rows[index + 1]) :]
            return _melted(axis._replace(below=below), rows[:index], notify)
        if sum(map(is_figure, row.cells)) > 1 and not is_note(row) and not axis:
            break
    return None


def _axis(row: Row, below: Sequence[Row]) -> _Axis | None:
    """The dates in `row`, completed by any months or quarters in the next."""
    left = next((i for i, cell in enumerate(row.cells) if is_likely_date(cell)), 0)
    cells = row.cells[left:]
    if not (left and below) or any(is_figure(x) and not is_likely_date(x) for x in cells):
        return None
    if holds_parts(parts := below[0].cells[left:]):
        years = carried([row.at(i) for i in range(left, left + len(parts))])
        pairs = enumerate(zip(years, parts, strict=True), left)
        dates = {i: year_with_part(year, x) for i, (year, x) in pairs if x or row.at(i)}
        below = below[1:]
    else:
        dates = dict(enumerate(cells, left))
    dates = {i: cell for i, cell in dates.items() if is_date(cell)}
    distinct = list(dict.fromkeys(dates.values()))
    if len(distinct) < 2 or not below:
        return None
    if all(map(is_number, distinct)):
        are_years = all(map(is_year, distinct)) and sorted(distinct) in (distinct, distinct[::-1])
        if not (are_years or counts_periods(Column("", 0, distinct, range(len(distinct))))):
            return None
    return _Axis(row, dates, below)


def _is_axis(axis: _Axis, above: Sequence[Row]) -> bool:
    """Whether the dates are the table's periods, and not names, metadata or a row of data."""
    left = min(axis.dates)
    records = [row for row in axis.below if any(is_figure(row.at(i)) for i in axis.dates)]
    if not records or any(is_written_date(row.at(left)) for row in records):
        return False
    if len(axis.dates) < 4 or not all(map(is_written_date, axis.dates.values())):
        for row in above:  # Then it is data below names, which happen to look like years.
            names = {row.at(i) for i in axis.dates}
            is_named = len(names) == len(axis.dates) and all(x and is_word(x) for x in names)
            if is_named and row.extent == axis.row.extent:
                return False
    return not any(_runs_down(i, axis.row.at(i), records, left) for i in range(left))


def _runs_down(index: int, name: str, records: Sequence[Row], left: int) -> bool:
    """Whether a column to the left of the values holds periods."""
    cells = [row.at(index) for row in records]
    dates = list(filter(is_likely_date, cells))
    if is_date_name(name) or not any(any(row.cells[:index]) for row in records):
        # Rows that are merely numbered are periods too. Metadata may come before the dates.
        is_numbered = left == 1 and counts_rows(Column("", 0, cells, ())) and all(cells)
        count = sum(is_likely_date(x) or resembles_date(x) for x in cells)
        return is_numbered or count > sum(map(bool, cells)) / 2 or is_written_date(cells[-1])
    is_distinct = len(set(dates)) == len(dates) > max(len(cells) / 2, 1)
    return is_distinct and not vocabulary.PUBLICATION.search(name)


def _melted(axis: _Axis, above: Sequence[Row], notify: Notify) -> Table:
    left = min(axis.dates)

    def is_heading(row: Row) -> bool:
        cells = row.cells[left:]
        return not any(map(is_figure, cells)) and not _is_blank(cells)

    headings = list(takewhile(is_heading, axis.below))
    records, sections = _records(axis, axis.below[len(headings) :], notify)
    dates = _dated_columns(axis, headings, records, notify)
    before = axis.row.at(left - 1)
    if (
        left > 1
        and not (before and is_word(before))
        and any(is_figure(x.at(left - 1)) for x in records)
    ):
        notify(_undated(axis, left - 1))
    spans = [row for row in [*headings, *above[::-1]] if any(row.cells[left:])]
    levels = [carried([row.at(i) for i in dates]) for row in spans]
    measures = [levels[i] for i in distinguishing(levels, list(dates.values()))]
    measure_names = joined_names(measures) or [""] * len(dates)

    stub = _stub(axis.row, records, left)
    are_years = all(map(is_year, dates.values()))
    parts = next((cells for cells in stub if are_years and holds_parts(cells)), None)
    labels = [cells for cells in stub if cells is not parts]
    names = _series_names(labels, sections, parts or [""] * len(records), records)

    def column(cells: list[str], lines: list[int]) -> Column:
        return Column(
            "value", left + 1, cells, lines, positions=[i + 1 for i in dates] * len(records)
        )

    lines = [row.line for row in records for _ in dates]
    values = column([row.at(i) for row in records for i in dates], lines)
    periods = [*dates.values()] * len(records)
    if parts:
        periods = [year_with_part(year, part) for part in parts for year in dates.values()]
    keys = [f"{name} {measure}".strip() for name in names for measure in measure_names]
    return Table(
        column(periods, lines if parts else [axis.row.line] * len(lines)),
        [values],
        keys=replace(values, cells=keys),
        is_long=True,
    )


def _is_blank(cells: Sequence[str]) -> bool:
    return all(is_missing(cell) or is_sign(cell) for cell in cells)


def _records(axis: _Axis, rows: Sequence[Row], notify: Notify) -> tuple[list[Row], list[str]]:
    """The rows that are series, and the heading of the section that each is in."""
    left, right = min(axis.dates), max(axis.dates) + 1
    width = max(right, len(axis.row.cells))
    records, sections, section, worded = list[Row](), [], "", []
    for index, row in enumerate(rows):
        cells = row.cells[left:right]
        if row.at(0).startswith("_____") and records:
            break
        if cells == axis.row.cells[left:right] or (is_note(row) and row.extent < right):
            continue
        if _starts_table(row, rows[index + 1 : index + 3], left):
            raise DataError(
                f"line {row.line} starts another table, with other periods than line "
                f"{axis.row.line}. Keep one table, or choose it with `cells` (--cells)."
            )
        if any(map(is_figure, cells)):
            if len(row.cells) < right or any(map(is_figure, row.cells[width:])):
                raise DataError(
                    f"line {row.line} has {len(row.cells)} cell(s) where the table has {width}. "
                    "Write NA for a missing value, and quote a cell that holds the separator."
                )
        elif not _is_blank(cells):
            worded.append(row)
            continue
        elif not any(cells) and (left < 3 or not all(map(row.at, range(left)))):
            section = " ".join(row.filled)
            continue
        records.append(row)
        sections.append(section)
    if not records:
        raise DataError(f"found no rows of numbers below the periods in line {axis.row.line}.")
    if among := [row for row in worded if row.line < records[-1].line or row.extent >= right]:
        notify(
            f"{len(among)} row(s) with no numbers are left out, such as line {among[0].line}: "
            f"{quote(', '.join(among[0].filled))}."
        )
    return records, sections


def _starts_table(row: Row, below: Sequence[Row], left: int) -> bool:
    """Whether `row` is one of periods. Years that are not consecutive may be values."""
    if not is_date(row.at(left)) or (axis := _axis(row, below)) is None:
        return False
    years = [int(cell) for cell in axis.dates.values() if is_year(cell)]
    return len(axis.dates) > 2 and all(after - before == 1 for before, after in pairwise(years))


def _dated_columns(
    axis: _Axis, headings: Sequence[Row], records: Sequence[Row], notify: Notify
) -> dict[int, str]:
    """The date of each column of values. One date may span several, of which some hold flags."""
    dates: dict[int, str] = {}
    last = ""
    for i in range(min(axis.dates), max(row.extent for row in [axis.row, *records])):
        has_figures = any(is_figure(row.at(i)) for row in records)
        is_spanned = not axis.row.at(i) and any(row.at(i) for row in headings)
        period = axis.dates.get(i) or (last if is_spanned else "")
        if period and (has_figures or period != last):
            dates[i] = period
        elif has_figures:
            notify(_undated(axis, i))
        last = period
    return dates


def _undated(axis: _Axis, index: int) -> str:
    return (
        f"the numbers in column {index + 1} are left out, since {quote(axis.row.at(index))} in "
        f"line {axis.row.line} is not a date."
    )


def _stub(header: Row, records: Sequence[Row], left: int) -> list[Sequence[str]]:
    """The columns of labels to the left of the values."""
    columns: list[Sequence[str]] = []
    for i in range(left):
        cells = [row.at(i) for row in records]
        # Several labels may share a cell, under "unit,geo\time".
        commas = header.at(i).count(",")
        if commas and all(cell.count(",") == commas for cell in cells):
            columns += zip(*(cell.split(",") for cell in cells), strict=True)
        elif any(cells):
            columns.append(as_merged(cells))
    return columns


def _series_names(
    labels: list[Sequence[str]], sections: list[str], parts: Sequence[str], records: Sequence[Row]
) -> list[str]:
    """Words name a series better than numbers do. Its line tells it from one of the same name."""
    worded = [cells for cells in labels if not all(map(is_number, filter(None, cells)))]
    candidates = [*(worded or labels), sections]
    chosen = [candidates[i] for i in distinguishing(candidates, parts)]
    if not chosen:  # Of a single series, the label that says most.
        chosen = [max(candidates, key=lambda cells: len(cells[0]))]
    names = [name or "value" for name in joined_names(chosen)]
    counts = Counter(zip(names, parts, strict=True))
    return [
        name if part or counts[name, part] == 1 else f"{name} (line {row.line})"
        for name, part, row in zip(names, parts, records, strict=True)
    ]
