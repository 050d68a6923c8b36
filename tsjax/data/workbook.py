"""From a sheet of a workbook to its table."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import python_calamine

from tsjax.data.date_columns import counts_periods, holds_written_dates
from tsjax.data.dates import parse_dates
from tsjax.data.frames import cell_text
from tsjax.data.grid import SAMPLE_ROWS, Column, Notify, Row, Table, column_letters, column_number
from tsjax.data.layout import find_tables
from tsjax.data.sheets import ods, xls, xlsb, xlsx
from tsjax.data.sheets.survey import Survey
from tsjax.data.text import MAX_MEGABYTES, SHRINK
from tsjax.errors import DataError, suggest
from tsjax.files import read_bytes

SUFFIXES = (".ods", ".xls", ".xlsb", ".xlsm", ".xlsx")
MAX_CELLS = 20_000_000

_RANGE = re.compile(r"\s*\$?([A-Z]{1,3})\$?([1-9]\d*)\s*:\s*\$?([A-Z]{1,3})\$?([1-9]\d*)\s*")


def is_workbook(path: Path) -> bool:
    """Programs also give such names to text files."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    return read_bytes(path, MAX_MEGABYTES, SHRINK).startswith((b"PK", b"\xd0\xcf"))


def read_sheet(
    path: Path, sheet: str | None, cells: str | None, frequency: str | None, notify: Notify
) -> tuple[list[Table], date]:
    """The sheet's table, or those side by side, and the day from which the workbook counts."""
    top, bottom, left, right = _corners(cells) if cells else (0, None, 0, None)
    content = read_bytes(path, MAX_MEGABYTES, SHRINK)
    with _refusing_damage():
        book = _Workbook(content)
        rows, origin = book.rows(book.choose(sheet, notify))
    grid = [Row(i, row[left:right]) for i, row in enumerate(rows[top:bottom], top + 1)]
    if not any(row.filled for row in grid):
        raise DataError("there is nothing in those cells. Check the sheet and the range.")
    tables = find_tables(_without_long_gaps(grid), frequency, notify, left + 1)
    if cells and tables[0].dates is None:
        _notify_of_falling_dates([rows[line - 1] for line in tables[0].series[0].lines], notify)
    return tables, origin


class _Workbook:
    """Each sheet is surveyed before it is read, since one far too large would end the process."""

    def __init__(self, content: bytes) -> None:
        self.archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        at_once: list[Survey] = []
        if self.archive is None:
            at_once = xls.surveys(content)
        elif sum(x.file_size for x in self.archive.infolist()) > 10 * MAX_MEGABYTES * 10**6:
            raise DataError(
                f"the workbook unpacks past the limit of {10 * MAX_MEGABYTES} MB. {SHRINK}"
            )
        elif "content.xml" in self.archive.namelist():
            at_once = ods.surveys(self.archive)
        for number, survey in enumerate(at_once, 1):
            _require_size(survey, number)
        self.reader = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.names = self.reader.sheet_names
        self.surveys = dict(zip(self.names, at_once, strict=False))

    def survey(self, name: str) -> Survey:
        if name not in self.surveys and self.archive:
            form = xlsb if "xl/workbook.bin" in self.archive.namelist() else xlsx
            self.surveys[name] = form.survey(self.archive, name)
        return self.surveys[name]

    def choose(self, sheet: str | None, notify: Notify) -> str:
        """`sheet`, or else the first that has content."""
        listed = ", ".join(self.names[:30])
        if sheet is not None and sheet not in self.names:
            raise DataError(
                f"there is no sheet {sheet!r}.{suggest(str(sheet), self.names)} "
                f"Choose from: {listed}."
            )
        if sheet is not None:
            return sheet
        # The survey sees only cells that state their place, which a few programs leave out.
        filled = (
            name
            for name in self.names
            if (survey := self.survey(name)).height
            or (not survey.content and self.reader.get_sheet_by_name(name).height)
        )
        first = next(filled, self.names[0])
        if next(filled, None) is not None:
            notify(
                f"only the first sheet, {first!r}, is read. Choose one with `sheet` (--sheet), "
                f"from: {listed}."
            )
        return first

    def rows(self, name: str) -> tuple[list[list[str]], date]:
        survey, reader = self.survey(name), self.reader
        _require_size(survey, name)
        if survey.content:
            reader = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(survey.content))
        values = reader.get_sheet_by_name(name).to_python(skip_empty_area=False)
        width = max([*map(len, values[:1]), *(column for _, column in survey.faults)], default=0)
        empty = [""] * width
        rows = [
            empty if row.count("") == len(row) else [*map(cell_text, row), *empty[len(row) :]]
            for row in values
        ]
        for (row, column), text in survey.faults.items():
            rows += [empty] * (row - len(rows))
            rows[row - 1] = [*rows[row - 1][: column - 1], text, *rows[row - 1][column:]]
        while rows and not any(rows[-1]):
            rows.pop()
        return rows, survey.origin


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # No library lists its failures, and the reader's panic is no Exception.
        raise DataError(
            "the workbook is damaged, or has a password. Open it and save it again."
        ) from None


def _require_size(survey: Survey, sheet: str | int) -> None:
    if survey.height * survey.width > MAX_CELLS:
        raise DataError(
            f"sheet {sheet!r} reaches row {survey.height:,} and column "
            f"{column_letters(survey.width)}, which is over the limit of {MAX_CELLS:,} cells. "
            "Delete any stray cells out there."
        )


def _without_long_gaps(grid: list[Row]) -> list[Row]:
    """A stray cell far below the table comes after many empty rows, which need no reading."""
    last = len(grid) - 1
    while last and not any(grid[last - 1].cells):
        last -= 1
    return [*grid[:last], grid[-1]] if last and len(grid) - last > SAMPLE_ROWS else grid


def _notify_of_falling_dates(rows: list[list[str]], notify: Notify) -> None:
    """A range without its dates is read from the top, whatever they say."""
    for position, cells in enumerate(zip(*rows, strict=True), 1):
        column = Column("", position, list(filter(None, cells)), range(len(cells)))
        with contextlib.suppress(DataError):
            are_dates = holds_written_dates(column) or counts_periods(column)
            if are_dates and (days := parse_dates(column, None)[0])[0] > days[-1]:
                notify(
                    f"the dates in column {column_letters(position)} are newest first, but lie "
                    "outside the range, so time is read backwards. Widen the range to take them in."
                )


def _corners(cells: str) -> tuple[int, int, int, int]:
    if not (found := _RANGE.fullmatch(str(cells).upper())):
        raise DataError(f"expected a range of cells such as 'B1:D200', not {cells!r}.")
    return int(found[2]) - 1, int(found[4]), column_number(found[1]) - 1, column_number(found[3])
