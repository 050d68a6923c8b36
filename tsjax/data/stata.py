"""From a Stata file to a table, with the dates that its display formats stand for."""

import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from tsjax.data.grid import Notify
from tsjax.data.periods import MAX_SKIPPED_PERIODS
from tsjax.data.text import MAX_LINES, MAX_MEGABYTES, SHRINK
from tsjax.errors import DataError
from tsjax.files import read_bytes

SUFFIX = ".dta"

_FORMAT = re.compile(r"%-?(?:t([cCdwmqhyb])|(d))")
_EPOCH = np.datetime64("1960-01-01")
_PER_YEAR = {"y": 1, "h": 2, "q": 4, "m": 12, "w": 52}
_DAY = 86_400_000  # milliseconds
# The months that began after a leap second, which the format %tC counts.
_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    "datetime64[ms]",
)

_Tidy = Callable[[pd.DataFrame], pd.DataFrame]


def read_stata(path: Path, tidy: _Tidy, notify: Notify) -> pd.DataFrame:
    """A variable with a date's format becomes dates, and one with value labels stays numbers.

    `tidy` reads a table in memory as it would a file.
    """
    table, units = _variables(path)
    counted = [name for name, unit in units.items() if unit in "wb"]
    if counted and len(counted) == len(units):
        name = counted[0]
        return _by_count(tidy, table.drop(columns=counted), table[name], units[name], notify)
    dates = {name: _dates(table[name], unit) for name, unit in units.items() if unit != "b"}
    return tidy(table.assign(**dates).drop(columns=[x for x in units if x not in dates]))


def _variables(path: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """The numbers as they are stored, and the letter of each date's unit."""
    content = io.BytesIO(read_bytes(path, MAX_MEGABYTES, SHRINK))
    options = {"convert_categoricals": False, "convert_dates": False, "iterator": True}
    try:
        with warnings.catch_warnings(action="ignore"), pd.read_stata(content, **options) as reader:
            table = reader.read(MAX_LINES + 1)
            # pandas converts only some formats, and has no public list of them.
            formats = dict(zip(table, map(_FORMAT.match, reader._fmtlist), strict=True))
    except Exception:  # A damaged file fails in ways that pandas doesn't list.
        raise DataError(
            "this is not a Stata file with observations, or is damaged. In Stata, save it again, "
            "or use `export delimited`."
        ) from None
    if len(table) > MAX_LINES:
        raise DataError(f"the file is over the limit of {MAX_LINES:,} rows. {SHRINK}")
    if table.columns.has_duplicates:
        raise DataError("two variables have one name, so the file is damaged. Save it again.")
    numeric = table.select_dtypes("number")
    return table, {name: x[1] or x[2] for name, x in formats.items() if x and name in numeric}


def _dates(counts: pd.Series, unit: str) -> list[str]:
    """The counts as a text file would have them."""
    elapsed = np.floor(counts.to_numpy(float)) - 1960 * (unit == "y")
    years = elapsed / _PER_YEAR.get(unit, 365.25 * (1 if unit == "d" else _DAY))
    if (is_far := np.abs(years - 40) > 1000).any():
        raise DataError(
            f"{counts.name!r} has a date's format, but {counts.iloc[is_far.argmax()]} is no date "
            "in it. In Stata, give the variable the format of its unit, such as %tq."
        )
    whole = np.nan_to_num(elapsed).astype(np.int64)
    year, part = np.divmod(whole, _PER_YEAR.get(unit, 1))
    if unit in "hqm":
        texts = [f"{1960 + x}{unit.upper()}{y + 1}" for x, y in zip(year, part, strict=True)]
    elif unit in "yw":
        texts = list(
            ((year - 10).astype("datetime64[Y]").astype("datetime64[D]") + 7 * part).astype(str)
        )
    elif unit == "d":
        texts = list((_EPOCH + whole).astype(str))
    else:
        times = _EPOCH + whole.astype("timedelta64[ms]")
        if unit == "C":
            leaps = np.sort(_LEAPS) + np.arange(len(_LEAPS)).astype("timedelta64[s]")
            times -= np.searchsorted(leaps, times, "right").astype("timedelta64[s]")
        texts = list(times.astype("datetime64[m]").astype(str))
    return ["" if np.isnan(x) else str(text) for x, text in zip(elapsed, texts, strict=True)]


def _by_count(
    tidy: _Tidy, table: pd.DataFrame, counts: pd.Series, unit: str, notify: Notify
) -> pd.DataFrame:
    """Rows in the order of Stata's weeks or business days, which no calendar of pandas has."""
    steps = np.diff(counts.to_numpy(float))
    if (
        counts.empty
        or counts.hasnans
        or (counts % 1).any()
        or not ((steps > 0).all() or (steps < 0).all())
    ):
        raise DataError(
            f"the dates in {counts.name!r} repeat, are missing or are out of order. Keep one row "
            "for each period, and sort by date."
        )
    first, last = int(counts.min()), int(counts.max())
    if (skipped := last - first + 1 - len(counts)) > MAX_SKIPPED_PERIODS:
        raise DataError(f"{counts.name!r} skips {skipped:,} periods: too many. Check the dates.")
    frame = tidy(table)
    if not isinstance(frame.index, pd.RangeIndex):  # Other variables give the dates.
        return frame
    if skipped:
        notify(f"{skipped} period(s) that {counts.name!r} skips are filled with missing values.")
    every = pd.Series(range(first, last + 1), name=counts.name)
    frame = frame.set_axis(counts.astype(np.int64)).reindex(every).reset_index(drop=True)
    if unit == "b":
        notify(
            f"{counts.name!r} counts the days of a business calendar, which is not in the file, so "
            "the rows are in its order but have no dates. For dates, convert it with dofb()."
        )
        return frame
    days = pd.DatetimeIndex(_dates(every, "w"), name="date")
    weeks = days.to_period(f"W-{(days[0] - pd.Timedelta(days=1)).day_name()[:3].upper()}")
    # Stata's year has 52 weeks, so after some years its weeks have drifted from any of seven days.
    return frame.set_axis(weeks if (np.diff(weeks.asi8) == 1).all() else days)
