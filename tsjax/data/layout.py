"""The model of a table: its periods run down or across, and all else is read in their light."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsjax.data.across import turn
from tsjax.data.dates import is_likely_date
from tsjax.data.frequencies import FREQUENCIES, letter_of, rows_of_one_frequency
from tsjax.data.grid import Column, Notify, Row, Table, quote
from tsjax.data.keys import with_keys
from tsjax.data.numbers import detect_decimal, parse_numbers
from tsjax.data.periods import MAX_SKIPPED_CELLS, Dating, index_by_period, spanning
from tsjax.data.roles import assign_roles
from tsjax.data.table import find_columns
from tsjax.errors import DataError


def find_tables(
    grid: list[Row], frequency: str | None, notify: Notify, first_letter: int = 0
) -> list[Table]:
    """The table in `grid`, or those side by side. A workbook's range starts at `first_letter`."""

    def placed(column: Column) -> Column:
        return replace(column, first_letter=first_letter)

    if (table := turn(grid, notify)) and table.dates:
        return [replace(table, dates=placed(table.dates), series=[*map(placed, table.series)])]
    return assign_roles([*map(placed, find_columns(grid, notify))], frequency, notify)


def tables_in(columns: list[Column], frequency: str | None, notify: Notify) -> list[Table]:
    """As `find_tables`, for columns that have their names already."""
    if sum(is_likely_date(column.name) for column in columns) > 1:
        rows = [[x.name for x in columns], *zip(*(x.cells for x in columns), strict=True)]
        if table := turn([Row(line, list(cells)) for line, cells in enumerate(rows)], notify):
            return [table]
    return assign_roles(columns, frequency, notify)


def to_frame(
    tables: Sequence[Table],
    decimal: str | None,
    presumed_decimal: str | None,
    dating: Dating,
    notify: Notify,
) -> pd.DataFrame:
    """A column for each series and a row for each period."""
    series = [column for table in tables for column in table.series]
    for name, count in Counter(column.name for column in series).items():
        if count > 1:
            raise DataError(
                f"line {series[0].name_line} names {count} columns {quote(name)}. Give each its "
                "own name."
            )
    mark = decimal or detect_decimal(series, presumed_decimal)
    frames = [_frame(table, mark, dating, notify) for table in tables]
    if (frame := frames[0]).index.name is None:
        if dating.frequency:
            raise DataError("the table has no dates. Add them, or drop `frequency` (--frequency).")
        return frame
    letters = [letter_of(frame.index.freqstr) for frame in frames]
    held = " and ".join(FREQUENCIES[letter] for letter in dict.fromkeys(letters))
    if dating.frequency:
        frames = [x for x, own in zip(frames, letters, strict=True) if own == dating.frequency]
        if not frames:
            raise DataError(
                f"the data are {held}, not {FREQUENCIES[dating.frequency]}. `frequency` "
                "(--frequency) chooses among those in a file, and converts none: drop it."
            )
    if len(frames) == 1:
        return frames[0]
    if len({frame.index.freqstr for frame in frames}) > 1:
        raise DataError(
            f"tables stand side by side, each on its own dates, with {held} periods that differ. "
            "Choose with `frequency` (--frequency), and see ts.join_frequencies."
        )
    if not all(frame.index.equals(frames[0].index) for frame in frames):
        places = ", ".join(str(table.dates.position) for table in tables if table.dates)
        notify(f"columns {places} hold dates, so each series is put on the dates to its left.")
    joined = pd.concat(frames, axis=1)
    if joined.columns.has_duplicates:
        raise DataError("tables stand side by side, and name the same series. Keep one of them.")
    return joined.reindex(spanning(joined.index))


def _frame(table: Table, decimal: str, dating: Dating, notify: Notify) -> pd.DataFrame:
    columns = [*table.series, *table.labels, *filter(None, [table.dates])]
    filled = [any(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    if table.dates:
        table = table.select([row for row, is_filled in enumerate(filled) if is_filled])
    elif not all(filled) and columns[0].unit == "line":
        # Without dates, dropping an empty row would move every later observation by a period.
        notify(
            f"line {columns[0].lines[filled.index(False)]} is empty, and is read as a period with "
            "missing values, like any other empty row. If it is not one, delete it."
        )
    if table.dates:
        table = table.select(rows_of_one_frequency(table.dates, dating.frequency, notify))
    if table.keys is None:
        table = with_keys(table, notify)
    frame = pd.DataFrame({x.name: parse_numbers(x, decimal, notify) for x in table.series})
    if (dates := table.dates) is None:
        return frame
    if table.keys:
        frame, dates = _pivoted(frame, dates, table.keys)
    return index_by_period(frame, dates, dating, notify, any_order=table.is_long)


def _pivoted(values: pd.DataFrame, dates: Column, keys: Column) -> tuple[pd.DataFrame, Column]:
    """A column for each key and measure, and the distinct dates, both as they first appear."""
    rows, distinct = pd.factorize(np.array(dates.cells, object))
    places, names = pd.factorize(np.array(keys.cells, object))
    if (repeats := pd.Index(rows * len(names) + places).duplicated()).any():
        row = int(repeats.argmax())
        raise dates.error(
            row,
            f"repeats a period of the series {quote(keys.cells[row])}, and no label tells the two "
            "values apart. Keep one value for each period and series.",
        )
    if len(distinct) * len(names) * values.shape[1] > max(MAX_SKIPPED_CELLS, 2 * values.size):
        raise DataError(
            f"{len(names):,} series of {len(distinct):,} periods are over the limit of "
            f"{MAX_SKIPPED_CELLS:,} cells. Keep only the series you need."
        )
    wide = np.full((len(distinct), values.shape[1], len(names)), np.nan)
    wide[rows, :, places] = values.to_numpy()
    is_single = values.shape[1] == 1
    columns = [(x or own) if is_single else f"{own} {x}".strip() for own in values for x in names]
    firsts = np.unique(rows, return_index=True)[1].tolist()
    return pd.DataFrame(wide.reshape(len(distinct), -1), columns=columns), dates.select(firsts)
