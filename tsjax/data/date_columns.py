"""Which columns hold the dates: whole, in parts, or once for each block of series."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsjax.data import vocabulary
from tsjax.data.dates import LIKELY_YEARS, is_date, is_written_date, is_year, unit_of
from tsjax.data.grid import Column, Notify, carried
from tsjax.data.numbers import is_missing, is_number
from tsjax.data.periods import Dating, periods_of
from tsjax.data.vocabulary import ROMAN_QUARTERS, is_date_name, part_of_year
from tsjax.errors import DataError


def find_dates(
    columns: list[Column], notify: Notify = lambda notice: None
) -> tuple[Column | None, list[Column]]:
    """The column of dates, if there is one, and the others."""
    written = [column for column in columns if holds_written_dates(column)]
    # A database's export says on every row when it was made.
    stamps = [x for x in written if not is_date_name(x.name) and _is_time_stamp(x)]
    written = [column for column in written if column not in stamps]
    if not written and (joined := _join_year_and_part(columns)):
        return joined
    # Numbers like 1966 or 1966.25 could be data, so they are dates only under a name that says
    # so, as a first column that is unnamed or, as from EViews and gretl, "obs", or if they count.
    named = [x for x in columns if is_date_name(x.name) and any(x.cells) and not counts_rows(x)]
    named.sort(key=lambda column: not _starts_with_date(column))
    unnamed = [x for x in columns[:1] if x.name.casefold() in ("", "obs") and _may_be_dates(x)]
    candidates = [column for column in written if column in named] + written
    dates = next(iter(candidates + named + unnamed + stamps), None)
    numeric = [column for column in columns if any(map(is_number, column.cells))]
    if dates is None and len(numeric) > 1 and counts_periods(numeric[0]):
        dates = numeric[0]
        notify(
            f"{dates.describe(0)} starts a column that counts periods, which is taken for the "
            "dates. To confirm that, name it 'date'; if it is a series, put it after another."
        )
    return dates and _with_years(dates), [column for column in columns if column is not dates]


def side_by_side(dates: Column, others: Sequence[Column]) -> list[Column]:
    """The columns that each date the series to their right, in tables pasted side by side."""
    for first in others:
        if (
            first.position < dates.position
            and is_date_name(first.name)
            and _starts_with_date(first)
        ):
            rest = sorted([dates, *others], key=lambda column: column.position)
            if dates in (further := _further_dates(first, [x for x in rest if x is not first])):
                return [first, *further]
    return [dates, *_further_dates(dates, others)]


def _further_dates(dates: Column, others: Sequence[Column]) -> list[Column]:
    found, last = [], dates
    numeric = [x for x in others if any(map(is_number, x.cells))]
    for column in others:
        is_twin = _stem(column.name) == _stem(dates.name)
        is_named = is_twin or any(map(is_date_name, re.split(r"[\W\d_]+", column.name)))
        if not (is_named or holds_written_dates(column)):
            continue
        places = [x.position for x in numeric if x is not column]
        is_between = any(last.position < x < column.position for x in places)
        if not is_between or max(places) < column.position:
            continue
        if vocabulary.PUBLICATION.search(column.name) or not any(column.cells):
            continue
        own = column.select([row for row, cell in enumerate(column.cells) if cell])
        if is_twin and (column.name or holds_written_dates(own)) and _starts_with_date(own):
            found.append(last := column)
        elif holds_written_dates(own) or counts_periods(own):
            is_axis = len(set(own.cells)) == len(own.cells)
            if is_axis and not _name_the_same_periods(dates, column):
                found.append(last := column)
    return found


def holds_written_dates(column: Column) -> bool:
    sample = [cell for cell in column.cells if cell][:20]
    return sum(map(is_written_date, sample)) > len(sample) / 2


def counts_rows(column: Column) -> bool:
    cells = [cell for cell in column.cells if cell]
    return any(
        all(cell == str(count) for count, cell in enumerate(cells, start)) for start in (0, 1)
    )


def counts_periods(column: Column) -> bool:
    """Whether numbers step through the calendar, forwards or backwards, with few gaps."""
    column = column.select([row for row, cell in enumerate(column.cells) if cell])
    if len(column.cells) < 3 or not re.match(r"[12]\d{3}", column.cells[0]):
        return False
    try:
        periods = periods_of(replace(column, name=""), Dating(), lambda notice: None)
    except DataError:
        return False
    steps = np.diff(periods.asi8) // periods.freq.n
    steps = steps * np.sign(steps[0])
    is_modern = periods.year.min() in LIKELY_YEARS and periods.year.max() in LIKELY_YEARS
    return bool(is_modern and steps.min() > 0 and np.mean(steps == 1) >= 0.6)


def holds_parts(cells: Sequence[str]) -> bool:
    """Whether these are months or quarters in words, without their year."""
    distinct = set(filter(None, cells))
    if not 1 < len(distinct) < 40:
        return False
    # M1, M2 and M3 are measures of money, and S1 and S2 may be anything.
    if all(re.fullmatch(r"(?i)m[0-4]|[a-pr-su-z]\d|t[1-3]", cell) for cell in distinct):
        return False
    parts = [cell for cell in distinct if part_of_year(cell)]
    return distinct == set(ROMAN_QUARTERS) or len(parts) > max(len(distinct) / 2, 1)


def year_with_part(year: str, part: str) -> str:
    """One date from two cells."""
    known = part_of_year(part)
    return f"{year} {part if known is None else known}".strip()


def _join_year_and_part(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """Dates from a column of years and one of quarters or months, and the remaining columns."""
    named = [x for x in columns if vocabulary.YEAR.fullmatch(x.name)]
    looks = [x for x in columns if any(x.cells) and all(map(is_year, filter(None, x.cells)))]
    looks.sort(key=lambda column: not is_date_name(column.name))
    if (years := next(iter(named + looks), None)) is None:
        return None
    has_name = bool(named) or is_date_name(years.name) or not years.name
    repeats = len(set(carried(years.cells))) < len(years.cells)

    def numbered(name: re.Pattern[str], most: int) -> Column | None:
        for column in columns:
            if has_name and column is not years and name.fullmatch(column.name):
                # Short names, such as q and m, are also those of series.
                is_certain = bool(named) and column.name.casefold() in ("month", "quarter", "qtr")
                cells = set(filter(None, column.cells))
                fits = cells and all(
                    x.isdecimal() and len(x) < 3 and 0 < int(x) <= most for x in cells
                )
                if is_certain or (fits and repeats):
                    return column
        return None

    worded = [x for x in columns if holds_parts(x.cells) and (repeats or not years.name)]
    months, quarters = numbered(vocabulary.MONTH, 12), numbered(vocabulary.QUARTER, 4)
    parts = months or quarters or next(iter(worded), None) or numbered(re.compile("(?i)period"), 12)
    if parts is None:
        return None
    letter = "M" if months else "Q" if quarters else ":"
    days = numbered(vocabulary.DAY, 31) if months or parts in worded else None
    cells = []
    for row, (year, part) in enumerate(zip(_years_carried(years, parts), parts.cells, strict=True)):
        cell = f"{year}{letter}{part}" if part.isdecimal() else year_with_part(year, part)
        if days and (month := re.fullmatch(r"(\d+) ?M(\d+)", cell)):
            cell = f"{month[1]}-{month[2]}-{days.cells[row]}"
        cells.append(cell)
    used = [column for column in (years, parts, days) if column]
    _refuse_twins(used, columns)
    joined = replace(years, name=", ".join(x.name for x in used if x.name), cells=cells)
    return joined, [column for column in columns if column not in used]


def _refuse_twins(parts: Sequence[Column], columns: Sequence[Column]) -> None:
    """Refuse a second year and month that differ from the first, as "year.1" and "month.1" may."""
    twins = {
        part: twin
        for part in parts
        for twin in columns
        if part.name and twin not in parts and _stem(twin.name) == _stem(part.name)
    }
    if len(twins) == len(parts) and any(list(x.cells) != list(twins[x].cells) for x in parts):
        raise DataError(
            f"columns {parts[0].position} and {twins[parts[0]].position} start different dates, "
            "as of tables side by side. Give each table's dates in one column, like 1966-01."
        )


def _years_carried(years: Column, parts: Column) -> list[str]:
    """A year may be written once, but it does not reach into a row that has no part."""
    pairs = zip(years.cells, carried(years.cells), parts.cells, strict=True)
    return [last if part else own for own, last, part in pairs]


def _with_years(dates: Column) -> Column:
    """With its year for each bare month or quarter, as in "2020 Jan", "Feb", "Mar"."""
    if not is_date(dates.cells[0]) or not any(map(part_of_year, dates.cells[:30])):
        return dates
    cells, year = [], ""
    for cell in dates.cells:
        if found := re.search(r"[12]\d{3}", cell):
            year = found[0]
        cells.append(f"{year} {cell}" if part_of_year(cell) else cell)
    return replace(dates, cells=cells)


def _is_time_stamp(column: Column) -> bool:
    cells = [cell for cell in column.cells if cell]
    if re.match(r"(?i)real_?time", column.name):  # When a value was known, never its period.
        return True
    count = len(set(cells))
    return count < len(cells) and (count == 1 or bool(vocabulary.PUBLICATION.search(column.name)))


def _starts_with_date(column: Column) -> bool:
    return is_date(next(filter(None, column.cells), ""))


def _may_be_dates(column: Column) -> bool:
    """Row numbers can start anywhere, but those that reach modern times are taken for years."""
    cells = [cell for cell in column.cells if not is_missing(cell)]
    if cells and not column.name and all(len(x) < 5 and x.isdecimal() for x in cells):
        first, last = min(map(int, cells)), max(map(int, cells))
        return first in LIKELY_YEARS or (first >= 1000 and last in LIKELY_YEARS)
    return _starts_with_date(column)


def _stem(name: str) -> str:
    """Without what programs add to a repeated name, as in "year.1"."""
    return re.sub(r"[\W_]*\d{1,2}$|[._][xy]$", "", name.casefold())


def _name_the_same_periods(dates: Column, other: Column) -> bool:
    """Whether each row's two dates overlap, as a quarter and its last day do."""
    rows = [row for row, cell in enumerate(dates.cells) if cell]
    if not all(unit_of(other.cells[row]) for row in rows):
        return False
    try:
        first, second = (
            periods_of(x.select(rows), Dating(), lambda _: None) for x in (dates, other)
        )
    except DataError:
        return True  # Then `other` dates nothing.
    return bool((second.asfreq(first.freq, "start").asi8 == first.asi8).all())
