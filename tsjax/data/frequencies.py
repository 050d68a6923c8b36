"""One frequency out of a table that stacks years, quarters and months."""

from collections import Counter

from tsjax.data.dates import unit_of
from tsjax.data.grid import Column, Notify
from tsjax.data.numbers import is_number
from tsjax.errors import DataError

# Finest first.
FREQUENCIES = {
    "D": "daily",
    "W": "weekly",
    "M": "monthly",
    "Q": "quarterly",
    "H": "half-yearly",
    "Y": "annual",
}
HALF_YEARS = "2Q-DEC"  # pandas has no periods of half a year.

_ZEROS = str.maketrans("123456789", 9 * "0")
_OF_UNIT = {"day": "D", "month": "M", "part": "M", "year": "Y"}
_SYNONYMS = {"a": "Y", "yearly": "Y", "s": "H"} | {
    word.casefold(): letter for letter, name in FREQUENCIES.items() for word in (letter, name)
}


def checked_frequency(frequency: str | None) -> str | None:
    """The letter of the frequency that the user asks for."""
    if frequency is not None and str(frequency).casefold() not in _SYNONYMS:
        raise DataError(
            f"`frequency` (--frequency) must be one of {', '.join(FREQUENCIES)}, not {frequency!r}."
        )
    return frequency and _SYNONYMS[frequency.casefold()]


def letter_of(pandas_frequency: str) -> str:
    return "H" if pandas_frequency == HALF_YEARS else pandas_frequency[0]


def rows_of_one_frequency(dates: Column, wanted: str | None, notify: Notify) -> list[int]:
    """The rows of the `wanted` frequency, or else of the finest. All, if the dates are alike."""
    if len({cell.translate(_ZEROS) for cell in dates.cells}) == 1:  # Spare the parsing.
        return list(range(len(dates.cells)))
    units = {cell: unit_of(cell) for cell in set(dates.cells)}
    letters = {cell: _OF_UNIT.get(unit, unit) for cell, unit in units.items() if unit}
    # What is no date, or a fraction of a year, is left for the parser of dates to judge.
    if len(letters) < len(units) or not _is_stacked(letters):
        return list(range(len(dates.cells)))
    held = [letter for letter in FREQUENCIES if letter in letters.values()]
    names = " and ".join(FREQUENCIES[letter] for letter in held)
    choice = f"`frequency` (--frequency) to {' or '.join(map(repr, held[wanted is None :]))}"
    if wanted is None:
        notify(
            f"the table holds {names} data, and only the {FREQUENCIES[held[0]]} are read. For "
            f"the others, set {choice}."
        )
    elif wanted not in held:
        raise DataError(
            f"the table holds {names} data, but no {FREQUENCIES[wanted]}. Set {choice}."
        )
    return [row for row, cell in enumerate(dates.cells) if letters[cell] == (wanted or held[0])]


def _is_stacked(letters: dict[str, str]) -> bool:
    """A lone date of another kind is a slip, unless it is the year of the others."""
    counts = Counter(letters.values())
    if len(counts) < 2 or any(is_number(cell) and not cell.isdecimal() for cell in letters):
        return False
    if {"M", "Y"} == set(counts) and all("/" in cell or "-" in cell for cell in letters):
        return False  # Fiscal years, of which some pass for months.
    return all(
        counts[letter] > 1 or (letter == "Y" and sum(cell in other for other in letters) > 2)
        for cell, letter in letters.items()
    )
