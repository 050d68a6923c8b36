"""From the data that a user hands to an estimator, to the array that its model observes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.data.calendar import (
    aligned,
    covering,
    following,
    goes_by_position,
    is_dated,
    require_consecutive,
    require_later,
)
from tsjax.data.frames import Dated, dated
from tsjax.data.numbers import DASHES, is_missing
from tsjax.data.periods import Dating
from tsjax.errors import DataError, warn
from tsjax.models.columns import select_columns
from tsjax.precision import as_numpy

# Marks a sample whose rows are not those that were given, in their order.
MOVED = "tsjax_moved"


def observations(data: Any, observables: Sequence[str], others: Sequence[str] = ()) -> pd.DataFrame:
    """A checked float64 table. Columns go by name if both sides have names, else by position.

    With no names to go by, the columns in `others` are left out.
    """
    table = in_order(data, (*observables, *others)).table
    if isinstance(data, pd.DataFrame):
        table = select_columns(table, observables, others)
    elif isinstance(data, pd.Series) and isinstance(data.name, str):
        table = select_columns(table, observables)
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
    return dated(as_table(data), names, Dating(), lambda notice: warn(f"In the data, {notice}"))


def regressor_table(values: Any, names: Sequence[str], index: pd.Index) -> pd.DataFrame:
    """Complete regressors for the periods of `index`."""
    values = pd.DataFrame(values) if isinstance(values, Mapping) else values
    if isinstance(values, pd.DataFrame | pd.Series):
        table, rows = in_order(values, names)
        if is_dated(index) or values.index.name == index.name == table.index.name is not None:
            values = table if isinstance(values, pd.DataFrame) else table.iloc[:, 0]
        elif rows is not None:
            raise DataError(
                "The regressors are newest first or skip a period, and the data have no dates to "
                "match them by. Put both in one table."
            )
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


def forecast_index(index: pd.Index, horizon: int, regressors: Any) -> pd.Index:
    """The periods after `index`. If they have no dates, the regressors' must yet lie ahead."""
    ahead = following(index, horizon)
    if not is_dated(ahead) and isinstance(regressors, pd.DataFrame | pd.Series):
        require_later(dated(as_table(regressors), (), Dating(), lambda _: None).table.index, index)
    return ahead


def following_rows(regressors: Any, names: Sequence[str], given: pd.Index, data: Dated) -> Any:
    """Regressors without dates go with the data's rows as `given`, and move with them."""
    if data.rows is None and given.equals(data.table.index):
        return regressors
    regressors = pd.DataFrame(regressors) if isinstance(regressors, Mapping) else regressors
    is_table = isinstance(regressors, pd.DataFrame | pd.Series)
    if is_table and is_dated(in_order(regressors, names).table.index):
        return regressors
    table = regressor_table(regressors, names, given).reset_index(drop=True)
    return (table if data.rows is None else table.reindex(data.rows)).set_axis(data.table.index)


def partial_series(values: Any, data: pd.DataFrame) -> Float[np.ndarray, " time"]:
    """An instrument for the periods of the data, with NaN where it is not known."""
    index = data.index
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series) and is_dated(index):
        values = dated(values.to_frame("z"), ["z"], Dating(), lambda notice: None).table["z"]
    is_labelled = isinstance(values, pd.Series) and not goes_by_position(values.index, index)
    if data.attrs.get(MOVED) and not is_labelled:
        raise DataError(
            "The data were put in the order of their dates, so an instrument needs dates too. "
            "Give it as a Series with those as its index."
        )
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
