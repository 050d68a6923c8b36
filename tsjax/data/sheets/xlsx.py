"""A survey of a sheet in Excel's XML formats, .xlsx and .xlsm."""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

from tsjax.data.day_numbers import EXCEL_1904_ORIGIN, EXCEL_ORIGIN
from tsjax.data.grid import column_number
from tsjax.data.sheets.survey import Survey

_FILLED = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]+)(\d+)"[^<>]*(?<!/)>(?!</)')
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_END = re.compile(rb"</(?:\w+:)?c>")
_UNCALCULATED = "=formula with no saved value"
_SPARSE = 100_000  # So many more places than cells are worth a search for blanks.


def survey(book: zipfile.ZipFile, sheet: str) -> Survey:
    root = ElementTree.fromstring(book.read("xl/workbook.xml"))
    is_1904 = any(x.get("date1904") in ("1", "true") for x in root.iterfind("{*}workbookPr"))
    entry = {x.get("name"): x for x in root.iterfind("{*}sheets/*")}[sheet]
    link = {key.rpartition("}")[2]: x for key, x in entry.attrib.items()}["id"]
    path = linked_part(book, "xl/_rels/workbook.xml.rels", link)
    found, count = _scan(xml := book.read(path))
    if found.height * found.width > 2 * count + _SPARSE:
        # The reader lays out every place up to the last cell, even if that holds only a space.
        found, _ = _scan(xml := _without_blanks(xml, book))
        found.content = _with_part(book, path, xml)
    found.origin = EXCEL_1904_ORIGIN if is_1904 else EXCEL_ORIGIN
    return found


def linked_part(book: zipfile.ZipFile, links: str, link: str) -> str:
    """The path in the archive that a workbook's link leads to."""
    targets = {x.get("Id"): x.get("Target", "") for x in ElementTree.fromstring(book.read(links))}
    return posixpath.normpath(posixpath.join("xl", targets[link])).lstrip("/")


def _scan(xml: bytes) -> tuple[Survey, int]:
    """The survey, and the number of filled cells."""
    found, count, numbers = Survey(), 0, dict[bytes, int]()
    for cell in _FILLED.finditer(xml):
        count, fault = count + 1, None
        if (is_error := b't="e"' in cell[0]) or _FORMULA.match(xml, cell.end()):
            end = _END.search(xml, cell.end())
            value = _VALUE.search(xml, cell.end(), end.end() if end else cell.end())
            if is_error or not (value or b't="str"' in cell[0]):
                fault = value[1].decode(errors="replace") if value else _UNCALCULATED
        if cell[1] not in numbers:
            numbers[cell[1]] = column_number(cell[1][:8].decode())
        found.add(int(cell[2]), numbers[cell[1]], fault)
    return found, count


def _without_blanks(xml: bytes, book: zipfile.ZipFile) -> bytes:
    """Without the cells whose text is only whitespace."""
    blank = set()
    if "xl/sharedStrings.xml" in book.namelist():
        texts = ElementTree.fromstring(book.read("xl/sharedStrings.xml"))
        blank = {b"%d" % i for i, x in enumerate(texts) if not "".join(x.itertext()).strip()}
    kept, start = [], 0
    for cell in _FILLED.finditer(xml):
        is_shared = b't="s"' in cell[0]
        if not (is_shared or b't="inlineStr"' in cell[0] or b't="str"' in cell[0]):
            continue
        if (end := _END.search(xml, cell.end())) is None:
            break
        text = re.sub(rb"<[^>]*>", b"", xml[cell.end() : end.start()]).strip()
        if text in blank if is_shared else not text.decode(errors="replace").strip():
            kept.append(xml[start : cell.start()])
            start = end.end()
    return b"".join([*kept, xml[start:]])


def _with_part(book: zipfile.ZipFile, path: str, content: bytes) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(book.namelist()):
            copy.writestr(name, content if name == path else book.read(name))
    return file.getvalue()
