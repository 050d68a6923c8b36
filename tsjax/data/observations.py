"""From the data that a user hands to an estimator, to the array that its model observes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.data.calendar import aligned, covering, require_consecutive
from tsjax.errors import DataError
from tsjax.models.columns import select_columns
from tsjax.precision import as_numpy


def observations(data: Any, observables: Sequence[str], others: Sequence[str] = ()) -> pd.DataFrame:
    """A checked float64 table. Columns go by name if both sides have names, else by position.

    With no names to go by, the columns in `others` are left out.
    """
    if isinstance(data, pd.DataFrame):
        table = select_columns(data, observables, others)
    else:
        table = data.to_frame() if isinstance(data, pd.Series) else pd.DataFrame(_as_matrix(data))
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


def regressor_table(values: Any, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    """Complete regressors for the periods of `index`."""
    values = pd.DataFrame(values) if isinstance(values, Mapping) else values
    if isinstance(values, pd.DataFrame | pd.Series):
        values = aligned(values, index)
    table = observations(values, names)
    if len(table) != len(index):
        raise DataError(f"The regressors have {len(table)} rows, but {len(index)} are needed.")
    for row, column in np.argwhere(table.isna().to_numpy())[:1]:
        raise DataError(
            f"Regressor '{names[column]}' is missing in row {index[row]}. Only the series may have "
            "gaps: fill it in, or shorten the sample."
        )
    return table.set_axis(index)


def partial_series(values: Any, index: pd.Index) -> Float[np.ndarray, " time"]:
    """An instrument for the periods of `index`, with NaN where it is not known."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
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
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(values) & column.notna().to_numpy()).any():
        raise DataError(
            f"Series '{name}' holds '{column.iloc[bad.argmax()]}' in row "
            f"{column.index[bad.argmax()]}. Give a finite number, or NaN if it is missing."
        )
    if np.isnan(values).all():
        raise DataError(f"Series '{name}' has no observations. Fill it in, or don't observe it.")
    return values
