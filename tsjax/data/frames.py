"""Tables that are already in memory, which get the dates and the checks of a file."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from tsjax.data.calendar import is_dated, numbers_rows
from tsjax.data.date_columns import counts_periods, find_dates, holds_written_dates
from tsjax.data.dates import has_clock_time, unit_of
from tsjax.data.frequencies import HALF_YEARS
from tsjax.data.grid import Column, Notify, Typed
from tsjax.data.periods import Dating, index_by_period
from tsjax.data.vocabulary import DAY, MONTH, QUARTER, YEAR, is_date_name
from tsjax.errors import DataError
from tsjax.models.columns import select_columns


class Dated(NamedTuple):
    table: pd.DataFrame
    # Where each row was, or -1 for a period that was filled in; None if no row has moved.
    rows: Int[np.ndarray, " time"] | None = None


def dated(table: pd.DataFrame, kept: Sequence[str], dating: Dating, notify: Notify) -> Dated:
    """Indexed by any dates that it holds, oldest first. The columns in `kept` are never dates."""
    index = table.index
    if is_dated(index) or (index.dtype.kind in "iuf" and is_date_name(str(index.name))):
        if len(index) > 1 and index.is_monotonic_decreasing and index.is_unique:
            return Dated(table.iloc[::-1], np.arange(len(table))[::-1])
        return Dated(table)
    suspects = [
        name
        for name, kind in table.dtypes.items()
        if kind.kind not in "biuf" or _names_a_part_of_dates(str(name))
    ]
    has_labels = index.nlevels == 1 and index.dtype.kind not in "iuf"
    if not len(table) or table.columns.has_duplicates:
        return Dated(table)
    if not (suspects or has_labels):
        _notify_of_falling_dates(table, kept, notify)
        return Dated(table)
    spare = select_columns(table[suspects], (), kept)
    for name in sorted(spare, key=lambda name: not is_date_name(str(name))):
        own = pd.Index(spare[name])
        if is_dated(own) and (is_date_name(str(name)) or (own.is_unique and not own.hasnans)):
            return dated(table.set_index(name), kept, dating, notify)
    spare = spare.select_dtypes(exclude=["datetime", "datetimetz"])
    columns = [_column(name, i, x) for i, (name, x) in enumerate(spare.items(), 1)]
    dates, others = find_dates([_column("", 0, index)] * has_labels + columns)
    if dates is None:
        _notify_of_falling_dates(table, kept, notify)
    elif unit_of(dates.cells[0]) == "W":  # Such labels need not follow ISO 8601, so they stay.
        return Dated(table)
    used = [name for name, x in zip(spare, columns, strict=True) if x not in others]
    try:
        rows = None if dates is None else _rows_by_period(dates, dating, notify)
    except DataError as error:
        # Numbers and words may be a count or a code of the user's own, and a month may have days.
        if dates is None or len(used) > 1 or not holds_written_dates(dates):
            return Dated(table)
        if any(map(has_clock_time, dates.cells)):  # Hours are periods too, though not a file's.
            return Dated(table)
        raise DataError(f"In the data, {error} ts.read_data(table) takes the options.") from None
    if rows is None:
        return Dated(table)
    ordered = table.drop(columns=used).reset_index(drop=True).reindex(rows).set_axis(rows.index)
    return Dated(ordered, None if np.array_equal(rows, range(len(table))) else rows.to_numpy())


def _names_a_part_of_dates(name: str) -> bool:
    return is_date_name(name) or any(x.fullmatch(name) for x in (YEAR, QUARTER, MONTH, DAY))


def _notify_of_falling_dates(table: pd.DataFrame, kept: Sequence[str], notify: Notify) -> None:
    """A first column of numbers may show that the rows are newest first, whatever its name."""
    if table.shape[1] < 2 or table.columns[0] in kept or table.dtypes.iloc[0].kind not in "iuf":
        return
    first = table.iloc[:, 0]
    if first.is_monotonic_decreasing and counts_periods(column := _column(first.name, 1, first)):
        notify(
            f"{column.describe(0)} starts a column that seems to count periods backwards, but the "
            "rows are read from the top. If it holds the dates, name it 'date'."
        )


def _rows_by_period(dates: Column, dating: Dating, notify: Notify) -> pd.Series:
    """Days are not filled in, since in a table they are usually the days of trading."""
    notices, numbers = list[str](), pd.DataFrame({"row": range(len(dates.cells))})
    rows = index_by_period(numbers, dates, dating, notices.append)["row"]
    if rows.index.freqstr == "D":
        return rows.dropna().astype(int).to_timestamp()
    for notice in notices:
        notify(notice)
    return rows.fillna(-1).astype(int)


def columns_of(table: pd.DataFrame) -> list[Column]:
    """As if from a file, with the index first unless it only numbers the rows."""
    names, index = [" ".join(str(name).split()) for name in table.columns], table.index
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise DataError(f"two columns are named {repeated!r}. Give each its own name.")
    columns = [_column(name, i + 1, table.iloc[:, i]) for i, name in enumerate(names)]
    has_dates = find_dates(columns)[0] is not None
    is_numbered = numbers_rows(index) or (has_dates and not index.name and index.dtype.kind in "iu")
    levels = [index.get_level_values(i) for i in range(index.nlevels * (not is_numbered))]
    return [_column(level.name or "", 0, level) for level in levels] + columns


def cell_text(value: Any) -> str:
    """What a text file would hold. A number in single precision has the digits that were typed."""
    if isinstance(value, pd.Period):
        if value.freqstr == HALF_YEARS and value.quarter % 2:
            return f"{value.year}H{value.quarter // 2 + 1}"
        is_plain = value.freqstr in ("D", "M", "Q-DEC", "Y-DEC")
        return str(value if is_plain else value.end_time.date())
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, datetime.datetime) and (value.hour or value.minute):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return Typed(str(value).removesuffix(".0"))
    return str(value).strip()


def _column(name: Any, position: int, values: pd.Series | pd.Index) -> Column:
    cells = values.to_numpy() if values.dtype.kind == "f" else values
    rows = range(1, len(values) + 1)
    return Column(str(name), position, list(map(cell_text, cells)), rows, "row")
