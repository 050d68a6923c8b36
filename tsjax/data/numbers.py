"""From cells to floats, with one decimal mark for the whole file."""

import math
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tsjax.data.grid import Column, Notify, Typed

DASHES = {"-", "--", "\N{EN DASH}", "\N{EM DASH}"}
_MISSING = {"", ".", "..", "...", ":", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"} | DASHES
_MISSING |= {
    "nan",
    "-nan",
    "nd",
    "null",
    "none",
    "missing",
    "no data",
    "n.d.",
    "\N{HORIZONTAL ELLIPSIS}",
}
_MISSING |= {"(na)", "---", "....", ".....", "......"}
# Agencies' signs for a value that is withheld or unreliable, and their flags beside a value.
_LETTERS = "(?!bn)(?=[a-z])b?c?d?e?f?i?n?p?r?s?u?z?"
_SIGN = re.compile(rf"[xX/F]|\[[a-z]\]|\([A-Za-z]{{1,2}}\)|: ?(?:{_LETTERS}|m|@[A-Z])")
_FLAGGED = re.compile(rf"(.*\d)(?: +{_LETTERS}| ?[pr]| [PRE]| ?\([A-Za-z]\)| ?\[[a-z]\]| ?\*+)")
_MINUS_SIGNS = "\N{MINUS SIGN}\N{EN DASH}"
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_SET_DECIMAL = "set `decimal` (--decimal) to the decimal mark, '.' or ','"


def _grammar(mark: str, thousands: str) -> re.Pattern[str]:
    sign = f"[-+{_MINUS_SIGNS}]?"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{thousands}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*)"
    # Fortran writes exponents with a D.
    return re.compile(rf"{sign}(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?")


_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {mark: _grammar(mark, other) for mark, other in _OTHER_MARK.items()}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD{_MINUS_SIGNS}", ".ee--", other + _SPACERS)
    for mark, other in _OTHER_MARK.items()
}


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_figure(cell: str) -> bool:
    """Whether `cell` is a number, with or without a flag, as in "109.59 p"."""
    return is_number(cell) or is_number(_unflagged(cell))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_sign(cell: str) -> bool:
    """Whether `cell` stands for a value that is not published, if there are numbers around it."""
    return _SIGN.fullmatch(cell) is not None


def _unflagged(cell: str) -> str:
    match = None if cell[-1:].isdigit() or len(cell) > 60 else _FLAGGED.fullmatch(cell)
    return match[1] if match else cell


def _is_infinity(cell: str) -> bool:
    return re.fullmatch(r"(?i)\W?inf(inity)?", cell) is not None


def is_word(cell: str) -> bool:
    """Whether `cell` is plainly text. "2.5%", "#DIV/0!" and "inf" are numbers gone wrong."""
    return cell[0].isalpha() and not _is_infinity(cell)


def detect_decimal(columns: list[Column], presumed: str | None) -> str:
    """The decimal mark that the cells prove, or else the `presumed` one.

    "1,234" can be read both ways. It counts as thousands only if another number, like "1,234.5",
    shows that the file groups digits: a stray mark must not multiply a value by a thousand.
    """
    proved = next((marks[0] for *_, marks in _readings(columns, ".,") if len(marks) == 1), None)
    mark = proved or presumed
    doubtful = None
    for column, row, marks in _readings(columns, _OTHER_MARK[mark] if mark else ".,"):
        if marks == [mark]:
            return marks[0]
        if len(marks) == 2:
            doubtful = doubtful or (column, row)
    if doubtful:
        column, row = doubtful
        raise column.error(row, f"could have decimals or thousands. To settle it, {_SET_DECIMAL}.")
    return mark or "."


def parse_numbers(column: Column, decimal: str, notify: Notify) -> NDArray[np.float64]:
    """The values of `column`, with NaN for the missing ones."""
    values = np.full(len(column.cells), np.nan)
    remarks: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        mark, number = "." if isinstance(cell, Typed) else decimal, _unflagged(cell)
        if _NUMBER[mark].fullmatch(number):
            values[row] = value = float(number.translate(_TO_PYTHON[mark]))
            if math.isinf(value):
                raise column.error(row, _complaint(number, decimal))
            if number is not cell:
                remarks.setdefault("is read without its flag", row)
        elif is_sign(cell):
            remarks.setdefault("is read as a sign for a missing value", row)
        elif not is_missing(cell):
            raise column.error(row, _complaint(number, decimal))
    for remark, row in remarks.items():
        notify(f"{column.describe(row)} {remark}, like any others of its kind.")
    dash = next((row for row, cell in enumerate(column.cells) if cell in DASHES), None)
    if dash is not None:  # Spreadsheets in accounting format show zero as a dash.
        notify(f"{column.describe(dash)} is read as missing. If it means zero, write 0.")
    return values


def _readings(columns: list[Column], wanted: str) -> Iterator[tuple[Column, int, list[str]]]:
    """Each cell that holds a `wanted` character, with the decimal marks that make it a number."""
    search = re.compile(f"[{wanted}]").search
    for column in columns:
        for row, cell in enumerate(column.cells):
            if search(cell) and not isinstance(cell, Typed):
                number = _unflagged(cell)
                yield column, row, [mark for mark in ".," if _NUMBER[mark].fullmatch(number)]


def _complaint(cell: str, decimal: str) -> str:
    if _NUMBER[decimal].fullmatch(cell) or _is_infinity(cell):
        return "is infinite. Correct it, or write NA if the value is missing."
    if (match := re.fullmatch(r"\((.+)\)|(.+)-", cell)) and is_number(
        digits := match[1] or match[2]
    ):
        return f"is not a number as it stands. Write -{digits} if it is negative, else {digits}."
    if re.search("[\uff01-\uff19]", cell):
        return "is not a number, since it has full-width characters. Write it with plain ones."
    if cell.startswith("="):
        return "is a formula. Open the file in a spreadsheet program and save it, to store values."
    if is_number(cell):
        return (
            f"is not a number with the decimal mark '{decimal}'. "
            f"Use one mark throughout the file, or {_SET_DECIMAL}."
        )
    return f"is not a number. Write it like -1{decimal}5, or as NA if the value is missing."
