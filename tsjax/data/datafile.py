"""The data that a model file's `estimation` command names, and the sample that it takes of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.read import read_table
from tsjax.errors import DataError
from tsjax.models.dsge.options import Estimation

# Marks a table that is already the sample, such as a result's `data`.
PREPARED = "tsjax_prepared"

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


def take_sample(table: pd.DataFrame, options: Estimation) -> pd.DataFrame:
    """The rows that the options choose, in logarithms and demeaned if they say so."""
    first, takes_logs = options.first_obs - 1, options.loglinear and not options.logdata
    if not (first or options.nobs or takes_logs or options.prefilter):
        return table
    if (last := first + (options.nobs or 1)) > len(table):
        name = "nobs" if options.nobs and first < len(table) else "first_obs"
        message = f"{name} asks for row {last}, but the data have {len(table)}. Lower it."
        raise DataError(options.complaint(name, message))
    table = table.iloc[first : last if options.nobs else None]
    if takes_logs:
        for row, column in np.argwhere(table.to_numpy() <= 0)[:1]:
            message = (
                f"loglinear takes logarithms, but '{table.columns[column]}' is "
                f"{table.iloc[row, column]:g} in row {table.index[row]}. If the data are "
                "already in logarithms, add logdata."
            )
            raise DataError(options.complaint("loglinear", message))
        table = np.log(table)
    table = table - table.mean() if options.prefilter else table.copy()
    table.attrs[PREPARED] = True
    return table
