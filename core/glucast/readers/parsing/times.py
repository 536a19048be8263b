"""Dates and times in their many spellings, and their place on the time line."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.readers.parsing.notes import BadRow, quoted
from glucast.readers.parsing.request import DAY_FIRST, MONTH_FIRST
from glucast.readers.parsing.values import number

NO_ZONE = "the times carry no zone and are taken as they stand, as UTC; --tz places them"
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569  # from 30 December 1899
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK_START = re.compile(r"\d?\d:")
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)? *(?:([ap])\.? ?m\.?)? *"
    r"(z|utc|gmt)? *(?:([+-])(1[0-8]|0?\d)(?::?([0-5]\d))?)?"
)


class Stamp(NamedTuple):
    """A time as it was written."""

    wall_s: int  # seconds since 1970 on the clock that it was read from
    utc_offset_min: int | None = None  # of that clock


class When(NamedTuple):
    time: int
    utc_offset_min: int
    doubtful: bool = False  # in the hour that comes twice as daylight saving ends, and in which pass is unknown

    def event(self, kind: Kind, value: float = 0.0, duration_min: float = 0.0, known_after_min: float = 0.0) -> Event:
        known_at = self.time + round(known_after_min * MINUTE) if known_after_min else None
        return Event(self.time, kind, value, duration_min, self.utc_offset_min, known_at)


def parse_stamp(found: object, date_order: str | None = None, serial: bool = True) -> Stamp:
    """From text, a spreadsheet's serial number, or seconds or milliseconds since 1970."""
    if found is None or found == "":
        raise BadRow("no time")
    clock_start = _CLOCK_START.search(found) if isinstance(found, str) else None
    if isinstance(found, str) and clock_start:
        day, clock = _day(found[: clock_start.start()], date_order), _clock(found[clock_start.start() :])
        if day is None or clock is None:
            raise BadRow("not a date and time", found)
        return Stamp(day * DAY + clock.wall_s, clock.utc_offset_min)
    try:
        count = number(found)
    except BadRow:
        is_date = isinstance(found, str) and _date_numbers(found) is not None
        raise BadRow("a date with no time of day" if is_date else "not a date and time", found) from None
    if serial and 10_000 < count < 100_000:
        return Stamp(round((count - _SPREADSHEET_EPOCH_DAYS) * DAY))
    if not 1e8 <= count < 1e10 and not 1e11 <= count < 1e13:
        raise BadRow("not a date and time", found)
    return Stamp(int(count if count < 1e10 else count / 1000), 0)


def stamp_among(cells: Sequence[str], index: int, date_order: str | None) -> Stamp:
    """Spreadsheets write midnight as a bare date. Only a row just beside it shows that the time is not simply lost."""
    try:
        return parse_stamp(cells[index], date_order)
    except BadRow:
        day = _day(cells[index], date_order)
        for neighbour in cells[max(index - 1, 0) : index + 2]:
            with suppress(BadRow):
                beside = parse_stamp(neighbour, date_order)
                if day is not None and 0 < abs(beside.wall_s - day * DAY) <= 15 * MINUTE:
                    return beside._replace(wall_s=day * DAY)
        raise


def time_of_day(found: object) -> int:
    """Seconds after midnight."""
    clock = _clock(found) if isinstance(found, str) else None
    if clock is None:
        raise BadRow("not a time of day", found)
    return clock.wall_s


def find_date_order(cells: Sequence[str], place: str) -> str | None:
    """Whether the day comes first, from the dates that can be read in one way only."""
    first_over_12 = second_over_12 = either = None
    for text in dict.fromkeys(cell[: match.start()] for cell in cells if (match := _CLOCK_START.search(cell))):
        numbers = _date_numbers(text)
        if numbers is not None and numbers[3]:
            _, first, second, _ = numbers
            if first > 12 >= second:
                first_over_12 = first_over_12 or text
            elif second > 12 >= first:
                second_over_12 = second_over_12 or text
            elif first != second and "." not in text:  # nobody writes the month first with dots
                either = either or text
    if first_over_12 and second_over_12:
        doubt = f"{quoted(first_over_12.strip())} has the day first and {quoted(second_over_12.strip())} the month"
    elif either and not first_over_12 and not second_over_12:
        doubt = f"{quoted(either.strip())} could have the day or the month first"
    else:
        return MONTH_FIRST if second_over_12 else DAY_FIRST
    raise GlucastError(f"{place}: {doubt}: give --date-order {DAY_FIRST} or --date-order {MONTH_FIRST}")


def place_stamp(stamp: Stamp, zone: tzinfo | None, second_pass: bool = False) -> When:
    """A stamp's own offset stands. One with none is in `zone`, or else in UTC."""
    offset_min = stamp.utc_offset_min
    if offset_min is None:
        offset_min = 0 if zone is None else _offsets_min(zone, stamp.wall_s)[second_pass]
    return When(stamp.wall_s - offset_min * MINUTE, offset_min)


def place_stamps(stamps: Sequence[Stamp], zone: tzinfo | None) -> list[When]:
    """Stamps in the order of their file, which tells the two passes of a repeated hour apart."""
    if zone is None:
        return [place_stamp(stamp, None) for stamp in stamps]
    newest_first = (
        sum((later < earlier) - (later > earlier) for (earlier, _), (later, _) in zip(stamps, stamps[1:])) > 0
    )
    placed: list[When] = []
    for repeated, group in groupby(stamps[:: -1 if newest_first else 1], lambda stamp: _repeated_day(stamp, zone)):
        run = list(group)
        if repeated is None:
            placed += [place_stamp(stamp, zone) for stamp in run]
            continue
        returns = [index for index in range(1, len(run)) if run[index].wall_s < run[index - 1].wall_s]
        if len(returns) == 1:
            placed += [place_stamp(stamp, zone, index >= returns[0]) for index, stamp in enumerate(run)]
        else:
            placed += [place_stamp(stamp, zone)._replace(doubtful=True) for stamp in run]
    return placed[:: -1 if newest_first else 1]


def offset_at(time: int, zone: tzinfo) -> int:
    """A zone's offset in minutes at an instant."""
    return _offset_min(local_datetime(time).astimezone(zone))


def _repeated_day(stamp: Stamp, zone: tzinfo) -> int | None:
    first, second = _offsets_min(zone, stamp.wall_s)
    return stamp.wall_s // DAY if first > second and stamp.utc_offset_min is None else None


def _offsets_min(zone: tzinfo, wall_s: int) -> tuple[int, int]:
    """In the first and the second pass of a wall time. They differ only as the clocks change."""
    return _steady_offsets_min(zone, wall_s // DAY) or _looked_up(zone, wall_s)


@lru_cache(maxsize=64)
def _steady_offsets_min(zone: tzinfo, day: int) -> tuple[int, int] | None:
    before, after = _looked_up(zone, (day - 1) * DAY), _looked_up(zone, (day + 2) * DAY)
    return before if before == after else None


def _looked_up(zone: tzinfo, wall_s: int) -> tuple[int, int]:
    wall = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone)
    return _offset_min(wall), _offset_min(wall.replace(fold=1))


def _offset_min(when: datetime) -> int:
    return round((when.utcoffset() or timedelta()).total_seconds() / MINUTE)


@lru_cache(maxsize=4096)
def _clock(text: str) -> Stamp | None:
    match = _CLOCK.fullmatch(" ".join(unicodedata.normalize("NFKC", text).lower().split()))
    if not match:
        return None
    hour, minute, second, half, utc, sign, offset_hours, offset_minutes = match.groups("")
    if int(hour) > (12 if half else 23):
        return None
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset_min = (int(offset_hours or 0) * 60 + int(offset_minutes or 0)) * (-1 if sign == "-" else 1)
    return Stamp(hours * HOUR + int(minute) * MINUTE + int(second or 0), offset_min if utc or sign else None)


@lru_cache(maxsize=1024)
def _day(text: str, date_order: str | None) -> int | None:
    """Days since 1970."""
    numbers = _date_numbers(text)
    if numbers is None:
        return None
    year, month, day, by_convention = numbers
    if by_convention and date_order != MONTH_FIRST:
        month, day = day, month
    if by_convention and date_order is None and month != day and max(month, day) <= 12:
        return None
    if date_order is None and month > 12:
        month, day = day, month
    try:
        # A year inside what an event can hold, which leaves room for any zone or schedule.
        return (date(year, month, day) - _EPOCH.date()).days if 1900 < year < 2999 else None
    except ValueError:
        return None


def _date_numbers(text: str) -> tuple[int, int, int, bool] | None:
    """The year, then the month and day as they stand, and whether only a convention says which is which."""
    text = unicodedata.normalize("NFKC", text[:60]).lower()
    digits = re.findall(r"\d+", text)
    months = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]{3,}", text) if word[:3] in _MONTHS]
    if len(digits) + len(months) != 3 or len(months) > 1 or any(len(part) not in (1, 2, 4) for part in digits):
        return None
    year_first = len(digits[0]) == 4
    year = int(digits.pop(0 if year_first else -1))
    month, day = *months, *map(int, digits)
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    return year, month, day, not year_first and not months
