"""What is learnt of a sheet before it is read."""

from dataclasses import dataclass, field
from datetime import date

from tsjax.data.day_numbers import EXCEL_ORIGIN

# Excel's binary formats keep an error as a code.
ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}


@dataclass
class Survey:
    """Rows and columns count from 1.

    Attributes:
        faults: By row and column, the text of each error, which would else pass for an empty cell.
        content: A workbook to read instead, without the blanks that lie far out.
    """

    origin: date = EXCEL_ORIGIN
    height: int = 0
    width: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    content: bytes | None = None

    def add(self, row: int, column: int, fault: str | None = None) -> None:
        """Take note of a filled cell."""
        self.height, self.width = max(self.height, row), max(self.width, column)
        if fault:
            self.faults[row, column] = fault


def error_text(code: int) -> str:
    return ERRORS.get(code, "#ERROR!")
