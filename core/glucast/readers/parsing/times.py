"""From a time as it was written to an instant, through zones and changes of daylight saving.

A `Stamp` is what a clock showed, and a `When` is the instant that it stands for. As daylight saving ends, one hour is
shown twice. Those are its first and its second pass, and only the order of a file's rows can tell them apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from glucast.events import DAY, MINUTE, Event, Kind, local_datetime

NO_ZONE = "the times carry no zone and are taken as they stand, as UTC; --tz places them"
_EPOCH = datetime(1970, 1, 1)


class Stamp(NamedTuple):
    """A time as it was written.

    Attributes:
        wall_s: Seconds since 1970 on the clock that it was read from.
        utc_offset_min: That clock's offset from UTC, or None if it was not written.
    """

    wall_s: int
    utc_offset_min: int | None = None


class When(NamedTuple):
    """The instant of a row, with the person's local offset.

    Attributes:
        time: Seconds since 1970, in UTC.
        utc_offset_min: The offset of local time from UTC.
        is_ambiguous: It lies in the hour that came twice, and the first pass was taken for want of knowing which.
        is_undated: The row's time could not be read, and this only stands in for it.
    """

    time: int
    utc_offset_min: int
    is_ambiguous: bool = False
    is_undated: bool = False

    def event(self, kind: Kind, value: float = 0.0, duration_min: float = 0.0, known_after_min: float = 0.0) -> Event:
        """Make an event at this instant, which forecasts may use only `known_after_min` minutes later."""
        known_at = self.time + round(known_after_min * MINUTE) if known_after_min else None
        return Event(self.time, kind, value, duration_min, self.utc_offset_min, known_at=known_at)

    def check_range(self) -> When:
        """Give this instant back, or raise a `GlucastError` if no event can have its year or its offset."""
        self.event(Kind.PUMP_SEEN)
        return self


class _Offsets(NamedTuple):
    """A zone's offset at one wall time. The two differ only as the clocks change."""

    first_pass_min: int
    second_pass_min: int


def place_stamp(stamp: Stamp, zone: tzinfo | None, second_pass: bool = False) -> When:
    """Give the instant of a stamp.

    Args:
        stamp: The time as it was written. If it has an offset of its own, that is used.
        zone: The zone of a stamp with no offset. With None, such a stamp is in UTC.
        second_pass: Whether a time in the hour that comes twice is in its second pass.
    """
    if stamp.utc_offset_min is not None:
        offset_min = stamp.utc_offset_min
    elif zone is None:
        offset_min = 0
    else:
        offsets = _offsets_at_wall_time(zone, stamp.wall_s)
        offset_min = offsets.second_pass_min if second_pass else offsets.first_pass_min
    return When(stamp.wall_s - offset_min * MINUTE, offset_min)


def place_stamps(stamps: Sequence[Stamp], zone: tzinfo | None) -> list[When]:
    """Give the instant of each stamp. They must be in the order of their file, which may be newest first."""
    if zone is None:
        return [place_stamp(stamp, None) for stamp in stamps]
    is_newest_first = _is_newest_first(stamps)
    oldest_first = stamps[::-1] if is_newest_first else stamps
    placed: list[When] = []
    for day, run in groupby(oldest_first, lambda stamp: _day_if_repeated(stamp, zone)):
        if day is None:
            placed += [place_stamp(stamp, zone) for stamp in run]
        else:
            placed += _place_repeated_hour(list(run), zone)
    if is_newest_first:
        placed.reverse()
    return placed


def offset_at(time: int, zone: tzinfo) -> int:
    """Give a zone's offset from UTC in minutes, at an instant in seconds since 1970."""
    return _offset_min(local_datetime(time).astimezone(zone))


def _is_newest_first(stamps: Sequence[Stamp]) -> bool:
    steps_s = [following.wall_s - stamp.wall_s for stamp, following in zip(stamps, stamps[1:])]
    return sum(step_s < 0 for step_s in steps_s) > sum(step_s > 0 for step_s in steps_s)


def _day_if_repeated(stamp: Stamp, zone: tzinfo) -> int | None:
    """Give the day of a stamp that lies in an hour that comes twice, and None for any other stamp."""
    offsets = _offsets_at_wall_time(zone, stamp.wall_s)
    if offsets.first_pass_min > offsets.second_pass_min and stamp.utc_offset_min is None:
        return stamp.wall_s // DAY
    return None


def _place_repeated_hour(stamps: Sequence[Stamp], zone: tzinfo) -> list[When]:
    """The second pass starts where the clock steps back, provided that it does so exactly once."""
    steps_back = [index for index in range(1, len(stamps)) if stamps[index].wall_s < stamps[index - 1].wall_s]
    if len(steps_back) != 1:
        return [place_stamp(stamp, zone)._replace(is_ambiguous=True) for stamp in stamps]
    return [place_stamp(stamp, zone, second_pass=index >= steps_back[0]) for index, stamp in enumerate(stamps)]


def _offsets_at_wall_time(zone: tzinfo, wall_s: int) -> _Offsets:
    return _offsets_if_steady(zone, wall_s // DAY) or _look_up_offsets(zone, wall_s)


@lru_cache(maxsize=64)
def _offsets_if_steady(zone: tzinfo, day: int) -> _Offsets | None:
    """Where the clocks do not change around a day, one look-up serves all of its rows."""
    before = _look_up_offsets(zone, (day - 1) * DAY)
    after = _look_up_offsets(zone, (day + 2) * DAY)
    return before if before == after else None


def _look_up_offsets(zone: tzinfo, wall_s: int) -> _Offsets:
    wall = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone)
    return _Offsets(first_pass_min=_offset_min(wall), second_pass_min=_offset_min(wall.replace(fold=1)))


def _offset_min(when: datetime) -> int:
    offset = when.utcoffset() or timedelta()
    return round(offset.total_seconds() / MINUTE)
