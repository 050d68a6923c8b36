"""From a sheet of a workbook to a grid of cells."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import python_calamine

from tsjax.data.grid import Notify, Row
from tsjax.data.text import MAX_MEGABYTES
from tsjax.errors import DataError, suggest
from tsjax.files import read_bytes

SUFFIXES = (".ods", ".xls", ".xlsb", ".xlsm", ".xlsx")

_SHRINK = "Keep only the data you need."
_RANGE = re.compile(r"\s*\$?([A-Z]{1,3})\$?([1-9]\d*)\s*:\s*\$?([A-Z]{1,3})\$?([1-9]\d*)\s*")


def is_workbook(path: Path) -> bool:
    """Programs also give such names to text files."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    return read_bytes(path, MAX_MEGABYTES, _SHRINK).startswith((b"PK", b"\xd0\xcf"))


def read_sheet(path: Path, sheet: str | None, cells: str | None, notify: Notify) -> list[Row]:
    content = io.BytesIO(read_bytes(path, MAX_MEGABYTES, _SHRINK))
    try:
        if zipfile.is_zipfile(content):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
            if unpacked > 10 * MAX_MEGABYTES * 10**6:
                raise DataError(
                    f"the workbook unpacks past the limit of {10 * MAX_MEGABYTES} MB. {_SHRINK}"
                )
        content.seek(0)
        book = python_calamine.CalamineWorkbook.from_filelike(content)
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise DataError(
                f"there is no sheet {sheet!r}.{suggest(str(sheet), names)} "
                f"Choose from: {', '.join(names)}."
            )
        rows = book.get_sheet_by_name(sheet or names[0]).to_python(skip_empty_area=False)
    except (python_calamine.CalamineError, zipfile.BadZipFile, IndexError):
        raise DataError(
            "the workbook is damaged, or has a password. Open it and save it again."
        ) from None
    if sheet is None and any(book.get_sheet_by_name(name).height for name in names[1:]):
        notify(f"only the first sheet, {names[0]!r}, is read. Choose one with `sheet` (xls_sheet).")
    top, bottom, left, right = _corners(cells) if cells else (0, None, 0, None)
    grid = [
        Row(i, list(map(_text, row[left:right]))) for i, row in enumerate(rows[top:bottom], top + 1)
    ]
    if not any(row.filled for row in grid):
        raise DataError("there is nothing in those cells. Check the sheet and the range.")
    return grid


def _corners(cells: str) -> tuple[int, int, int, int]:
    if not (found := _RANGE.fullmatch(str(cells).upper())):
        raise DataError(f"expected a range of cells such as 'B1:D200', not {cells!r}.")
    left, right = (
        sum(26**i * (ord(letter) - ord("A") + 1) for i, letter in enumerate(reversed(letters)))
        for letters in (found[1], found[3])
    )
    return int(found[2]) - 1, int(found[4]), left - 1, right


def _text(value: object) -> str:
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()
