"""From dates to a regular index: the frequency, the order and the gaps."""

from datetime import date
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.dates import has_clock_time, parse_dates
from tsjax.data.day_numbers import EXCEL_ORIGIN, written_out
from tsjax.data.frequencies import HALF_YEARS
from tsjax.data.grid import Column, Notify

MAX_SKIPPED_PERIODS = 100_000
MAX_SKIPPED_CELLS = 10_000_000


class Dating(NamedTuple):
    """The options of `read_data` that concern dates, and the day zero of a workbook."""

    day_first: bool | None = None
    origin: str | None = None
    frequency: str | None = None
    workbook_origin: date = EXCEL_ORIGIN


def periods_of(dates: Column, dating: Dating, notify: Notify) -> pd.PeriodIndex:
    """The period of each cell."""
    dates = written_out(dates, dating.origin, dating.workbook_origin, notify)
    return _periods(*parse_dates(dates, dating.day_first, notify))


def spanning(periods: pd.PeriodIndex) -> pd.PeriodIndex:
    return pd.period_range(periods.min(), periods.max(), freq=periods.freq, name="date")


def index_by_period(
    frame: pd.DataFrame, dates: Column, dating: Dating, notify: Notify, *, any_order: bool = False
) -> pd.DataFrame:
    """`frame` with one row for every period that `dates` span, oldest first."""
    dates = written_out(dates, dating.origin, dating.workbook_origin, notify)
    days, unit = parse_dates(dates, dating.day_first, notify)
    periods = _periods(days, unit)
    if any_order:
        order = np.argsort(periods.asi8, kind="stable")
        frame, dates, periods = frame.iloc[order], dates.select(order.tolist()), periods[order]
        days.sort()
    steps = np.diff(periods.asi8) // periods.freq.n
    _check_order(periods, steps, dates)

    skipped = int(np.sum(np.abs(steps) - 1))
    if skipped:
        row = int(np.argmax(np.abs(steps))) + 1
        if skipped > min(MAX_SKIPPED_PERIODS, MAX_SKIPPED_CELLS / frame.shape[1]):
            raise dates.error(
                row,
                f"is far from the date before it, and the file skips {skipped:,} periods in all: "
                "too many to fill with missing values. Check the dates.",
            )
        _refuse_swapped(days, dates)
        notify(
            f"{skipped} skipped period(s) filled with missing values. The longest gap starts at "
            f"{min(periods[row - 1], periods[row]) + 1}, next to {dates.unit} {dates.lines[row]}."
        )
    return frame.set_axis(periods).reindex(spanning(periods))


def _periods(days: list[date], unit: str) -> pd.PeriodIndex:
    ordinals = np.array(days, dtype="datetime64[D]").astype(np.int64)
    return pd.PeriodIndex.from_ordinals(ordinals, freq="D").asfreq(_frequency(days, unit), "start")


def _refuse_swapped(days: list[date], dates: Column) -> None:
    """First days of months, read the wrong way round, would pass for daily data with gaps."""
    is_early_january = all(day.month == 1 and day.day <= 12 for day in days)
    if is_early_january and 1 < len({day.year for day in days}) < len(set(days)):
        raise dates.error(
            days.index(max(days, key=lambda day: day.day)),
            "is in early January, like every date here, so days and months seem swapped. Change "
            "`day_first` (--day-first, --month-first), or mend the dates in the spreadsheet.",
        )


def _frequency(days: list[date], unit: str) -> str:
    """The frequency that the dates state, or else the one their spacing shows."""
    if stated := {"H": HALF_YEARS, "Q": "Q", "M": "M", "W": "W-SUN"}.get(unit):
        return stated
    if unit == "day":
        steps = np.diff(sorted({day.toordinal() for day in days}))
        usual_step = median_low(steps) if steps.size else 1
        if usual_step < 7:
            return "D"
        if usual_step < 28:
            return _weekly(days)
    months = {12 * day.year + day.month for day in days}
    if len(months) == 1:
        return "Y" if unit == "year" else "M"
    if len({month % 12 for month in months}) == 1:
        return "Y"
    return "Q" if len({month % 3 for month in months}) == 1 else "M"


def _weekly(days: list[date]) -> str:
    """Weeks that end on the latest weekday seen, so that a holiday can move a date."""
    last = max(day.weekday() for day in days)
    return "W-" + ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")[last]


def _check_order(periods: pd.PeriodIndex, steps: np.ndarray, dates: Column) -> None:
    """Refuse repeats, and dates out of order: sorting would hide a mistyped year."""
    if periods.has_duplicates:
        row = int(np.argmax(periods.duplicated()))
        earlier = int(np.argmax(periods == periods[row]))
        advice = "Keep one row per period and one column per series."
        if has_clock_time(dates.cells[row]) and dates.cells[row] != dates.cells[earlier]:
            advice = "Periods are days or longer: keep one row a day, or load the file with pandas."
        raise dates.error(
            row,
            f"repeats the period {periods[row]} of {dates.unit} {dates.lines[earlier]}. {advice}",
        )
    against_the_flow = steps < 0 if np.sign(steps).sum() >= 0 else steps > 0
    if against_the_flow.any():
        row = int(np.argmax(against_the_flow)) + 1
        raise dates.error(
            row,
            f"is out of order after {dates.cells[row - 1]!r}. "
            "Correct the date, or sort the rows by date.",
        )
