"""The index of a table: whether it runs in order, what follows it, and several frequencies."""

import contextlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tsjax.errors import DataError, warn

_AHEAD = "periods ahead"


def is_dated(index: Any) -> bool:
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)


def numbers_rows(index: pd.Index) -> bool:
    """Whether it is what pandas counts rows with, or a part of that which can't be years."""
    is_plain = index.dtype.kind in "iu" and index.name is None
    return is_plain and not (len(index) and index.min() >= 1700 and index.max() <= 2100)


def months(index: pd.Index) -> np.ndarray | None:
    """Each row's calendar month, if the rows are dated."""
    return np.asarray(index.month) if is_dated(index) else None


def require_consecutive(index: pd.Index) -> None:
    """Rows are taken as consecutive periods, so labels that say otherwise are an error."""
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(pd.to_datetime(index, utc=index.inferred_type == "datetime"))
    if len(index) < 2 or (broken := _breaks(index)) is None or not broken.any():
        return
    before, after = index[broken.argmax() :][:2]
    message = (
        f"In the data, {after} follows {before}. Put one row for each period, oldest first, with "
        "NaN for what is missing."
    )
    # Numbers that rise unevenly may be a code, such as 199012 and 199101.
    if index.dtype.kind not in "iuf" or not (index.is_monotonic_increasing and index.is_unique):
        raise DataError(message)
    warn(f"{message} The rows are taken as consecutive.")


def goes_by_position(own: pd.Index, index: pd.Index) -> bool:
    """Whether rows with these labels can only be paired with those of `index` in their order."""
    return _only_counts(own) or (is_dated(index) and numbers_rows(own))


def aligned(table: pd.DataFrame | pd.Series, index: pd.Index) -> pd.DataFrame | pd.Series:
    """The regressors' rows for `index`: by label, unless one side only counts its rows."""
    own = table.index
    if own.equals(index) or goes_by_position(own, index) or _only_counts(index):
        return table.reset_index(drop=True)
    own, wanted = _comparable(own, index)
    if wanted.has_duplicates:
        raise DataError(
            "The regressors' periods are longer than the data's. Give one row for each."
        )
    if own.has_duplicates or (rows := own.get_indexer(wanted)).min() < 0:
        lacking = "repeat a label" if own.has_duplicates else f"lack {index[rows.argmin()]}"
        raise DataError(
            f"The regressors {lacking}. Give one row for each period, labelled like the data, or "
            "pass an array to take the rows in order."
        )
    return table.iloc[rows].reset_index(drop=True)


def covering(series: pd.Series, index: pd.Index) -> pd.Series:
    """A series that may cover only part of the data, on their `index`; NaN where it has nothing."""
    own = series.index
    are_numbered = own.dtype.kind == index.dtype.kind == "i"
    if goes_by_position(own, index) or (_only_counts(index) and not are_numbered):
        return series
    own, wanted = _comparable(own, index)
    is_stray = own.duplicated()
    if own.dtype == wanted.dtype or own.dtype.kind == wanted.dtype.kind == "M":
        with contextlib.suppress(TypeError):
            is_stray |= (own > wanted[0]) & (own < wanted[-1]) & ~own.isin(wanted)
    if is_stray.any() or wanted.has_duplicates:
        raise DataError(
            f"The instrument's periods are not the data's: see {series.index[is_stray.argmax()]}. "
            "Sum or average it to the data's frequency, and label it as they are."
        )
    return series.set_axis(own).reindex(wanted)


def row_of(index: pd.Index, label: Any) -> int:
    """The position of one period, such as "1979Q4"."""
    try:
        if isinstance(index, pd.DatetimeIndex) and isinstance(label, str | pd.Period):
            # pandas would read a quarter as one of the index's own fiscal year.
            period = pd.Period(label)
            rows = np.flatnonzero(index.tz_localize(None).to_period(period.freq) == period)
        else:
            rows = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        rows = np.empty(0, int)
    if len(rows) != 1:
        raise DataError(
            f"{label!r} is not one period of the data, which run from {index[0]} to {index[-1]}. "
            "Name it as they do."
        )
    return int(rows[0])


def following(index: pd.Index, count: int) -> pd.Index:
    """The next periods; just their numbers, from 1, if the index has no regular step."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        with warnings.catch_warnings(action="ignore"):  # pandas is changing the type of this.
            step = to_offset(index.freq or (index.inferred_freq if len(index) > 2 else None))
        # pandas knows only the ends of months, and takes 15 July, August and September for 31 days.
        is_anchored = step and not isinstance(
            step, pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week
        )
        if not (index.freq or is_anchored) and (later := _following_months(index, count)):
            return pd.DatetimeIndex(later, name=index.name).as_unit(index.unit)
        if step:
            return pd.date_range(index[-1], periods=count + 1, freq=step, name=index.name)[1:]
    elif index.dtype.kind in "iuf":
        steps = np.diff(index) if len(index) > 1 else np.ones(1, int)
        if np.allclose(steps, steps[0]):
            return pd.Index(index[-1] + steps[0] * np.arange(1, count + 1), name=index.name)
    return pd.RangeIndex(1, count + 1, name=_AHEAD)


def require_later(own: pd.Index, index: pd.Index) -> None:
    """Refuse a forecast's regressors whose `own` dates begin within the data's `index`."""
    if not (is_dated(own) and is_dated(index) and len(own)):
        return
    first, last = (
        x.start_time if isinstance(x, pd.Period) else x.tz_localize(None)
        for x in (own.min(), index[-1])
    )
    if first <= last:
        raise DataError(
            f"The regressors start at {own.min()}, but the forecast starts after {index[-1]}. "
            "Give one row for each period of the forecast."
        )


def join_frequencies(*tables: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """One monthly table from monthly, quarterly and annual ones, for a mixed-frequency model.

    Each value goes to the last month of its period, and the other months are NaN.
    """
    if not tables or not all(isinstance(table, pd.DataFrame | pd.Series) for table in tables):
        raise DataError("Pass each DataFrame or Series as an argument of its own.")
    parts = [table.set_axis(_last_months(table.index)) for table in tables]
    joined = pd.concat(parts, axis=1)
    if joined.columns.has_duplicates:
        name = joined.columns[joined.columns.duplicated()][0]
        raise DataError(f"Two of the tables have a column '{name}'. Rename one.")
    return joined.reindex(pd.period_range(joined.index.min(), joined.index.max()))


def _following_months(index: pd.DatetimeIndex, count: int) -> list[pd.Timestamp]:
    """The next dates, if these keep to about one day of every month, quarter or year; else none."""
    steps = set(np.diff(12 * index.year + index.month).tolist())
    if len(steps) != 1 or (step := steps.pop()) < 1:
        return []
    day = 31 if index.is_month_end.all() else int(np.bincount(index.day).argmax())
    # A weekend or a short month moves a date by a few days.
    if np.abs(index.day - day).max() > (3 if len(index) > 3 or day > 27 else 0):
        return []
    return [index[-1] + pd.DateOffset(months=step * i, day=day) for i in range(1, count + 1)]


def _breaks(index: pd.Index) -> np.ndarray | None:
    """Which steps between rows are not one period, if the labels can tell."""
    if isinstance(index, pd.PeriodIndex):
        return np.diff(index.asi8) != abs(index.freq.n)
    if isinstance(index, pd.DatetimeIndex):
        days = np.asarray((index[1:] - index[:-1]) / pd.Timedelta(days=1))
        # Daily data may skip weekends and holidays; weekly and slower data must keep their step.
        return _is_irregular(days) if np.median(days) > 5 and index.freq is None else ~(days > 0)
    if index.dtype.kind in "iuf":
        return _is_irregular(np.diff(index.to_numpy(float)))
    # Labels that begin with a year and go on, such as "1990W07", sort by date.
    if index.inferred_type == "string" and index.str.match(r"\d{4}(?!\d*$)").all():
        return np.full(len(index) - 1, index.is_monotonic_decreasing)
    return None


def _is_irregular(steps: np.ndarray) -> np.ndarray:
    """The steps that don't go forward or, if all do, those that are much longer than is usual."""
    if not (steps > 0).all():
        return ~(steps > 0)
    return steps > 1.5 * np.quantile(steps, 0.5, method="lower")


def _only_counts(index: pd.Index) -> bool:
    return index.name == _AHEAD or index.equals(pd.RangeIndex(len(index)))


def _last_months(index: Any) -> pd.PeriodIndex:
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        step = np.abs(np.diff(12 * index.year + index.month)).min()
        # The end of a month ends its period, even a fiscal one. Other dates must fit the calendar.
        if step <= 1 or index.is_month_end.all():
            index = index.to_period("M")
        elif step in (3, 12) and np.isin(index.month % step, (0, 1)).all():
            index = index.to_period("Q" if step == 3 else "Y")
    if isinstance(index, pd.PeriodIndex) and not (ends := index.asfreq("M", "end")).has_duplicates:
        return ends
    raise DataError(
        "Each table needs an index of months, quarters or years, with one row for each. For other "
        "periods, date each row by its last day."
    )


def _comparable(own: pd.Index, wanted: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Timestamps become periods, if the other side has those."""
    if isinstance(own, pd.DatetimeIndex) and isinstance(wanted, pd.PeriodIndex):
        return own.to_period(wanted.freq), wanted
    if isinstance(own, pd.PeriodIndex) and isinstance(wanted, pd.DatetimeIndex):
        return own, wanted.to_period(own.freq)
    return own, wanted
