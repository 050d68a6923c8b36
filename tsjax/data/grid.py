"""Cells of text that know their place: what a file format supplies, and what messages point at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from tsjax.errors import DataError

Notify = Callable[[str], None]
"""Takes a notice of something left out, filled in or assumed."""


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


@dataclass(frozen=True, eq=False)
class Column:
    """The cells below one name, and the line of each."""

    name: str
    position: int
    cells: Sequence[str]
    lines: Sequence[int]
    unit: str = "line"
    letters: str = ""  # in a workbook

    def select(self, rows: Sequence[int]) -> Self:
        cells, lines = [self.cells[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, cells=cells, lines=lines)

    def describe(self, row: int) -> str:
        """The place and text of a cell, as the subject of a sentence."""
        label = repr(self.name) if self.name else self.position
        place = f"cell {self.letters}" if self.letters else f"{self.unit} "
        return f"{place}{self.lines[row]}, column {label}: {quote(self.cells[row])}"

    def error(self, row: int, complaint: str) -> DataError:
        return DataError(f"{self.describe(row)} {complaint}")


def quote(text: str) -> str:
    """`text` in quotes, cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else f"{text[:60]}...")
