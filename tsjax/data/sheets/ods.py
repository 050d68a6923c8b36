"""A survey of the sheets in an OpenDocument spreadsheet, .ods."""

import re
import zipfile
from datetime import date
from xml.etree import ElementTree

from tsjax.data.sheets.survey import Survey

_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_MOST_FAULTS = 1000  # of one repeated cell; the first is enough to refuse the sheet


def surveys(book: zipfile.ZipFile) -> list[Survey]:
    """Of all sheets, in order, since the reader lays them all out as it opens the file."""
    root = ElementTree.fromstring(book.read("content.xml"))
    found = [_survey(table) for table in root.iterfind(".//{*}spreadsheet/{*}table")]
    for setting in root.iterfind(".//{*}null-date"):
        for survey in found:
            survey.origin = date.fromisoformat(
                _attributes(setting).get("date-value", "1899-12-30")[:10]
            )
    return found


def _survey(table: ElementTree.Element) -> Survey:
    found, top = Survey(), 0
    for row in table.iterfind(".//{*}table-row"):
        height, left = int(_attributes(row).get("number-rows-repeated", 1)), 0
        for cell in row:
            own, text = _attributes(cell), "".join(cell.itertext()).strip()
            width = int(own.get("number-columns-repeated", 1))
            if min(height, width) < 1:
                raise ValueError("a cell is repeated less than once")
            if text or "value-type" in own:
                found.add(top + height, left + width)
            if "error" in cell.attrib.values() or ("formula" in own and _ERROR.fullmatch(text)):
                for i in range(min(height * width, _MOST_FAULTS)):
                    found.add(top + i // width + 1, left + i % width + 1, text or "#ERROR!")
            left += width
        top += height
    return found


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """By their names without a namespace."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
