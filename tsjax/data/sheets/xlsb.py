"""A survey of a sheet in Excel's binary format, .xlsb."""

import struct
import zipfile
from collections.abc import Iterator

from tsjax.data.day_numbers import EXCEL_1904_ORIGIN
from tsjax.data.sheets.survey import Survey, error_text
from tsjax.data.sheets.xlsx import linked_part

# The kinds of record.
_ROW, _PROPERTIES, _SHEET = 0, 153, 156
_CELLS, _ERRORS = range(2, 12), (3, 11)


def survey(book: zipfile.ZipFile, sheet: str) -> Survey:
    found, links, row = Survey(), {}, 0
    for kind, body in _records(book.read("xl/workbook.bin")):
        if kind == _PROPERTIES and body[0] & 1:
            found.origin = EXCEL_1904_ORIGIN
        elif kind == _SHEET:
            link, end = _text(body, 8)
            links[_text(body, end)[0]] = link
    path = linked_part(book, "xl/_rels/workbook.bin.rels", links[sheet])
    for kind, body in _records(book.read(path)):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in _CELLS:
            (column,) = struct.unpack_from("<I", body)
            found.add(row + 1, column + 1, error_text(body[8]) if kind in _ERRORS else None)
    return found


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(content):
        kind, start = _number(content, start)
        size, start = _number(content, start)
        if start + size > len(content):
            raise ValueError("a record runs past the end")
        yield kind, content[start : start + size]
        start += size


def _number(content: bytes, start: int) -> tuple[int, int]:
    """A number with seven bits in each of up to four bytes, and where it ends."""
    value = 0
    for place in range(4):
        value |= (content[start + place] & 127) << 7 * place
        if content[start + place] < 128:
            break
    return value, start + place + 1


def _text(body: bytes, start: int) -> tuple[str, int]:
    end = start + 4 + 2 * max(struct.unpack_from("<i", body, start)[0], 0)
    return body[start + 4 : end].decode("utf-16-le", "replace"), end
