"""The data that a model file's `estimation` command names, and the sample that it takes of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.observations import observations
from tsjax.data.read import read_table
from tsjax.errors import DataError
from tsjax.models.dsge.options import Estimation
from tsjax.models.dsge.preparation import (
    PREPARED,
    ROWS_ONLY,
    Record,
    lacks_logs,
    takes_logs,
    transformed,
)

_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx", ".dta")


def read_datafile(options: Estimation, observables: Sequence[str], **reading: Any) -> pd.DataFrame:
    """As in Dynare, the name needs no extension."""
    if options.datafile is None:
        raise DataError(
            "There are no data. Pass them, or name a datafile in the estimation command."
        )
    path = Path(options.datafile)
    found = [x for x in (Path(f"{path}{suffix}") for suffix in _SUFFIXES) if x.is_file()]
    if not path.is_file() and len(found) > 1:
        message = (
            f"it is unclear which data file is meant, among {', '.join(x.name for x in found)}."
        )
        raise DataError(options.complaint("datafile", f"{message} Give its extension, in quotes."))
    if not path.exists() and not found and "datafile" in options.places:
        message = f"can't find the data file {path}. Check the name, or pass the data yourself."
        raise DataError(options.complaint("datafile", message))
    path = found[0] if found and not path.is_file() else path
    return read_table(
        path, observables, sheet=options.xls_sheet, cells=options.xls_range, **reading
    )


def take_sample(table: pd.DataFrame, options: Estimation, record: Record) -> pd.DataFrame:
    """The rows that the options choose, in logarithms and demeaned if they say so.

    Args:
        record: The `attrs` of the data as they were given, which say what is done already.
    """
    if not record.get(PREPARED):
        if not (options.first_obs > 1 or options.nobs or takes_logs(options) or options.prefilter):
            return table
        table, record = _chosen_rows(table, options), ROWS_ONLY
    if lacks_logs(record, options):
        for row, column in np.argwhere(table.to_numpy() <= 0)[:1]:
            message = (
                f"loglinear takes logarithms, but '{table.columns[column]}' is "
                f"{table.iloc[row, column]:g} in row {table.index[row]}. If the data are "
                "already in logarithms, add logdata."
            )
            raise DataError(options.complaint("loglinear", message))
    values, record = transformed(table.to_numpy(), list(table.columns), record, options)
    table = pd.DataFrame(values, table.index, table.columns, copy=True)
    table.attrs = record
    return table


def _chosen_rows(table: pd.DataFrame, options: Estimation) -> pd.DataFrame:
    first = options.first_obs - 1
    if (last := first + (options.nobs or 1)) > len(table):
        name = "nobs" if options.nobs and first < len(table) else "first_obs"
        message = f"{name} asks for row {last}, but the data have {len(table)}. Lower it."
        raise DataError(options.complaint(name, message))
    # Checked again, since a series may be empty in the rows that are left.
    return observations(table.iloc[first : last if options.nobs else None], list(table.columns))
