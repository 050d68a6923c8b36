"""Times of day beside dates, which are mostly a midnight seen from another time zone."""

import re
from datetime import date, timedelta

from tsjax.data.grid import Column, Notify

CLOCK = (
    r"(?:(?:,? |t)(?P<clock>[0-2]?\d:[0-5]\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"
    r"(?: ?(?:z|uhr|utc|gmt|[a-z]{1,3}t))?(?: ?[-+]\d\d(?::?\d\d)?)?)?"
)
_NOON, _LATE = 12 * 60, 22 * 60


def at_midnight(days: list[date], clocks: list[str], column: Column, notify: Notify) -> list[date]:
    """The days that are meant: 23:00 on 31 January is February's first midnight further east."""
    minutes = [_minutes(clock) if clock else 0 for clock in clocks]
    evening = [row for row, minute in enumerate(minutes) if minute > _NOON]
    # Time zones differ by quarters of an hour, whereas 23:59 ends its own day.
    if not evening or any(minute % 15 for minute in minutes):
        return days
    moved = [day + timedelta(minute > _NOON) for day, minute in zip(days, minutes, strict=True)]
    is_late = all(minute >= _LATE or minute == 0 for minute in minutes)
    if all(day.day == 1 for day in moved):
        # A closing time keeps its hour through the year, but a midnight shifts with summer time.
        is_midnight = is_late or len(set(minutes)) > 1
    elif is_late:
        is_midnight = _weekend_days(moved) <= _weekend_days(days)
    else:
        return days
    row = evening[0]
    meant, other = (moved, days) if is_midnight else (days, moved)
    notify(
        f"{column.describe(row)} may be a midnight that a time zone has moved, and is read as "
        f"{meant[row]}. If it means {other[row]}, write the dates without times."
    )
    return meant


def _minutes(clock: str) -> int:
    hour, minute = map(int, re.findall(r"\d+", clock)[:2])
    if (half := clock[-2:].casefold()) in ("am", "pm"):
        hour = hour % 12 + 12 * (half == "pm")
    return 60 * hour + minute


def _weekend_days(days: list[date]) -> int:
    return sum(day.weekday() > 4 for day in days)
