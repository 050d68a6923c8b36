"""Dates beyond the data, and data of several frequencies."""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.errors import DataError


def is_dated(index: Any) -> bool:
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)


def months(index: pd.Index) -> np.ndarray | None:
    """Each row's calendar month, if the rows are dated."""
    return np.asarray(index.month) if is_dated(index) else None


def following(index: pd.Index, count: int) -> pd.Index:
    """The next periods; just their numbers, from 1, if the index has no regular step."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        if step := index.freq or (len(index) > 2 and index.inferred_freq):
            return pd.date_range(index[-1], periods=count + 1, freq=step, name=index.name)[1:]
    elif index.dtype.kind in "iuf":
        steps = np.diff(index) if len(index) > 1 else np.ones(1, int)
        if np.allclose(steps, steps[0]):
            return pd.Index(index[-1] + steps[0] * np.arange(1, count + 1), name=index.name)
    return pd.RangeIndex(1, count + 1, name="periods ahead")


def join_frequencies(*tables: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """One monthly table from monthly, quarterly and annual ones, for a mixed-frequency model.

    Each value goes to the last month of its period, and the other months are NaN.
    """
    parts = [table.set_axis(_last_months(table.index)) for table in tables]
    if not parts:
        raise DataError("Pass the tables to join.")
    joined = pd.concat(parts, axis=1)
    if joined.columns.has_duplicates:
        name = joined.columns[joined.columns.duplicated()][0]
        raise DataError(f"Two of the tables have a column '{name}'. Rename one.")
    return joined.reindex(pd.period_range(joined.index.min(), joined.index.max()))


def _last_months(index: Any) -> pd.PeriodIndex:
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        step = np.abs(np.diff(12 * index.year + index.month)).min()
        index = index.to_period({3: "Q", 12: "Y"}.get(step, "M"))
    if isinstance(index, pd.PeriodIndex) and not (ends := index.asfreq("M", "end")).has_duplicates:
        return ends
    raise DataError(
        "Each table needs dates as its index, one row for each month, quarter or year. "
        "ts.read_data gives that."
    )
