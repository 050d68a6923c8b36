"""The reader's steps, in order: bytes, text, a grid of cells, columns, numbers, periods."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tsjax.data import matlab_files, workbook
from tsjax.data.delimited import split_text
from tsjax.data.grid import Notify, Row
from tsjax.data.numbers import detect_decimal, parse_numbers
from tsjax.data.periods import index_by_period
from tsjax.data.roles import assign_roles
from tsjax.data.table import find_columns
from tsjax.data.text import read_text
from tsjax.errors import DataError, TsjaxError, TsjaxWarning


def read_data(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    cells: str | None = None,
) -> pd.DataFrame:
    """Read a text table or a workbook with a column per series, or a .mat or .m file of vectors.

    Each option is detected when left at None, and asked for if the file doesn't settle it.

    Args:
        path: The file.
        encoding: Its text encoding, such as "cp1250".
        decimal: Its decimal mark, "." or ",".
        day_first: Whether 01/02/1966 is 1 February (True) or 2 January (False).
        sheet, cells: In a workbook, the sheet if not the first, and a range such as "B1:D200".

    Returns:
        Float64 columns, with NaN for missing values. The index is a gapless PeriodIndex, oldest
        first, if the file has dates, and a RangeIndex if not.

    Raises:
        DataError: The file is unreadable or ambiguous. The message names the place and the fix.

    Warns:
        TsjaxWarning: Periods were filled in, or something that could be data was left out.
    """
    return read_table(path, (), encoding, decimal, day_first, sheet, cells)


def read_table(
    path: str | os.PathLike[str],
    wanted: Sequence[str],
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    cells: str | None = None,
) -> pd.DataFrame:
    """`read_data`, for a caller who knows which series matter."""
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` (--decimal) must be '.' or ',', not {decimal!r}.")
    notices: list[str] = []
    file, notify = Path(path), notices.append
    try:
        if file.suffix.lower() in matlab_files.SUFFIXES:
            frame = matlab_files.read_matlab(file, wanted, encoding, notify)
        elif workbook.is_workbook(file):
            frame = _to_frame(
                workbook.read_sheet(file, sheet, cells, notify), ".", None, day_first, notify
            )
        else:
            grid, separator = split_text(read_text(file, encoding, notify))
            frame = _to_frame(grid, decimal, "." if separator == "," else None, day_first, notify)
    except TsjaxError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from None
    for notice in notices:
        warnings.warn(f"{os.fspath(path)}: {notice}", TsjaxWarning, stacklevel=3)
    return frame


def _to_frame(
    grid: list[Row],
    decimal: str | None,
    presumed_decimal: str | None,
    day_first: bool | None,
    notify: Notify,
) -> pd.DataFrame:
    """The steps that don't depend on the file's format."""
    columns = find_columns(grid, notify)
    dates, series = assign_roles(columns, notify)
    decimal = decimal or detect_decimal(series, presumed_decimal)
    frame = pd.DataFrame({column.name: parse_numbers(column, decimal, notify) for column in series})

    filled = [any(cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    if dates:
        rows = [row for row, is_filled in enumerate(filled) if is_filled]
        return index_by_period(frame.iloc[rows], dates.select(rows), day_first, notify)
    # Without dates, dropping an empty row would move every later observation by a period.
    if not all(filled):
        notify(
            f"line {columns[0].lines[filled.index(False)]} is empty, and is read as a period with "
            "missing values, like any other empty row. If it is not one, delete it."
        )
    return frame
