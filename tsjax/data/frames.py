"""Tables that are already in memory, which get the dates and the checks of a file."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.calendar import is_dated
from tsjax.data.dates import is_date_name
from tsjax.data.grid import Column, Notify, Typed
from tsjax.data.numbers import is_number
from tsjax.data.periods import Dating, index_by_period
from tsjax.data.roles import find_dates
from tsjax.errors import DataError
from tsjax.models.columns import select_columns


class Dated(NamedTuple):
    table: pd.DataFrame
    has_moved: bool  # whether its rows are no longer those that were given, in their order


def dated(table: pd.DataFrame, kept: Sequence[str], dating: Dating, notify: Notify) -> Dated:
    """Indexed by any dates that it holds, oldest first. The columns in `kept` are never dates."""
    index = table.index
    if is_dated(index) or (index.dtype.kind in "iuf" and is_date_name(str(index.name))):
        is_newest_first = len(index) > 1 and index.is_monotonic_decreasing and index.is_unique
        return Dated(table.iloc[::-1] if is_newest_first else table, is_newest_first)
    suspects = [
        name
        for name, kind in table.dtypes.items()
        if kind.kind not in "biuf" or is_date_name(str(name))
    ]
    has_labels = index.nlevels == 1 and index.dtype.kind not in "iuf"
    if not (suspects or has_labels) or not len(table) or table.columns.has_duplicates:
        return Dated(table, False)
    spare = select_columns(table[suspects], (), kept)
    for name, column in spare.items():
        if is_dated(pd.Index(column)):
            return dated(table.set_index(name), kept, dating, notify)
    columns = [_column(name, i, x) for i, (name, x) in enumerate(spare.items(), 1)]
    dates, others = find_dates([_column("", 0, index)] * has_labels + columns)
    if dates is None:
        return Dated(table, False)
    used = [name for name, x in zip(spare, columns, strict=True) if x not in others]
    try:
        rows = index_by_period(pd.DataFrame({"row": range(len(table))}), dates, dating, notify)
    except DataError as error:
        if all(map(is_number, dates.cells)):  # They may be a count, or a code of the user's own.
            return Dated(table, False)
        raise DataError(f"In the data, {error} ts.read_data(table) takes the options.") from None
    ordered = table.drop(columns=used).reset_index(drop=True).reindex(rows["row"].fillna(-1))
    return Dated(ordered.set_axis(rows.index), not np.array_equal(rows["row"], range(len(table))))


def columns_of(table: pd.DataFrame) -> list[Column]:
    """As if from a file, with the index first unless it only numbers the rows."""
    names, index = [" ".join(str(name).split()) for name in table.columns], table.index
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise DataError(f"two columns are named {repeated!r}. Give each its own name.")
    columns = [_column(name, i + 1, table.iloc[:, i]) for i, name in enumerate(names)]
    is_numbered = (
        index.dtype.kind in "iu" and not index.name and not index.isin(range(1000, 3000)).all()
    )
    levels = [index.get_level_values(i) for i in range(index.nlevels * (not is_numbered))]
    return [_column(level.name or "", 0, level) for level in levels] + columns


def cell_text(value: Any) -> str:
    """What a text file would hold. A number in single precision has the digits that were typed."""
    if isinstance(value, pd.Period):
        return str(value.end_time.date() if "/" in str(value) else value)
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return Typed(str(value).removesuffix(".0"))
    return str(value).strip()


def _column(name: Any, position: int, values: pd.Series | pd.Index) -> Column:
    cells = values.to_numpy() if values.dtype.kind == "f" else values
    rows = range(1, len(values) + 1)
    return Column(str(name), position, list(map(cell_text, cells)), rows, "row")
