"""What the workbook's reader doesn't tell: a sheet's size beforehand, and its cells in error."""

import posixpath
import re
import zipfile
from xml.etree import ElementTree

from tsjax.errors import DataError

MAX_CELLS = 20_000_000

_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,8})"[^>]*(?<!/)>(?!</)')
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_END = re.compile(rb"</(?:\w+:)?c>")
_UNCALCULATED = "=formula with no saved value"


def column_number(letters: str) -> int:
    return sum(26**i * (ord(x) - ord("A") + 1) for i, x in enumerate(reversed(letters)))


def column_letters(number: int) -> str:
    return column_letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def faulty_cells(book: zipfile.ZipFile, sheet: str) -> dict[tuple[int, int], str]:
    """By row and column, the text of each error, which would else pass for an empty cell.

    It first refuses a sheet so large that reading it could end the process.
    """
    xml, faults, last_row, last_letters = _content(book, sheet), {}, 0, b""
    for cell in _FILLED.finditer(xml):
        last_row = max(last_row, int(cell[2]))
        last_letters = max(last_letters, cell[1], key=lambda letters: (len(letters), letters))
        if (is_error := b't="e"' in cell[0]) or _FORMULA.match(xml, cell.end()):
            end = _END.search(xml, cell.end())
            value = _VALUE.search(xml, cell.end(), end.end() if end else cell.end())
            if is_error or not (value or b't="str"' in cell[0]):
                text = value[1].decode(errors="replace") if value else _UNCALCULATED
                faults[int(cell[2]), column_number(cell[1].decode())] = text
    if last_row * column_number(last_letters.decode()) > MAX_CELLS:
        raise DataError(
            f"sheet {sheet!r} reaches row {last_row:,} and column {last_letters.decode()}, which "
            f"is over the limit of {MAX_CELLS:,} cells. Delete any stray cells out there."
        )
    return faults


def _content(book: zipfile.ZipFile, sheet: str) -> bytes:
    """Empty for the formats that have no such XML."""
    if "xl/workbook.xml" not in book.namelist():
        return b""
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind("{*}sheets/*"):
        if entry.get("name") == sheet:
            link = next(x for key, x in entry.attrib.items() if key.endswith("}id"))
            return book.read(posixpath.normpath(posixpath.join("xl", targets[link])).lstrip("/"))
    return b""
