"""The reader's steps, in order: bytes, text, a grid of cells, its layout, numbers, periods."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tsjax.data import frames, matlab_files, stata, workbook
from tsjax.data.delimited import split_text
from tsjax.data.frequencies import checked_frequency
from tsjax.data.grid import Table
from tsjax.data.layout import find_tables, tables_in, to_frame
from tsjax.data.observations import as_table
from tsjax.data.periods import Dating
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
    frequency: str | None = None,
) -> pd.DataFrame:
    """Read a table of time series: text, a workbook, or a Stata or MATLAB file.

    Periods may run down or across, with a column or a row for each series, or a row for each value.
    Each option is detected when left at None, and asked for if the file doesn't settle it.

    Args:
        source: The file's path; or a DataFrame, Series or array, to be tidied like a file.
        encoding: Its text encoding, such as "cp1250".
        decimal: Its decimal mark, "." or ",".
        day_first: Whether 01/02/1966 is 1 February (True) or 2 January (False).
        origin: For dates that count days, their day zero, such as "1960-01-01".
        sheet, cells: In a workbook, the sheet if not the first, and a range such as "B1:D200".
        frequency: In a file that holds several, which to read: "Y", "H", "Q", "M", "W" or "D".
            The default is the finest.

    Returns:
        Float64 columns, with NaN for missing values. The index is a gapless PeriodIndex, oldest
        first, if the file has dates, and a RangeIndex if not.

    Raises:
        DataError: The file is unreadable or ambiguous. The message names the place and the fix.

    Warns:
        TsjaxWarning: Periods were filled in, or something that could be data was left out.
    """
    return read_table(source, (), encoding, decimal, day_first, origin, sheet, cells, frequency)


def read_table(
    source: Any,
    wanted: Sequence[str],
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    origin: str | None = None,
    sheet: str | None = None,
    cells: str | None = None,
    frequency: str | None = None,
) -> pd.DataFrame:
    """`read_data`, for a caller who knows which series matter."""
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` (--decimal) must be '.' or ',', not {decimal!r}.")
    frequency = checked_frequency(frequency)
    notices, dating = list[str](), Dating(day_first, origin, frequency)
    file = Path(source) if isinstance(source, str | os.PathLike) else None
    place, notify = "The table" if file is None else os.fspath(source), notices.append

    def assemble(tables: list[Table], presumed_decimal: str | None = None) -> pd.DataFrame:
        return to_frame(tables, decimal, presumed_decimal, dating, notify)

    def tidy(table: pd.DataFrame) -> pd.DataFrame:
        return assemble(tables_in(frames.columns_of(table), frequency, notify))

    try:
        is_workbook = file is not None and workbook.is_workbook(file)
        if (sheet or cells) and not is_workbook:
            notify("this is no workbook, so the sheet and the range are ignored, and all is read.")
        if file is None:
            frame = tidy(as_table(source))
        elif file.suffix.lower() in matlab_files.SUFFIXES:
            vectors = matlab_files.read_matlab(file, wanted, encoding, notify)
            frame = frames.dated(vectors, wanted, dating, notify).table.select_dtypes("number")
            if isinstance(frame.index, pd.DatetimeIndex) or frequency:
                frame = tidy(frame)
        elif file.suffix.lower() == stata.SUFFIX:
            frame = stata.read_stata(file, tidy, notify)
        elif is_workbook:
            tables, day_zero = workbook.read_sheet(file, sheet, cells, frequency, notify)
            dating = dating._replace(workbook_origin=day_zero)
            frame = assemble(tables)
        else:
            grid, separator = split_text(read_text(file, encoding, notify), notify)
            frame = assemble(
                find_tables(grid, frequency, notify), "." if separator == "," else None
            )
    except TsjaxError as error:
        # Such as which sheet was read, or in which encoding.
        context = "".join(f" Note that {notice}" for notice in notices[:1])
        raise DataError(f"{place}: {error}{context}") from None
    for notice in notices:
        warn(f"{place}: {notice}")
    return frame
