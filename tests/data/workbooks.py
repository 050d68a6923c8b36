"""Minimal workbooks in the formats that no library of the tests writes, from their specifications.

A cell is a number or a text; "#DIV/0!" and "#N/A" are errors, and "=#DIV/0!" a formula with one.
"""

import io
import struct
import zipfile

import openpyxl

CODES = {"#DIV/0!": 7, "#N/A": 42}


def archive(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for name, content in parts.items():
            book.writestr(zipfile.ZipInfo(name), content)
    return file.getvalue()


def xls(rows, is_1904=False):
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 0, 0, 0))

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if not isinstance(value, str):
            return record(0x203, place + struct.pack("<d", value))
        if value in CODES:
            return record(0x205, place + bytes([CODES[value], 1]))
        if value.startswith("="):
            code = CODES[value[1:]]
            result = bytes([2, 0, code, 0, 0, 0, 255, 255])
            return record(0x06, place + result + struct.pack("<HIHBB", 0, 0, 2, 0x1C, code))
        return record(0x204, place + struct.pack("<HB", len(value), 0) + value.encode())

    def settings(start):
        sheet = record(0x85, struct.pack("<IHBB", start, 0, 4, 0) + b"Data")
        return begin(5) + record(0x22, struct.pack("<H", is_1904)) + sheet + record(0x0A)

    cells = [cell(i, j, x) for i, row in enumerate(rows) for j, x in enumerate(row)]
    stream = settings(len(settings(0))) + begin(0x10) + b"".join(cells) + record(0x0A)
    return _compound_file(stream.ljust(4096, b"\0"))


def _compound_file(stream):
    """A sector of chains, one of the directory, and eight for the stream."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def entry(name, kind, child, start, size):
        text = f"{name}\0".encode("utf-16-le")
        links = struct.pack("<HBBIII", len(text), kind, 1, free, free, child)
        return (text.ljust(64, b"\0") + links).ljust(116, b"\0") + struct.pack("<IQ", start, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1").ljust(24, b"\0")
    header += struct.pack("<5H10x8I", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, end, 0, end, 0)
    chains = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end)
    listing = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, len(stream))
    return (
        (header + bytes(4)).ljust(512, b"\xff")
        + chains.ljust(512, b"\xff")
        + listing.ljust(512, b"\0")
        + stream
    )


def xlsb(rows, is_1904=False):
    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(body)])
            + body
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        if not isinstance(value, str):
            return record(5, place + struct.pack("<d", value))
        if value in CODES:
            return record(3, place + bytes([CODES[value]]))
        if value.startswith("="):
            return record(11, place + bytes([CODES[value[1:]]]) + bytes(10))
        return record(6, place + text(value))

    book = record(131) + record(153, struct.pack("<II", is_1904, 0) + text("")) + record(143)
    book += record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Data"))
    book += record(144) + record(157, bytes(26)) + record(132)
    size = struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)
    sheet = record(129) + record(148, size) + record(145)
    for number, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", number) + bytes(13))
        sheet += b"".join(cell(j, x) for j, x in enumerate(row))
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = (
        '<Relationships><Relationship Id="rId1" Type="{}/{}" Target="{}"/></Relationships>'.format
    )
    return archive(
        {
            "_rels/.rels": link(kinds, "officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": link(kinds, "worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )


def ods(rows, is_1904=False):
    def cell(value):
        if not isinstance(value, str):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        kind = 'office:value-type="string"'
        if value.lstrip("=") in CODES:  # As LibreOffice writes it.
            kind += ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error"'
        return f"<table:table-cell {kind}><text:p>{value.lstrip('=')}</text:p></table:table-cell>"

    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"'
        for x in ("office", "table", "text", "calcext")
    )
    origin = '<table:null-date table:date-value="1904-01-01"/>' * is_1904
    body = "".join(f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in rows)
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f"<table:calculation-settings>{origin}</table:calculation-settings>"
        f'<table:table table:name="Data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": content,
        }
    )


def xlsx(rows, is_1904=False):
    book = openpyxl.Workbook()
    if is_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in rows:
        book.active.append([x.lstrip("=") if isinstance(x, str) else x for x in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


WRITERS = {"xls": xls, "xlsb": xlsb, "xlsx": xlsx, "ods": ods}
