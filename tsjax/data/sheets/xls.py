"""A survey of a sheet in Excel's old format, .xls: records in a stream of a compound file."""

import struct
from collections.abc import Iterator, Sequence

from tsjax.data.day_numbers import EXCEL_1904_ORIGIN
from tsjax.data.sheets.survey import Survey, error_text

# The kinds of record.
_BEGIN, _END, _DATE_MODE, _SHEET, _SIZE = 0x809, 0x0A, 0x22, 0x85, 0x200
_FORMULA, _BOOLEAN_OR_ERROR, _NUMBERS = 0x06, 0x205, 0xBD
_CELLS = (_FORMULA, _BOOLEAN_OR_ERROR, _NUMBERS, 0x203, 0x204, 0x27E, 0xD6, 0xFD)
_LAST_SECTOR = 0xFFFFFFFA  # Higher numbers end a chain.


def surveys(content: bytes) -> list[Survey]:
    """Of all sheets, in order, since the reader lays them all out as it opens the file."""
    stream = _workbook_stream(content)
    records = list(_records(stream, 0))
    starts = [struct.unpack_from("<I", body)[0] for kind, body in records if kind == _SHEET]
    found = {start: _survey(stream, start) for start in set(starts)}
    if any(kind == _DATE_MODE and body[0] for kind, body in records):
        for survey in found.values():
            survey.origin = EXCEL_1904_ORIGIN
    return [found[start] for start in starts]


def _survey(stream: bytes, start: int) -> Survey:
    found = Survey()
    for kind, body in _records(stream, start):
        if kind == _SIZE and len(body) == 14:  # The reader reserves room for what this claims.
            top, bottom, left, right = struct.unpack_from("<IIHH", body)
            if not (top <= bottom <= 65_536 and left <= right <= 256) and bottom and right:
                raise ValueError("a sheet is larger than the format allows")
        elif kind in _CELLS:
            row, column = struct.unpack_from("<HH", body)
            fault = None
            if kind == _BOOLEAN_OR_ERROR and body[7]:
                fault = error_text(body[6])
            elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
                fault = error_text(body[8])
            elif kind == _NUMBERS:
                column += (len(body) - 6) // 6 - 1
            found.add(row + 1, column + 1, fault)
    return found


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Those of one part, without those of the charts inside it."""
    depth = 0
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _workbook_stream(content: bytes) -> bytes:
    """A compound file is a small disk: sectors, a table of their chains, and a directory."""
    (shift,) = struct.unpack_from("<H", content, 30)
    count, directory, _, cutoff, small_table, _, more, _ = struct.unpack_from("<8I", content, 44)
    if shift not in (9, 12) or count << shift > len(content):
        raise ValueError("the header is damaged")
    size = 1 << shift
    disk, places = content[size:], list(_numbers(content[76:512]))
    while more < _LAST_SECTOR:
        *further, more = _numbers(disk[more * size : (more + 1) * size])
        places += further
        if len(places) > len(content):
            raise ValueError("a chain of sectors has no end")
    table = _numbers(b"".join(disk[x * size : (x + 1) * size] for x in places[:count]))
    listing = _chain(disk, size, table, directory)
    entries = [listing[i : i + 128] for i in range(0, len(listing), 128)]
    by_name = {x[:64].decode("utf-16-le", "replace").partition("\0")[0].lower(): x for x in entries}
    first, length = struct.unpack_from("<II", by_name.get("workbook") or by_name["book"], 116)
    small_disk = _chain(disk, size, table, struct.unpack_from("<I", entries[0], 116)[0])
    small = _numbers(_chain(disk, size, table, small_table))
    if length >= cutoff:
        return _chain(disk, size, table, first)[:length]
    return _chain(small_disk, 64, small, first)[:length]


def _chain(disk: bytes, size: int, table: Sequence[int], sector: int) -> bytes:
    parts: list[bytes] = []
    while sector < _LAST_SECTOR:
        if len(parts) > len(table):
            raise ValueError("a chain of sectors has no end")
        parts.append(disk[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(parts)


def _numbers(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)
