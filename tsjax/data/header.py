"""The names of a table's columns, from among the rows of titles and metadata above it."""

import re
from collections.abc import Sequence

from tsjax.data import vocabulary
from tsjax.data.dates import is_date
from tsjax.data.grid import Row, carried
from tsjax.data.keys import distinguishing, joined_names
from tsjax.data.numbers import is_figure
from tsjax.data.vocabulary import is_date_name
from tsjax.errors import DataError

_NOTE = re.compile(r"#( |$)|©|[^\W\d][^:]*:( |$)")  # "# comment", "Source: ..."


def is_value(cell: str) -> bool:
    return is_figure(cell) or is_date(cell)


def is_note(row: Row) -> bool:
    return any(map(_NOTE.match, row.filled[:1]))


def choose_header(head: Sequence[Row], series: Sequence[int], width: int, is_dated: bool) -> Row:
    """The row of `head` that best names the columns `series`, in a table of `width` cells.

    Rows of units or of group names have gaps and repeats. Of equals the first is taken, since
    agencies put metadata below the names; without dates, nothing shows which is which.
    """
    stub = series[0]
    rows = [row for row in head if row.filled]

    def is_metadata(row: Row) -> bool:
        cells = [row.at(i) for i in series if row.at(i)]
        is_labelled = stub > 0 and bool(vocabulary.METADATA.match(row.at(0)))
        is_labelled &= is_dated and not any(map(is_date_name, row.cells[:stub]))
        return is_labelled or all(map(vocabulary.UNIT.fullmatch, cells))

    has_metadata = any(map(is_metadata, rows))
    # Whatever stands apart, higher up, is a title.
    top = max((row.line for row in head if not row.filled and row.line < rows[-1].line), default=0)

    def rank(row: Row) -> tuple[int, ...]:
        names = [row.at(i) for i in series if row.at(i)]
        has_date_name = any(map(is_date_name, row.cells[:stub] if is_dated else row.cells))
        return (
            row.extent > series[-1] or len(names) > 1,
            not is_metadata(row),
            row.line > top,
            len(row.cells) == width,
            not is_note(row),
            has_date_name,
            not all(map(is_value if row.at(0) else is_figure, names)),
            stub > 0 and bool(vocabulary.IDENTIFIER.fullmatch(row.at(0))) and has_metadata,
            len(set(names if has_metadata else row.filled)),
        )

    best, *others = sorted(rows, key=rank, reverse=True)
    if not is_dated and others and rank(others[0]) == rank(best):
        raise DataError(
            f"lines {best.line} and {others[0].line} both look like column names. "
            "Keep one line of names, with only numbers and dates below it."
        )
    return best


def column_names(
    header: Row, head: Sequence[Row], series: Sequence[int], width: int
) -> tuple[list[str], list[Row]]:
    """A name for each column, and the rows that they come from.

    Where the header's names repeat or span several series, other rows complete them.
    """
    names = [" ".join(header.at(i).split()) for i in range(max(width, len(header.cells)))]
    for i in range(series[0]):  # The dates may be named in a row of their own.
        below = (row.at(i) for row in head if row.line > header.line)
        names[i] = next(filter(is_date_name, [names[i], *below]), names[i])
    series = [i for i in series if not is_date_name(names[i])]
    own = [names[i] for i in series]
    if all(own) and len(set(own)) == len(own):
        return names, [header]
    rows = [row for row in head if row is not header and any(map(row.at, series[1:]))]
    rows = [header, *sorted(rows, key=lambda row: abs(row.line - header.line))]
    levels = [carried([row.at(i) for i in series]) for row in rows]
    chosen = sorted({0, *distinguishing(levels, [""] * len(series))}, key=lambda i: rows[i].line)
    whole = joined_names([levels[i] for i in chosen])
    if len(chosen) == 1 or len(set(whole)) < len(whole):
        return names, [header]
    for i, name in zip(series, whole, strict=True):
        names[i] = name
    return names, [rows[i] for i in chosen]
