"""From cells to dates: the ways people write years, quarters, months and days."""

import re
from datetime import date

from tsjax.data.grid import Column

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_DATE_NAME = re.compile(
    r"(?i)(obs\w*[ _]|time[ _])?(dates?|period)|(date)?time|years?|quarter|qtr|month"
    r"|datum|fecha|jahr|ann[ée]e|año|anno"
)

_YEAR = r"(?P<year>[12]\d{3})"
_DAY = r"(?P<day>\d\d?)"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_GAP = r"[-/.:_ ]?"
_MIDNIGHT = r"(?:[ t](?:00?:00(?::00(?:\.0+)?)?(?:z|[-+]\d\d:?\d\d)?|12:00(?::00)? am))?"

# Each form, with the unit it names. "Q" and "M" are stated outright. A "month" or a "day" may
# stand for the quarter or year around it, and a "part" is the number of a quarter or of a month.
_FORMS = [
    (unit, re.compile(pattern, re.IGNORECASE))
    for unit, pattern in [
        ("Q", rf"{_YEAR}{_GAP}q(?P<quarter>[1-4])"),
        ("Q", rf"q(?P<quarter>[1-4]){_GAP}{_YEAR}"),
        ("Q", rf"(?P<quarter>[1-4])q{_GAP}{_YEAR}"),
        ("M", rf"{_YEAR}{_GAP}m{_MONTH}"),
        ("day", rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_MIDNIGHT}"),
        ("day", rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}{_MIDNIGHT}"),
        ("day", rf"{_DAY}{_GAP}{_MONTH_NAME}{_GAP}{_YEAR}"),
        ("day", rf"{_MONTH_NAME} {_DAY},? {_YEAR}"),
        ("day", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"),
        ("part", rf"{_YEAR}[-/:](?P<part>\d\d?)"),
        ("part", rf"{_YEAR}\.(?P<part>[1-4])"),
        ("month", rf"{_MONTH_NAME}{_GAP}{_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}{_MONTH_NAME}"),
        ("month", rf"{_MONTH}[-/]{_YEAR}"),
        ("month", rf"{_YEAR}(?P<month>\d\d)"),
        ("year", rf"{_YEAR}(?:[.,](?P<fraction>\d+))?"),
    ]
]
_UNREADABLE = (
    "is not a date. Write dates as text with a four-digit year, like 1966Q1, 1966-01 or "
    "1966-01-31. Give every row its whole date, delete one that is no observation, rename a "
    "column that is not dates, and transpose a table whose series are in rows."
)

_Fields = dict[str, str]


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def is_date_name(name: str) -> bool:
    return _DATE_NAME.fullmatch(name) is not None


def parse_dates(column: Column, day_first: bool | None) -> tuple[list[date], str]:
    """The first day of each cell's period, and the unit that the cells name."""
    units, fields = [], []
    for row, cell in enumerate(column.cells):
        if not (match := _match(cell)):
            raise column.error(row, _UNREADABLE)
        units.append(match[0])
        fields.append(match[1])
        if units[row] != units[0]:
            raise column.error(
                row, f"is another kind of date than {column.cells[0]!r}. Write all dates alike."
            )

    unit = units[0]
    meanings = {"part": "month"}
    if unit == "part" and _parts_are_quarters(column, fields):
        unit, meanings["part"] = "Q", "quarter"
    if day_first is None:
        day_first = _detect_day_first(column, fields)
    meanings["first"], meanings["second"] = ("day", "month") if day_first else ("month", "day")

    days = []
    for row, found in enumerate(fields):
        try:
            days.append(_first_day({meanings.get(key, key): text for key, text in found.items()}))
        except ValueError:
            order = f"with the {meanings['first']} first " if "first" in found else ""
            raise column.error(row, order + _UNREADABLE) from None
    return days, unit


def _match(cell: str) -> tuple[str, _Fields] | None:
    for unit, form in _FORMS:
        if match := form.fullmatch(cell):
            return unit, match.groupdict(default="0")
    return None


def _first_day(fields: _Fields) -> date:
    if "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    elif "fraction" in fields:
        elapsed = 12 * float(f"0.{fields['fraction']}")
        if abs(elapsed - round(elapsed)) > 0.05:  # Enough for twelfths rounded to two decimals.
            raise ValueError("not the start of a month")
        month = round(elapsed) + 1
    else:
        month = _MONTH_NUMBERS.get(fields["month"].casefold()) or int(fields["month"])
    return date(int(fields["year"]), month, int(fields.get("day", 1)))


def _parts_are_quarters(column: Column, fields: list[_Fields]) -> bool:
    """Whether "1966:1" counts quarters. "1966-01" is always a month, as in ISO 8601."""
    parts = [int(found["part"]) for found in fields]
    if re.search(r"[-/]\d\d", column.cells[0]) or not {1, 2, 3, 4} & set(parts):
        return False
    # Months pass 4 in most rows. A few that do are slips in a quarterly file, refused later.
    beyond = sum(part > 4 for part in parts)
    return beyond == 0 or (len(parts) > 12 and beyond < len(parts) / 4)


def _detect_day_first(column: Column, fields: list[_Fields]) -> bool:
    """The order of day and month in dates like 01/02/1966, if the column settles it."""
    pairs = {
        row: (int(found["first"]), int(found["second"]))
        for row, found in enumerate(fields)
        if "first" in found
    }
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    doubtful = [row for row, (first, second) in pairs.items() if first != second]
    if not doubtful:
        return False
    # A 1 that never changes over the years is the day: no series covers early January alone.
    if len({found["year"] for found in fields}) > 1 and len(set(pairs.values())) > 1:
        firsts, seconds = map(set, zip(*pairs.values(), strict=True))
        if {1} in (firsts, seconds):
            return firsts == {1}
    raise column.error(
        doubtful[0],
        "could have the day or the month first. To settle it, set `day_first` to True or False "
        "(--day-first or --month-first).",
    )
