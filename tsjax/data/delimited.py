"""From delimited text to a grid of cells."""

import csv
import re
from collections.abc import Iterator

from tsjax.data.grid import Row
from tsjax.data.table import is_record, is_value
from tsjax.errors import DataError

# The comma comes last and so loses ties: it may be a decimal mark.
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 200_000


def split_text(text: str) -> tuple[list[Row], str]:
    """The grid of cells, and the separator between them. A space stands for any whitespace."""
    if declared := re.match(r'(?i)"?sep=([^\w"\n])"?[\t;|, ]*(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _detect_separator(text[:_SAMPLE_CHARACTERS])
    return list(_rows(text, separator, strict=True)), separator


def _detect_separator(sample: str) -> str:
    best = max(_SEPARATORS, key=lambda separator: _count_values(sample, separator))
    # Spaces also pad cells and part words, so they are the last resort. A file that nothing
    # splits has one column, which a tab leaves whole.
    return next((choice for choice in (best, " ") if _count_values(sample, choice)), "\t")


def _count_values(sample: str, separator: str) -> int:
    """How many values `separator` sets apart, below a line of names that it splits too."""
    count, below_names = 0, False
    for row in _rows(sample, separator, strict=False):
        if len(row.cells) < 2:
            continue
        if not is_record(row):
            below_names = True
        elif below_names:
            count += sum(map(is_value, row.cells))
    return count


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """Split `text`. Unless `strict`, a stray quote can swallow the lines after it."""
    if separator == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    else:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)
    lines = (f"{line}\n" for line in text.split("\n"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(
                f"line {line} can't be split into cells ({error}). "
                "Check that each quote opens or closes a cell."
            ) from None
