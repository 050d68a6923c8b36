"""Long tables, with a row for each value: which series a row belongs to, and what to call it."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise

from tsjax.data import vocabulary
from tsjax.data.date_columns import holds_parts, holds_written_dates
from tsjax.data.dates import resembles_date
from tsjax.data.grid import Column, Notify, Table, carried, quote
from tsjax.data.numbers import is_number
from tsjax.errors import DataError


def distinguishing(labels: Sequence[Sequence[str]], within: Sequence[Hashable]) -> list[int]:
    """Which `labels`, by preference the first, tell apart the items that are alike `within`."""
    chosen: list[int] = []
    groups, count = list(within), len(set(within))
    for index, cells in enumerate(labels):
        if count == len(groups):
            break
        finer = list(zip(groups, cells, strict=True))
        if len(numbers := {key: i for i, key in enumerate(finer)}) > count:
            chosen.append(index)
            groups, count = [numbers[key] for key in finer], len(numbers)

    def count_names(indices: list[int]) -> int:
        return len(set(zip(*(labels[index] for index in indices), strict=True)))

    # A later label, such as a series' code, may make an earlier one needless.
    for index in chosen[:-1]:
        if count_names(rest := [x for x in chosen if x != index]) == count_names(chosen):
            chosen = rest
    return chosen


def joined_names(labels: Sequence[Sequence[str]]) -> list[str]:
    return [" ".join(" ".join(parts).split()) for parts in zip(*labels, strict=True)]


def as_merged(cells: Sequence[str]) -> Sequence[str]:
    """Carried into the empty cells, if the labels are written only where they change."""
    is_spelt_out = any(first and first == second for first, second in pairwise(cells))
    return cells if is_spelt_out else carried(cells)


def with_keys(table: Table, notify: Notify) -> Table:
    """With the name of each row's series, if its labels show that the table holds several."""
    dates = table.dates
    labels = [x for x in table.labels if not vocabulary.FLAG.search(x.name)]
    chosen: list[Column] = []
    # Outside a database's export, a date or two that repeat are a slip, which is refused later.
    if dates and 1 < len(set(dates.cells)) <= (1 if table.is_long else 0.8) * len(dates.cells):
        if len(set(dates.cells)) < len(dates.cells):
            _refuse_revisions(labels)
        first_series = min(column.position for column in table.series)
        is_stub = not any(vocabulary.VALUE.fullmatch(column.name) for column in table.series)
        labels = [
            replace(x, cells=as_merged(x.cells)) if is_stub and x.position < first_series else x
            for x in labels
        ]
        labels.sort(key=lambda column: (not all(column.cells), is_number(column.cells[0])))
        chosen = [labels[i] for i in distinguishing([x.cells for x in labels], dates.cells)]
    names = joined_names([column.cells for column in chosen])
    if not chosen or len(set(names)) > 0.6 * len(names):  # Remarks, which name no series.
        _notify_of_labels(table, labels, [""] * len(table.series[0].cells), notify)
        return table
    table = replace(table, keys=replace(chosen[0], cells=names), is_long=True)
    notify(
        f"the rows are split into {len(set(names))} series, such as {quote(names[0])}, by "
        f"{' and '.join(f'column {x.name or x.position!r}' for x in chosen)}."
    )
    _notify_of_labels(table, labels, names, notify)
    return table


def _notify_of_labels(
    table: Table, labels: Sequence[Column], names: Sequence[str], notify: Notify
) -> None:
    """A long table's labels describe its series, and matter only if they change within one."""
    if not table.is_long:
        for column in table.labels:
            if any(column.cells):
                row = next(row for row, cell in enumerate(column.cells) if cell)
                are_dates = table.dates is None and resembles_date(column.cells[row])
                advice = " If these are the dates, write them like 1966-01." * are_dates
                notify(
                    f"{column.describe(row)} starts a column with no numbers, which is left out."
                    f"{advice}"
                )
        return
    for column in labels:
        if holds_parts(column.cells) or holds_written_dates(column):
            continue
        if table.dates and len(set(column.cells)) == len(set(table.dates.cells)) > 3:
            continue  # The dates again, in another form.
        first: dict[str, str] = {}
        for row, (name, cell) in enumerate(zip(names, column.cells, strict=True)):
            if first.setdefault(name, cell) != cell:
                notify(
                    f"{column.describe(row)} differs from {quote(first[name])} above, but both "
                    "rows are read as of one series. If they are not, keep the rows of one."
                )
                return


def _refuse_revisions(labels: Sequence[Column]) -> None:
    """Split by the day of each revision, the values that were not revised would seem missing."""
    for column in labels:
        if re.match(r"(?i)real_?time_end|valid_to", column.name):
            raise DataError(
                f"the table lists revisions, each valid until its {column.name!r}, so periods "
                "repeat. Keep the rows of one vintage, or download a column for each vintage."
            )
