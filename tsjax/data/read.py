"""The reader's steps, in order: bytes, text, a grid of cells, columns, numbers, periods."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tsjax.data import frames, matlab_files, stata, workbook
from tsjax.data.delimited import split_text
from tsjax.data.grid import Column, Notify
from tsjax.data.numbers import detect_decimal, parse_numbers
from tsjax.data.observations import as_table
from tsjax.data.periods import Dating, index_by_period
from tsjax.data.roles import assign_roles
from tsjax.data.table import find_columns
from tsjax.data.text import read_text
from tsjax.errors import DataError, TsjaxError, warn


def read_data(
    source: Any,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    origin: str | None = None,
    sheet: str | None = None,
    cells: str | None = None,
) -> pd.DataFrame:
    """Read a table with a column per series: text, a workbook, or a Stata or MATLAB file.

    Each option is detected when left at None, and asked for if the file doesn't settle it.

    Args:
        source: The file's path; or a DataFrame, Series or array, to be tidied like a file.
        encoding: Its text encoding, such as "cp1250".
        decimal: Its decimal mark, "." or ",".
        day_first: Whether 01/02/1966 is 1 February (True) or 2 January (False).
        origin: For dates that count days, their day zero, such as "1960-01-01".
        sheet, cells: In a workbook, the sheet if not the first, and a range such as "B1:D200".

    Returns:
        Float64 columns, with NaN for missing values. The index is a gapless PeriodIndex, oldest
        first, if the file has dates, and a RangeIndex if not.

    Raises:
        DataError: The file is unreadable or ambiguous. The message names the place and the fix.

    Warns:
        TsjaxWarning: Periods were filled in, or something that could be data was left out.
    """
    return read_table(source, (), encoding, decimal, day_first, origin, sheet, cells)


def read_table(
    source: Any,
    wanted: Sequence[str],
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    origin: str | None = None,
    sheet: str | None = None,
    cells: str | None = None,
) -> pd.DataFrame:
    """`read_data`, for a caller who knows which series matter."""
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` (--decimal) must be '.' or ',', not {decimal!r}.")
    notices, dating = list[str](), Dating(day_first, origin)
    file = Path(source) if isinstance(source, str | os.PathLike) else None
    place, notify = "The table" if file is None else os.fspath(source), notices.append

    def assemble(columns: list[Column], presumed_decimal: str | None = None) -> pd.DataFrame:
        return _to_frame(columns, decimal, presumed_decimal, dating, notify)

    try:
        is_workbook = file is not None and workbook.is_workbook(file)
        if (sheet or cells) and not is_workbook:
            notify("this is no workbook, so the sheet and the range are ignored, and all is read.")
        if file is None:
            frame = assemble(frames.columns_of(as_table(source)))
        elif file.suffix.lower() in matlab_files.SUFFIXES:
            vectors = matlab_files.read_matlab(file, wanted, encoding, notify)
            frame = frames.dated(vectors, wanted, dating, notify).table.select_dtypes("number")
            if isinstance(frame.index, pd.DatetimeIndex):
                frame = assemble(frames.columns_of(frame))
        elif file.suffix.lower() == stata.SUFFIX:
            frame = assemble(frames.columns_of(stata.read_stata(file)))
        elif is_workbook:
            frame = assemble(workbook.read_sheet(file, sheet, cells, notify))
        else:
            grid, separator = split_text(read_text(file, encoding, notify))
            frame = assemble(find_columns(grid, notify), "." if separator == "," else None)
    except TsjaxError as error:
        # Such as which sheet was read, or in which encoding.
        context = "".join(f" Note that {notice}" for notice in notices[:1])
        raise DataError(f"{place}: {error}{context}") from None
    for notice in notices:
        warn(f"{place}: {notice}")
    return frame


def _to_frame(
    columns: list[Column],
    decimal: str | None,
    presumed_decimal: str | None,
    dating: Dating,
    notify: Notify,
) -> pd.DataFrame:
    """The steps that don't depend on the file's format."""
    if not any(any(column.cells) for column in columns):
        raise DataError("there are no observations. Give a row for each period.")
    dates, series = assign_roles(columns, notify)
    decimal = decimal or detect_decimal(series, presumed_decimal)
    frame = pd.DataFrame({column.name: parse_numbers(column, decimal, notify) for column in series})

    filled = [any(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    if dates:
        rows = [row for row, is_filled in enumerate(filled) if is_filled]
        return index_by_period(frame.iloc[rows], dates.select(rows), dating, notify)
    # Without dates, dropping an empty row would move every later observation by a period.
    if not all(filled) and columns[0].unit == "line":
        notify(
            f"line {columns[0].lines[filled.index(False)]} is empty, and is read as a period with "
            "missing values, like any other empty row. If it is not one, delete it."
        )
    return frame
