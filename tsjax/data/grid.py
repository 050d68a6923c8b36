"""Cells of text that know their place: what a file format supplies, and what messages point at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

from tsjax.errors import DataError

Notify = Callable[[str], None]
"""Takes a notice of something left out, filled in or assumed."""

SAMPLE_ROWS = 1000  # A table's layout is judged from so many lines.


class Typed(str):
    """The text of a cell that was stored as a number, and so says nothing of a decimal mark."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Row:
    """The trimmed cells of one line. A grid is a list of rows."""

    line: int
    cells: Sequence[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def extent(self) -> int:
        """The number of cells up to the last filled one."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)

    def at(self, index: int) -> str:
        """A cell, which is empty beyond the end of the line."""
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Column:
    """The cells below one name, and the line of each."""

    name: str
    position: int
    cells: Sequence[str]
    lines: Sequence[int]
    unit: str = "line"
    first_letter: int = 0  # In a workbook, the number of the column at position 1.
    name_line: int = 0
    positions: Sequence[int] = ()  # Of each cell, if they were gathered from several columns.

    def select(self, rows: Sequence[int]) -> Self:
        cells, lines = [self.cells[row] for row in rows], [self.lines[row] for row in rows]
        positions = [self.positions[row] for row in rows] if self.positions else ()
        return replace(self, cells=cells, lines=lines, positions=positions)

    def describe(self, row: int) -> str:
        """The place and text of a cell, as the subject of a sentence."""
        position = self.positions[row] if self.positions else self.position
        label = repr(self.name) if self.name and not self.positions else position
        place = f"{self.unit} "
        if self.first_letter:
            place = f"cell {column_letters(self.first_letter + position - 1)}"
        return f"{place}{self.lines[row]}, column {label}: {quote(self.cells[row])}"

    def error(self, row: int, complaint: str) -> DataError:
        return DataError(f"{self.describe(row)} {complaint}")


@dataclass(frozen=True)
class Table:
    """What every layout comes down to: rows that each have a period and some values.

    Attributes:
        labels: Columns of words or codes, which may tell apart the rows of one period.
        keys: The series that each row belongs to, if the rows are of several.
        is_long: Whether the rows are records from a database, which come in any order.
    """

    dates: Column | None
    series: Sequence[Column]
    labels: Sequence[Column] = ()
    keys: Column | None = None
    is_long: bool = False

    def select(self, rows: Sequence[int]) -> Self:
        if len(rows) == len(self.series[0].cells):
            return self
        return replace(
            self,
            dates=self.dates and self.dates.select(rows),
            series=[column.select(rows) for column in self.series],
            labels=[column.select(rows) for column in self.labels],
            keys=self.keys and self.keys.select(rows),
        )


def carried(cells: Sequence[str]) -> list[str]:
    """With each empty cell standing for the last filled one, as merged cells do."""
    return list(accumulate(cells, lambda last, cell: cell or last, initial=""))[1:]


def column_number(letters: str) -> int:
    return sum(26**i * (ord(x) - ord("A") + 1) for i, x in enumerate(reversed(letters)))


def column_letters(number: int) -> str:
    return column_letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def quote(text: str) -> str:
    """`text` in quotes, cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else f"{text[:60]}...")
