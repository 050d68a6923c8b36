"""From delimited text to a grid of cells."""

import csv
import re
from collections.abc import Iterator

from tsjax.data.dates import is_date, is_likely_date
from tsjax.data.grid import Notify, Row
from tsjax.data.header import is_value
from tsjax.data.numbers import is_missing
from tsjax.data.table import is_record
from tsjax.data.vocabulary import is_date_name
from tsjax.errors import DataError

# The comma comes last and so loses ties: it may be a decimal mark.
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 200_000
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')


def split_text(text: str, notify: Notify) -> tuple[list[Row], str]:
    """The grid of cells, and the separator between them. A space stands for any whitespace."""
    if declared := re.match(r'(?i)"?sep=([^\w"\n])"?[\t;|, ]*(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    elif shifted := _separator_after_row_names(text[:_SAMPLE_CHARACTERS], notify):
        separator, text = shifted, f'""{shifted}{text}'
    else:
        separator = _detect_separator(text[:_SAMPLE_CHARACTERS])
    return list(_rows(text, separator, strict=True)), separator


def _separator_after_row_names(sample: str, notify: Notify) -> str | None:
    """The separator, if each row starts with a name that has no heading, as R writes tables."""
    lines = sample.rstrip().split("\n")
    lines = lines[: min(len(lines) - (len(sample) == _SAMPLE_CHARACTERS), 100)]
    is_quoted = all(line.startswith('"') for line in lines)
    # Without R's quotes, one more cell than names may come from a decimal comma.
    for separator in f"{_SEPARATORS} " if is_quoted else "\t; ":
        rows = list(_rows("\n".join(lines), separator, strict=False))
        if len(rows) < 3 or not all(rows[0].cells) or len(rows[0].cells) < 2 - is_quoted:
            continue
        header, *body = rows
        width, names = len(header.cells) + 1, [row.at(0) for row in body]
        if any(len(row.cells) != width or not is_record(row) for row in body):
            continue
        if len(set(names)) < len(names) or not any(row.cells[-1] for row in body):
            continue
        # Then it is rather the last name that is missing.
        if is_date_name(header.cells[0]) and not is_date(body[0].cells[1]):
            continue
        if is_quoted:
            if all(re.match(f'"[^"]*"[{separator}]', line) for line in lines[1:]):
                return separator
            continue
        is_split = separator != " " or not any(x in lines[1] for x in ";|,")
        if is_split and all(name.isdecimal() or is_date(name) for name in names):
            notify("line 1 has one name too few, so the first column is taken to be the unnamed.")
            return separator
    return None


def _detect_separator(sample: str) -> str:
    counts = {separator: _count_values(sample, separator) for separator in _SEPARATORS}
    best = max(counts, key=lambda separator: sum(counts[separator]))
    # Spaces also pad cells and part words, so they are the last resort, for when the others split
    # only some prose. A file that nothing splits has one column, which a tab leaves whole.
    if len(_count_values(sample, " ", from_dates=bool(counts[best]))) > 2 * len(counts[best]):
        return " "
    return best if counts[best] else "\t"


def _count_values(sample: str, separator: str, *, from_dates: bool = False) -> list[int]:
    """How many values `separator` sets apart in each row, below a line that it splits into names.

    With `from_dates`, only the rows count that start with a date and hold nothing but values.
    """
    counts, below_names = [], False
    for row in _rows(sample, separator, strict=False):
        if len(row.cells) < 2:
            continue
        if not below_names:  # Names may be dates, beside a word or an empty corner.
            are_dates = any(map(is_likely_date, row.cells)) and not is_value(row.cells[0])
            below_names = are_dates or not is_record(row)
        elif is_record(row) and (count := sum(map(is_value, row.cells))):
            is_plain = from_dates and count + sum(map(is_missing, row.cells)) == len(row.cells)
            if not from_dates or (is_plain and is_date(row.cells[0])):
                counts.append(count)
    return counts


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """Split `text`. Unless `strict`, a stray quote can swallow the lines after it."""
    if separator == " ":  # The prose above such a table uses quotes freely.
        for number, words in enumerate(text.split("\n"), 1):
            found = _WORD.findall(words.strip())
            yield Row(number, [(bare or own.replace('""', '"')).strip() for own, bare in found])
        return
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
