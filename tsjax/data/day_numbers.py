"""Dates that are a count of days, as Excel and MATLAB keep them."""

import dataclasses
import datetime
import re

from tsjax.data.grid import Column, Notify
from tsjax.errors import DataError

EXCEL_ORIGIN = datetime.date(1899, 12, 30)  # Right from March 1900 on.
EXCEL_1904_ORIGIN = datetime.date(1904, 1, 1)
_MATLAB = -366  # The ordinal of its day zero.
_WHOLE = re.compile(r"(-?\d{1,7})([.,]0*)?")


def written_out(dates: Column, origin: str | None, excel: datetime.date, notify: Notify) -> Column:
    """With any day numbers as ISO dates, and 19661 as 1966Q1. Other dates stay as they are."""
    found = list(map(_WHOLE.fullmatch, dates.cells))
    counts = [int(match[1]) for match in found if match]
    if origin is not None:
        if not all(found):
            raise dates.error(
                found.index(None), "is not a count of days. Drop `origin` (--origin)."
            )
        return _as_text(dates, counts, _ordinal(origin))
    if not all(found):
        return dates
    has_days = re.search(r"(?i)dat|fecha", dates.name) is not None
    if has_days and all(600_000 < count < 800_000 for count in counts):
        return _as_text(dates, counts, _MATLAB)
    has_days &= max(counts) > 2999 and all(60 < count < 100_000 for count in counts)
    as_excel = _as_text(dates, counts, excel.toordinal())
    # No other program's count gives first days only. Stata's first days look like Excel's last.
    if has_days and all(cell.endswith("-01") for cell in as_excel.cells):
        return as_excel
    if all(re.fullmatch(r"[12]\d{3}[1-4]", str(count)) for count in counts):
        return dataclasses.replace(dates, cells=[f"{x // 10}Q{x % 10}" for x in counts])
    if not has_days:
        return dates
    notify(
        f"{dates.describe(0)} is read as Excel's number for {as_excel.cells[0]}. To confirm that, "
        f"set `origin` (--origin) to {excel}; Stata and SAS count from 1960-01-01."
    )
    return as_excel


def _ordinal(origin: str) -> int:
    try:
        return datetime.date.fromisoformat(str(origin)).toordinal()
    except ValueError:
        raise DataError(
            f"`origin` (--origin) must be a day like 1960-01-01, not {origin!r}."
        ) from None


def _as_text(dates: Column, counts: list[int], zero: int) -> Column:
    last = datetime.date.max.toordinal()
    days = [datetime.date.fromordinal(min(max(zero + x, 1), last)).isoformat() for x in counts]
    return dataclasses.replace(dates, cells=days)
