"""Which column holds the dates, and which hold series."""

from dataclasses import replace

from tsjax.data.dates import is_date, is_date_name
from tsjax.data.grid import Column, Notify
from tsjax.data.numbers import is_missing, is_number, is_word
from tsjax.errors import DataError


def assign_roles(columns: list[Column], notify: Notify) -> tuple[Column | None, list[Column]]:
    """The column of dates, if there is one, and the columns of numbers."""
    if not columns[0].name and _counts_rows(columns[0]):  # Row labels, from pandas or R.
        columns = columns[1:]
    dates, others = find_dates(columns)
    series = []
    for column in others:
        if _holds_labels(column):
            notify(f"{column.describe(0)} starts a column with no numbers, which is left out.")
        elif not column.name:
            row = next(row for row, cell in enumerate(column.cells) if cell)
            raise column.error(row, "is in a column with no name. Name the column, or delete it.")
        else:
            series.append(column)
    if not series:
        raise DataError("found no column of numbers. Put each series in a column below its name.")
    return dates, series


def find_dates(columns: list[Column]) -> tuple[Column | None, list[Column]]:
    """The column of dates, if there is one, and the others."""
    written_out = [column for column in columns if holds_written_dates(column)]
    if not written_out and (joined := _join_year_and_part(columns)):
        return joined
    # Numbers like 1966 or 1966.25 could be data, so they are dates only under a name that says
    # so, or as a first column that is unnamed or, as from EViews and gretl, "obs".
    named = [column for column in columns if is_date_name(column.name) and not _counts_rows(column)]
    unnamed = [x for x in columns[:1] if x.name.casefold() in ("", "obs") and _starts_with_date(x)]
    candidates = [column for column in written_out if column in named] + written_out
    dates = next(iter(candidates + named + unnamed), None)
    return dates, [column for column in columns if column is not dates]


def _join_year_and_part(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """Dates from a column of years and one of quarters or months, and the remaining columns."""
    by_name = {column.name.casefold(): column for column in columns}
    for name, letter in (("month", "M"), ("quarter", "Q"), ("qtr", "Q")):
        if (years := by_name.get("year") or by_name.get("yr")) and (parts := by_name.get(name)):
            cells = [
                f"{year} {letter if part.isdigit() else ''}{part}".strip()
                for year, part in zip(years.cells, parts.cells, strict=True)
            ]
            others = [column for column in columns if column not in (years, parts)]
            return replace(years, name=f"{years.name}, {parts.name}", cells=cells), others
    return None


def _is_written_date(cell: str) -> bool:
    """Whether `cell` is a date that can't be taken for a number."""
    return not is_number(cell) and is_date(cell)


def holds_written_dates(column: Column) -> bool:
    sample = [cell for cell in column.cells if cell][:20]
    return sum(map(_is_written_date, sample)) > len(sample) / 2


def _starts_with_date(column: Column) -> bool:
    return is_date(next(filter(None, column.cells), ""))


def _holds_labels(column: Column) -> bool:
    present = [cell for cell in column.cells if not is_missing(cell)]
    return bool(present) and all(is_word(cell) or _is_written_date(cell) for cell in present)


def _counts_rows(column: Column) -> bool:
    cells = [cell for cell in column.cells if cell]
    return any(
        all(cell == str(count) for count, cell in enumerate(cells, start)) for start in (0, 1)
    )
