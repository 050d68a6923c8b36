"""From the data that a user hands to an estimator, to the array that its model observes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.data.calendar import aligned, covering, is_dated, require_consecutive
from tsjax.data.frames import Dated, dated
from tsjax.data.numbers import DASHES, is_missing
from tsjax.data.periods import Dating
from tsjax.errors import DataError, TsjaxWarning
from tsjax.models.columns import select_columns
from tsjax.precision import as_numpy


def observations(data: Any, observables: Sequence[str], others: Sequence[str] = ()) -> pd.DataFrame:
    """A checked float64 table. Columns go by name if both sides have names, else by position.

    With no names to go by, the columns in `others` are left out.
    """
    table = in_order(data, (*observables, *others)).table
    if isinstance(data, pd.DataFrame):
        table = select_columns(table, observables, others)
    if table.empty:
        raise DataError(f"The data hold no observations: their shape is {table.shape}.")
    if observables:
        if table.shape[1] != len(observables):
            raise DataError(
                f"The data must be [time, series] with the {len(observables)} series "
                f"{', '.join(observables)}, but have shape {table.shape}."
            )
        table = table.set_axis(list(observables), axis=1)
    require_consecutive(table.index)
    values = np.array([_numbers(name, column) for name, column in table.items()]).T
    return pd.DataFrame(values.reshape(table.shape), table.index, table.columns)


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    return data.to_frame() if isinstance(data, pd.Series) else pd.DataFrame(_as_matrix(data))


def in_order(data: Any, names: Sequence[str]) -> Dated:
    """Indexed by any dates that the data hold outside the columns `names`, oldest first."""

    def warn(notice: str) -> None:
        warnings.warn(f"In the data, {notice}", TsjaxWarning, stacklevel=8)

    return dated(as_table(data), names, Dating(), warn)


def regressor_table(values: Any, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    """Complete regressors for the periods of `index`."""
    values = pd.DataFrame(values) if isinstance(values, Mapping) else values
    if isinstance(values, pd.DataFrame | pd.Series):
        table, has_moved = in_order(values, names)
        require_same_order(has_moved, table.index, index)
        values = aligned(table if isinstance(values, pd.DataFrame) else table.iloc[:, 0], index)
    table = observations(values, names)
    if len(table) != len(index):
        raise DataError(f"The regressors have {len(table)} rows, but {len(index)} are needed.")
    for row, column in np.argwhere(table.isna().to_numpy())[:1]:
        raise DataError(
            f"Regressor '{names[column]}' is missing in row {index[row]}. Only the series may have "
            "gaps: fill it in, or shorten the sample."
        )
    return table.set_axis(index)


def require_same_order(has_moved: bool, moved: pd.Index, other: Any) -> None:
    """Rows that were put in the order of their dates can't be paired with rows that have none."""
    is_labelled = isinstance(other, pd.Index) and not other.equals(pd.RangeIndex(len(other)))
    if has_moved and not is_labelled:
        raise DataError(
            f"The rows from {moved[0]} to {moved[-1]} are newest first or skip a period, and only "
            "one of the data and the regressors has dates. Put both in one table."
        )


def partial_series(values: Any, index: pd.Index) -> Float[np.ndarray, " time"]:
    """An instrument for the periods of `index`, with NaN where it is not known."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series) and is_dated(index):
        values = dated(values.to_frame("z"), ["z"], Dating(), lambda notice: None).table["z"]
    column = covering(values, index) if isinstance(values, pd.Series) else as_numpy(values)
    if column.shape != (len(index),):
        raise DataError(
            f"An instrument must be one number for each of the {len(index)} periods, or a Series "
            f"labelled like the data, but has shape {column.shape}."
        )
    column = pd.Series(column)
    return np.full(len(index), np.nan) if column.isna().all() else _numbers("instrument", column)


def _as_matrix(data: Any) -> np.ndarray:
    try:
        array = as_numpy(data)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise DataError(
            "The data must be a DataFrame, or an array that is [time, series]. Read a file with "
            "ts.read_data(path)."
        )
    return array[:, None] if array.ndim == 1 else array


def _numbers(name: object, column: pd.Series) -> Float[np.ndarray, " time"]:
    if column.dtype.kind in "cmM":
        raise DataError(f"Series '{name}' holds {column.dtype}, not real numbers. Leave it out.")
    if column.dtype.kind not in "biuf":
        column = column.astype(object).mask(column.map(_marks_a_gap).astype(bool))
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(values) & column.notna().to_numpy()).any():
        raise DataError(
            f"Series '{name}' holds '{column.iloc[bad.argmax()]}' in row "
            f"{column.index[bad.argmax()]}. Give a finite number, or NaN if it is missing. "
            "ts.read_data(table) reads decimal commas and the like."
        )
    if np.isnan(values).all():
        raise DataError(f"Series '{name}' has no observations. Fill it in, or don't observe it.")
    return values


def _marks_a_gap(value: Any) -> bool:
    """A dash may mean zero, and so is not taken for one."""
    return isinstance(value, str) and is_missing(value.strip()) and value.strip() not in DASHES
