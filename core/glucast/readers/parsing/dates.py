"""Dates and times in their many spellings. A date that could be read in two ways is never guessed at."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE
from glucast.readers.parsing.notes import BadRow, quoted
from glucast.readers.parsing.request import DAY_FIRST, MONTH_FIRST
from glucast.readers.parsing.times import Stamp
from glucast.readers.parsing.values import parse_number

# A spreadsheet stores a date as a serial number, which is a count of days.
SERIAL_OF_1970 = 25569  # in the usual count, from 30 December 1899
_LOWEST_SERIAL = 10_000  # in 1927
_HIGHEST_SERIAL = 100_000  # in 2173
# A count of seconds since 1970 is believed between these, and so is the same span in milliseconds.
_EARLIEST_S = 1e8  # in 1973
_LATEST_S = 1e10  # in 2286
# The years lie inside what an event can hold, which leaves room for any zone or schedule.
_FIRST_YEAR = 1901
_LAST_YEAR = 2998
_FIRST_SHORT_YEAR_OF_1900S = 69  # as in POSIX: 68 is 2068, and 69 is 1969
_LONGEST_DATE = 60  # characters
_NEAR_MIDNIGHT_S = 15 * MINUTE  # one step of the slowest sensor

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# What programs write. It needs none of the care that other spellings do, and a day of it would fill their caches.
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)T([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.\d+)?(?:Z|([+-])(0\d|1[0-8]):?([0-5]\d))", re.ASCII
)
_CLOCK_START = re.compile(r"\d?\d:")
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)? *"  # the hour, the minute and perhaps the second
    r"(?:([ap])\.? ?m\.?)? *"  # AM or PM
    r"(z|utc|gmt)? *"
    r"(?:([+-])(1[0-8]|0?\d)(?::?([0-5]\d))?)?"  # an offset from UTC
)


class _DateParts(NamedTuple):
    """The numbers of a date. `first` is the month and `second` the day, unless `needs_order` leaves that open."""

    year: int
    first: int
    second: int
    needs_order: bool  # true of 01/02/2030, and not of 2030-01-02 or 2 Jan 2030


def parse_stamp(found: object, date_order: str | None = None, serial_of_1970: int | None = SERIAL_OF_1970) -> Stamp:
    """Read a date and time.

    Args:
        found: Text, a spreadsheet's serial number, or a count of seconds or milliseconds since 1970.
        date_order: `DAY_FIRST` or `MONTH_FIRST`. With None, a date such as 01/02/2030 is refused.
        serial_of_1970: The serial number of 1 January 1970 in this file, or None if it has no serial numbers.

    Raises:
        BadRow: It is not a date with a time of day.
    """
    if found is None or found == "":
        raise BadRow("no time")
    if isinstance(found, str) and (iso := _ISO.fullmatch(found)):
        return _read_iso(iso, date_order)
    if isinstance(found, str) and (clock_start := _CLOCK_START.search(found)):
        day = _parse_day(found[: clock_start.start()], date_order)
        clock = _parse_clock(found[clock_start.start() :])
        if day is None or clock is None:
            raise BadRow("not a date and time", found)
        return Stamp(day * DAY + clock.wall_s, clock.utc_offset_min)

    try:
        count = parse_number(found)
    except BadRow:
        is_date = isinstance(found, str) and _split_date(found) is not None
        raise BadRow("a date with no time of day" if is_date else "not a date and time", found) from None
    if serial_of_1970 is not None and is_serial_date(count):
        return Stamp(round((count - serial_of_1970) * DAY))
    if _EARLIEST_S <= count < _LATEST_S:
        return Stamp(int(count), utc_offset_min=0)
    if _EARLIEST_S * 1000 <= count < _LATEST_S * 1000:
        return Stamp(int(count / 1000), utc_offset_min=0)
    raise BadRow("not a date and time", found)


def _read_iso(match: re.Match[str], date_order: str | None) -> Stamp:
    date_text, hour, minute, second, sign, offset_hours, offset_minutes = match.groups("0")
    day = _parse_day(date_text, date_order)
    if day is None:
        raise BadRow("not a date and time", match.string)
    offset_min = int(offset_hours) * 60 + int(offset_minutes)
    wall_s = day * DAY + int(hour) * HOUR + int(minute) * MINUTE + int(second)
    return Stamp(wall_s, -offset_min if sign == "-" else offset_min)


def is_serial_date(count: float) -> bool:
    """Tell whether a number is of a size to be a spreadsheet's date."""
    return _LOWEST_SERIAL < count < _HIGHEST_SERIAL


def parse_stamp_in_column(cells: Sequence[str], index: int, date_order: str | None, serial_of_1970: int) -> Stamp:
    """Read `cells[index]` as `parse_stamp` does, but allow for spreadsheets, which write midnight as a bare date.

    A bare date counts as midnight only beside a row from minutes away. Elsewhere its time may simply be lost.
    """
    try:
        return parse_stamp(cells[index], date_order, serial_of_1970)
    except BadRow:
        day = _parse_day(cells[index], date_order)
        if day is None:
            raise
        midnight_s = day * DAY
        for cell in cells[max(index - 1, 0) : index + 2]:
            with suppress(BadRow):
                neighbour = parse_stamp(cell, date_order, serial_of_1970)
                if 0 < abs(neighbour.wall_s - midnight_s) <= _NEAR_MIDNIGHT_S:
                    return Stamp(midnight_s, neighbour.utc_offset_min)
        raise


def parse_time_of_day(found: object) -> int:
    """Read a time such as "08:30" as seconds after midnight, or raise `BadRow`."""
    clock = _parse_clock(found) if isinstance(found, str) else None
    if clock is None:
        raise BadRow("not a time of day", found)
    return clock.wall_s


def find_date_order(cells: Sequence[str], place: str) -> str:
    """Find whether a column's dates have the day or the month first, from those that can be read in one way only.

    Args:
        cells: The column of dates and times.
        place: The file's name, for a message.

    Returns:
        `DAY_FIRST` or `MONTH_FIRST`. Where the order makes no difference, it is `DAY_FIRST`.

    Raises:
        GlucastError: The dates contradict each other, or the order matters and no date shows it.
    """
    # The first example of each sort of date.
    day_first = ""
    month_first = ""
    ambiguous = ""
    dates = (cell[: clock.start()] for cell in cells if (clock := _CLOCK_START.search(cell)))
    for text in dict.fromkeys(dates):
        parts = _split_date(text)
        if parts is None or not parts.needs_order:
            continue
        if parts.first > len(_MONTHS) >= parts.second:
            day_first = day_first or text
        elif parts.second > len(_MONTHS) >= parts.first:
            month_first = month_first or text
        elif parts.first != parts.second and "." not in text:  # nobody writes the month first with dots
            ambiguous = ambiguous or text

    if day_first and month_first:
        doubt = f"{quoted(day_first.strip())} has the day first and {quoted(month_first.strip())} the month"
    elif ambiguous and not day_first and not month_first:
        doubt = f"{quoted(ambiguous.strip())} could have the day or the month first"
    else:
        return MONTH_FIRST if month_first else DAY_FIRST
    raise GlucastError(f"{place}: {doubt}: give --date-order {DAY_FIRST} or --date-order {MONTH_FIRST}")


@lru_cache(maxsize=4096)
def _parse_clock(text: str) -> Stamp | None:
    """Read a time of day, with any offset, as a stamp on the first day of 1970."""
    match = _CLOCK.fullmatch(" ".join(unicodedata.normalize("NFKC", text).lower().split()))
    if not match:
        return None
    hour_text, minute, second, am_or_pm, utc, sign, offset_hours, offset_minutes = match.groups("")
    hour = int(hour_text)
    if hour > (12 if am_or_pm else 23):
        return None
    if am_or_pm:
        hour %= 12
    if am_or_pm == "p":
        hour += 12
    wall_s = hour * HOUR + int(minute) * MINUTE + int(second or 0)
    if not utc and not sign:
        return Stamp(wall_s)
    offset_min = int(offset_hours or 0) * 60 + int(offset_minutes or 0)
    return Stamp(wall_s, -offset_min if sign == "-" else offset_min)


@lru_cache(maxsize=1024)
def _parse_day(text: str, date_order: str | None) -> int | None:
    """Read a date as days since 1970."""
    parts = _split_date(text)
    if parts is None or not _FIRST_YEAR <= parts.year <= _LAST_YEAR:
        return None
    month = parts.first
    day = parts.second
    if parts.needs_order and date_order != MONTH_FIRST:
        month, day = day, month
    if date_order is None:
        if parts.needs_order and month != day and max(month, day) <= len(_MONTHS):
            return None
        if month > len(_MONTHS):
            month, day = day, month
    try:
        return (date(parts.year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None


def _split_date(text: str) -> _DateParts | None:
    text = unicodedata.normalize("NFKC", text[:_LONGEST_DATE]).lower()
    numbers = re.findall(r"\d+", text)
    words = re.findall("[a-z]{3,}", text)
    named_months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(numbers) + len(named_months) != 3 or len(named_months) > 1:
        return None
    if any(len(digits) not in (1, 2, 4) for digits in numbers):
        return None

    is_year_first = len(numbers[0]) == 4
    year = int(numbers.pop(0 if is_year_first else -1))
    if year < _FIRST_SHORT_YEAR_OF_1900S:
        year += 2000
    elif year < 100:
        year += 1900
    if named_months:
        return _DateParts(year, first=named_months[0], second=int(numbers[0]), needs_order=False)
    return _DateParts(year, first=int(numbers[0]), second=int(numbers[1]), needs_order=not is_year_first)
