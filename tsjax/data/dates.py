"""From cells to dates: the ways people write years, quarters, months and days."""

import re
from datetime import date
from functools import lru_cache

from tsjax.data.clock_times import CLOCK, at_midnight
from tsjax.data.grid import Column, Notify
from tsjax.data.numbers import is_number
from tsjax.data.vocabulary import MONTH_NUMBERS, ROMAN_QUARTERS, part_of_year

# Bare numbers are taken for years within these bounds, unless a name says that they are dates.
LIKELY_YEARS = range(1500, 2201)

_YEAR = r"(?P<year>[12]\d{3})"
_DAY = r"(?P<day>\d\d?)"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = rf"(?P<month>{'|'.join(MONTH_NUMBERS)})\.?"
_GAP = r"[-/.:_ ]?"

# Each form, with the unit it names. "H", "Q", "M" and "W" are stated outright. A "month" or a "day"
# may stand for the quarter or year around it, and a "part" is the number of a quarter or a month.
_FORMS = [
    (unit, re.compile(pattern, re.IGNORECASE))
    for unit, pattern in [
        ("Q", rf"{_YEAR}{_GAP}q(?P<quarter>[1-4])"),
        ("M", rf"{_YEAR}{_GAP}m{_MONTH}"),
        ("W", rf"{_YEAR}{_GAP}w(?P<week>\d\d?)"),
        ("day", rf"{_YEAR}[-/.m]{_MONTH}[-/.d]{_DAY}{CLOCK}"),
        ("day", rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}{CLOCK}"),
        ("day", rf"{_DAY}(?:\. |{_GAP}){_MONTH_NAME}{_GAP}{_YEAR}{CLOCK}"),
        ("day", rf"{_MONTH_NAME} {_DAY},? {_YEAR}{CLOCK}"),
        ("day", rf"{_YEAR}{_GAP}{_MONTH_NAME}{_GAP}{_DAY}"),
        ("day", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"),
        ("part", rf"{_YEAR}[-/:](?P<part>\d\d?)"),
        ("part", rf"{_YEAR}\.(?P<part>[1-4])"),
        ("month", rf"{_MONTH_NAME}{_GAP}{_YEAR}"),
        ("month", rf"{_YEAR}{_GAP}{_MONTH_NAME}"),
        ("month", rf"{_MONTH}[-/]{_YEAR}"),
        ("month", rf"{_YEAR}(?P<month>\d\d)"),
        ("year", rf"{_YEAR}(?:[.,](?P<fraction>\d+))?"),
        ("year", rf"(?:fy|yr) ?{_YEAR}"),
    ]
]
_YEAR_AND_WORDS = [
    re.compile(rf"{_YEAR}{_GAP}(?P<words>.+)"),
    re.compile(rf"(?P<words>.+?){_GAP}{_YEAR}"),
]
_PART_FIELDS = {"M": "month", "Q": "quarter", "H": "half"}
# A code after the date, as in "2010 [YR2010]", or a mark that it is provisional or revised.
_REMARK = re.compile(r" ?(\[\w+\]|\([pre]\)|\*+)$| [pr]$", re.IGNORECASE)
_TWO_YEARS = re.compile(r"(?i)(?:fy ?)?([12]\d{3}) ?[-/\N{EN DASH}] ?(\d\d|\d{4})")
_YEAR_DOT_PART = re.compile(r"([12]\d{3})[.,](0?[1-9]|1[0-2])")
_DATE_LIKE = re.compile(r"\d\d?([-/.])\d\d?\1\d\d|\D{3}-\d\d|\d\d[:QM]\d\d?|X?(19|20)\d\d\D.{0,6}")
_UNREADABLE = (
    "is not a date. Write dates as text with a four-digit year, like 1966Q1, 1966-01 or "
    "1966-01-31. Give every row its whole date, delete one that is no observation, and rename a "
    "column that is not dates."
)

_Fields = dict[str, str]


def unit_of(cell: str) -> str | None:
    """The unit of time that a date names, or None if `cell` is no date."""
    return match[0] if (match := _match(cell)) else None


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def is_written_date(cell: str) -> bool:
    """Whether `cell` is a date that can't be taken for a number."""
    return not is_number(cell) and is_date(cell)


def is_likely_date(cell: str) -> bool:
    """Whether `cell` is a written date, or a number that would be a date of modern times."""
    if not is_number(cell):
        return is_date(cell)
    return is_date(cell) and int(cell[:4]) in LIKELY_YEARS


def resembles_date(cell: str) -> bool:
    """Whether `cell` seems a date in a form that is not read, such as 1/31/66 or Jan-66."""
    return _DATE_LIKE.fullmatch(cell) is not None


def is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and int(cell) in LIKELY_YEARS


def has_clock_time(cell: str) -> bool:
    return bool((match := _match(cell)) and match[1].get("clock"))


def parse_dates(
    column: Column, day_first: bool | None, notify: Notify = lambda notice: None
) -> tuple[list[date], str]:
    """The first day of each cell's period, and the unit that the cells name."""
    units, fields = [], []
    cells = _fiscal_years(column) or _dotted_parts(column) or column.cells
    for row, cell in enumerate(cells):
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
    return at_midnight(days, [found.get("clock", "") for found in fields], column, notify), unit


@lru_cache(maxsize=4096)
def _match(cell: str) -> tuple[str, _Fields] | None:
    if len(cell) > 60 or not re.search(r"[12]\d{3}", cell):
        return None
    cell = _REMARK.sub("", " ".join(cell.split()))
    for unit, form in _FORMS:
        if match := form.fullmatch(cell):
            return unit, match.groupdict(default="")
    if year := _first_of_two_years(cell):
        return "year", {"year": year}
    for match in filter(None, (form.fullmatch(cell) for form in _YEAR_AND_WORDS)):
        words = match["words"]
        part = f"Q{ROMAN_QUARTERS[words]}" if words in ROMAN_QUARTERS else part_of_year(words)
        if part:
            return part[0], {"year": match["year"], _PART_FIELDS[part[0]]: part[1:]}
        if part is not None:
            return "year", {"year": match["year"]}
    return None


def _first_of_two_years(cell: str) -> str | None:
    match = _TWO_YEARS.fullmatch(cell)
    return match[1] if match and str(int(match[1]) + 1).endswith(match[2]) else None


def _fiscal_years(column: Column) -> list[str] | None:
    """The first years of "2000-01", "2001-02" and so on, which one by one pass for months."""
    years = []
    for cell in column.cells:
        if not (year := _first_of_two_years(cell)):
            return None
        years.append(year)
    return years if len(set(years)) > 1 else None


def _dotted_parts(column: Column) -> list[str] | None:
    """Plain dates for "2019.09", "2019.1", "2019.11", where October has lost its zero."""
    found = []
    for cell in column.cells:
        if not (match := _YEAR_DOT_PART.fullmatch(cell)):
            return None
        found.append((match[1], match[2]))
    parts = [part for _, part in found]
    if len(set(parts)) == 1:
        return None
    if max(map(int, parts)) <= 4:  # Quarters, if the fourth is followed by the first.
        wraps = {"01", "04"} <= set(parts) and len({year for year, _ in found}) > 1
        return [f"{year}Q{int(part)}" for year, part in found] if wraps else None
    if sum(int(part) > 4 for part in parts) < len(parts) / 4 and len(parts) > 12:
        return None  # Slips among quarters.
    is_padded = any(part.startswith("0") for part in parts)

    def is_october(row: int) -> bool:
        beside = {*parts[max(row - 1, 0) : row + 2]}
        return parts[row] == "1" and (is_padded or not beside.isdisjoint({"9", "11"}))

    return [f"{year}-{10 if is_october(i) else int(x):02}" for i, (year, x) in enumerate(found)]


def _first_day(fields: _Fields) -> date:
    year = int(fields["year"])
    if "week" in fields:
        return date.fromisocalendar(year, int(fields["week"]), 1)
    if "half" in fields:
        month = 6 * int(fields["half"]) - 5
    elif "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    elif "month" in fields:
        month = MONTH_NUMBERS.get(fields["month"].casefold()) or int(fields["month"])
    else:
        elapsed = 12 * float(f"0.{fields.get('fraction', '')}")
        if abs(elapsed - round(elapsed)) > 0.05:  # Enough for twelfths rounded to two decimals.
            raise ValueError("not the start of a month")
        month = round(elapsed) + 1
    return date(year, month, int(fields.get("day", 1)))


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
