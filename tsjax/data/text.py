"""From the path of a data file to its text."""

import re
from pathlib import Path

from tsjax.data.grid import Notify, quote
from tsjax.errors import DataError
from tsjax.files import marked_encoding, match_start, plain_lines, read_bytes

MAX_MEGABYTES = 50
MAX_LINES = 1_000_000

_OTHER_FORMATS = {
    "a spreadsheet or a zip archive": rb"PK\x03\x04",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a Stata file": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "a compressed file": rb"\x1f\x8b",
    "a PDF document": rb"%PDF-",
    "a web page or an XML file": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)",
}
_CONTROL_CHARACTER = re.compile(r"[\0-\x08\x0e-\x1f]")
SHRINK = "Keep only the data you need, or load the file with pandas."
_SET_ENCODING = "Save the file as CSV in UTF-8, or set `encoding` (--encoding), such as cp1250."


def read_text(path: Path, encoding: str | None, notify: Notify) -> str:
    """The text of a file, with plain line ends and no byte-order mark."""
    content = read_bytes(path, MAX_MEGABYTES, SHRINK)
    if kind := match_start(_OTHER_FORMATS, content):
        raise DataError(
            f"this is {kind}, not a text table. Give it its own extension, or save as CSV."
        )
    encoding = encoding or marked_encoding(content)
    try:
        text, guessed = content.decode(encoding or "utf-8"), False
    except LookupError:
        raise DataError(f"there is no encoding {encoding!r}. {_SET_ENCODING}") from None
    except UnicodeError:
        if encoding:
            raise DataError(f"the file is not valid {encoding}. {_SET_ENCODING}") from None
        text, guessed = content.decode("cp1252", errors="replace"), True

    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise DataError(f"the file is over the limit of {MAX_LINES:,} lines. {SHRINK}")
    text = plain_lines(text)
    if _CONTROL_CHARACTER.search(text):
        raise DataError("this is a binary file, not a text table. Open it and save as CSV.")
    if not text.strip():
        raise DataError("the file is empty. Save or download it again.")
    if guessed:
        sample = next(line for line in text.split("\n") if not line.isascii())
        notify(
            f"the file is not UTF-8, so it is read as Windows-1252: {quote(sample)}. "
            "If that looks wrong, set `encoding` (--encoding)."
        )
    return text
