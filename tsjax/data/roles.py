"""What each column is: row names, dates, labels, flags or a series."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from tsjax.data import vocabulary
from tsjax.data.date_columns import (
    counts_periods,
    counts_rows,
    find_dates,
    holds_parts,
    side_by_side,
    year_with_part,
)
from tsjax.data.dates import is_written_date, is_year
from tsjax.data.frequencies import FREQUENCIES
from tsjax.data.grid import Column, Notify, Table, carried, quote
from tsjax.data.numbers import is_figure, is_missing, is_sign, is_word
from tsjax.data.vocabulary import is_date_name, part_of_year
from tsjax.errors import DataError


def assign_roles(columns: list[Column], frequency: str | None, notify: Notify) -> list[Table]:
    """One table, or one for each column of dates if several stand side by side."""
    if not any(any(column.cells) for column in columns):
        raise DataError("there are no observations. Give a row for each period.")
    dates, others = find_dates(_without_row_names(columns, notify), notify)
    if dates is None:
        _notify_of_falling_counts(others, notify)
        return [_table(None, others)]
    axes = side_by_side(dates, others)
    others = [x for x in sorted([dates, *others], key=lambda x: x.position) if x not in axes]
    if len(axes) == 1:
        return [_unfolded(_table(dates, others), frequency, notify)]
    edges = [-1, *(axis.position for axis in axes[1:]), columns[-1].position + 1]
    return [
        _table(axis, [x for x in others if left < x.position < right])
        for axis, (left, right) in zip(axes, pairwise(edges), strict=True)
    ]


def _without_row_names(columns: list[Column], notify: Notify) -> list[Column]:
    """R and pandas write their row numbers first, under no name, and keep them in a subset."""
    first, *rest = columns
    cells = [cell for cell in first.cells if cell]
    if first.name or not rest or not all(re.fullmatch(r"\d{1,9}(\.\d+)?", x) for x in cells):
        return columns
    if counts_rows(first):
        return rest
    dates = find_dates(columns)[0]
    if len(set(cells)) < len(cells) or (dates and dates.position == first.position):
        return columns
    if dates:
        return rest
    if not all(map(str.isdecimal, cells)):
        return columns
    steps = [int(after) - int(before) for before, after in pairwise(cells)]
    if steps and min(steps) < 0 < max(steps):  # As likely a series that has lost its name.
        return columns
    if any(step != 1 for step in steps):
        notify(
            f"{first.describe(0)} starts row numbers that fall or skip, and there are no dates. "
            "The rows are taken as consecutive periods, oldest first."
        )
    return rest


def _table(dates: Column | None, columns: Sequence[Column]) -> Table:
    """The columns parted into series and labels."""
    figures = [column for column in columns if any(map(is_figure, column.cells))]
    value = next((x for x in figures if vocabulary.VALUE.fullmatch(x.name)), None)
    labels = [x for x in columns if x not in figures and _holds_labels(x, value is not None)]
    if dates and labels and sum(map(bool, dates.cells)) <= len(dates.cells) / 2:
        # A date may be written once for all the labels beside it.
        pairs = zip(carried(dates.cells), dates.cells, labels[0].cells, strict=True)
        dates = replace(dates, cells=[last if label else own for last, own, label in pairs])
    repeats = dates is not None and len(set(dates.cells)) <= 0.8 * len(dates.cells)
    # SDMX, the agencies' standard, has one measure, and all else describes it.
    is_sdmx = value is not None and value.name.casefold().startswith("obs_value")
    has_codes = any(vocabulary.CODE.search(column.name) for column in columns)
    is_described = len(labels) > 2 and (value is not None or has_codes)
    is_long = dates is not None and (is_sdmx or is_described)

    def describes(column: Column) -> bool:
        """Whether a column with numbers, or an empty one, holds codes and not a series."""
        if column is value or not (is_long or repeats):
            return False
        if vocabulary.CODE.search(column.name) or (is_long and is_date_name(column.name)):
            return True
        if value is None:
            return False
        cells = set(column.cells)
        if column not in figures or not all(
            is_figure(x) or is_missing(x) or is_sign(x) for x in cells
        ):
            return True
        is_coded = len(cells) <= len(column.cells) / 2 and "".join(cells).isdecimal()
        return len(cells) == 1 or (
            is_sdmx and (is_coded or bool(vocabulary.FLAG.search(column.name)))
        )

    labels = [x for x in columns if x in labels or describes(x)]
    series = [column for column in columns if column not in labels]
    for column in series:
        if not column.name and not all(map(is_missing, column.cells)):
            row = next(row for row, cell in enumerate(column.cells) if cell)
            raise column.error(row, "is in a column with no name. Name the column, or delete it.")
    if not (series := [column for column in series if column.name]):
        raise DataError("found no column of numbers. Put each series in a column below its name.")
    return Table(dates, series, labels, is_long=is_long)


def _holds_labels(column: Column, has_value_column: bool) -> bool:
    """Of a column with no numbers, whether it holds words, or else numbers gone wrong or none."""
    if vocabulary.FLAG.search(column.name):
        return True
    if not (present := {cell for cell in column.cells if not is_missing(cell)}):
        return False
    if vocabulary.CODE.search(column.name) or holds_parts(column.cells):
        return True
    if has_value_column and len(present) < len(column.cells) / 2:
        return True
    return all(
        is_word(cell) or is_written_date(cell) or re.fullmatch(r"[()*†]+|.* \w{3,} \w.*", cell)
        for cell in present
    )


def _unfolded(table: Table, frequency: str | None, notify: Notify) -> Table:
    """One series at that `frequency`, from a row a year and a column a month or quarter."""
    for letter, count in (("M", 12), ("Q", 4)):
        spread = [x for x in table.series if (part_of_year(x.name) or "").startswith(letter)]
        if len({part_of_year(x.name) for x in spread}) == len(spread) == count:
            break
    else:
        return table
    if not (years := table.dates) or not all(map(is_year, filter(None, years.cells))):
        return table
    if frequency is None:
        notify(
            f"the columns {quote(spread[0].name)} to {quote(spread[-1].name)} are read as {count} "
            f"annual series. To join them into one {FREQUENCIES[letter]} series, set `frequency` "
            f"(--frequency) to {letter!r}; to confirm, set it to 'Y'."
        )
    if frequency != letter:
        return table
    if rest := ", ".join(quote(column.name) for column in table.series if column not in spread):
        notify(f"these columns are not {FREQUENCIES[letter]}, and are left out: {rest}.")
    rows = [row for row in range(len(years.cells)) for _ in spread]
    columns = spread * len(years.cells)
    places = list(zip(rows, columns, strict=True))
    dates = [years.cells[row] and year_with_part(years.cells[row], x.name) for row, x in places]
    values = replace(
        spread[0].select(rows),
        name="value",
        cells=[column.cells[row] for row, column in places],
        positions=[column.position for column in columns],
    )
    labels = [column.select(rows) for column in table.labels]
    return Table(replace(years.select(rows), cells=dates), [values], labels, is_long=True)


def _notify_of_falling_counts(columns: Sequence[Column], notify: Notify) -> None:
    """Years that are not taken for the dates may yet show that the rows are newest first."""
    for column in columns:
        cells = [cell for cell in column.cells if cell]
        if len(cells) < 3 or cells[0] <= cells[-1]:
            continue
        # Such as every fifth year, or a year on each of its quarters.
        are_years = all(map(is_year, cells)) and cells == sorted(cells, reverse=True)
        steps = {int(a) - int(b) for a, b in pairwise(cells)} if are_years else set()
        if len(steps - {0}) == 1 or counts_periods(column):
            notify(
                f"{column.describe(0)} starts a column that seems to count periods backwards, but "
                "is read as a series, from the top. If it holds the dates, name it 'date'."
            )
