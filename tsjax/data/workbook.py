"""From a sheet of a workbook to columns of cells."""

import contextlib
import dataclasses
import io
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import python_calamine

from tsjax.data.dates import parse_dates
from tsjax.data.frames import cell_text
from tsjax.data.grid import Column, Notify, Row
from tsjax.data.roles import find_dates, holds_written_dates
from tsjax.data.sheet_xml import column_letters, column_number, faulty_cells
from tsjax.data.table import find_columns
from tsjax.data.text import MAX_MEGABYTES, SHRINK
from tsjax.errors import DataError, suggest
from tsjax.files import read_bytes

SUFFIXES = (".ods", ".xls", ".xlsb", ".xlsm", ".xlsx")

_RANGE = re.compile(r"\s*\$?([A-Z]{1,3})\$?([1-9]\d*)\s*:\s*\$?([A-Z]{1,3})\$?([1-9]\d*)\s*")
_DAMAGE = python_calamine.CalamineError, zipfile.BadZipFile, LookupError, ElementTree.ParseError


def is_workbook(path: Path) -> bool:
    """Programs also give such names to text files."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    return read_bytes(path, MAX_MEGABYTES, SHRINK).startswith((b"PK", b"\xd0\xcf"))


def read_sheet(path: Path, sheet: str | None, cells: str | None, notify: Notify) -> list[Column]:
    top, bottom, left, right = _corners(cells) if cells else (0, None, 0, None)
    try:
        rows = _rows(read_bytes(path, MAX_MEGABYTES, SHRINK), sheet, notify)
    except _DAMAGE:
        raise DataError(
            "the workbook is damaged, or has a password. Open it and save it again."
        ) from None
    grid = [Row(i, row[left:right]) for i, row in enumerate(rows[top:bottom], top + 1)]
    if not any(row.filled for row in grid):
        raise DataError("there is nothing in those cells. Check the sheet and the range.")
    columns = [
        dataclasses.replace(column, letters=column_letters(left + column.position))
        for column in find_columns(grid, notify)
    ]
    if cells and find_dates(columns)[0] is None:
        _notify_of_falling_dates([rows[line - 1] for line in columns[0].lines], notify)
    return columns


def _notify_of_falling_dates(rows: list[list[str]], notify: Notify) -> None:
    """A range without its dates is read from the top, whatever they say."""
    for position, cells in enumerate(zip(*rows, strict=True), 1):
        column = Column("", position, list(filter(None, cells)), range(len(cells)))
        with contextlib.suppress(DataError):
            if holds_written_dates(column) and (days := parse_dates(column, None)[0])[0] > days[-1]:
                notify(
                    f"the dates in column {column_letters(position)} are newest first, but lie "
                    "outside the range, so time is read backwards. Widen the range to take them in."
                )


def _rows(content: bytes, sheet: str | None, notify: Notify) -> list[list[str]]:
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive and sum(x.file_size for x in archive.infolist()) > 10 * MAX_MEGABYTES * 10**6:
        raise DataError(f"the workbook unpacks past the limit of {10 * MAX_MEGABYTES} MB. {SHRINK}")
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if sheet is not None and sheet not in names:
        raise DataError(
            f"there is no sheet {sheet!r}.{suggest(str(sheet), names)} "
            f"Choose from: {', '.join(names)}."
        )

    def read(name: str) -> list[list[str]]:
        faults = faulty_cells(archive, name) if archive else {}
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return [
            [faults.get((i, j)) or cell_text(x) for j, x in enumerate(row, 1)]
            for i, row in enumerate(values, 1)
        ]

    def is_filled(name: str) -> bool:
        try:
            return (
                bool(archive and faulty_cells(archive, name))
                or book.get_sheet_by_name(name).height > 0
            )
        except DataError:
            return True

    if sheet is not None:
        return read(sheet)
    filled = filter(is_filled, names)
    first = next(filled, names[0])
    if next(filled, None) is not None:
        notify(f"only the first sheet, {first!r}, is read. Choose one with `sheet` (--sheet).")
    return read(first)


def _corners(cells: str) -> tuple[int, int, int, int]:
    if not (found := _RANGE.fullmatch(str(cells).upper())):
        raise DataError(f"expected a range of cells such as 'B1:D200', not {cells!r}.")
    return int(found[2]) - 1, int(found[4]), column_number(found[1]) - 1, column_number(found[3])
