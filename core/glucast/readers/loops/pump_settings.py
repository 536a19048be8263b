"""A pump's settings over time, which are its basal schedule and the insulin curve, and their events."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from typing import NamedTuple

from glucast.events import DAY, Event, Kind
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.times import Stamp, When, offset_at, place_stamp

ALWAYS = -(2**62)  # the start of settings that have no date: earlier than any time
_HIGHEST_RATE_U_PER_H = 35
_MOST_SLOTS = 288  # pumps allow 48
_LONGEST_ACTION_MIN = 24 * 60
_MARGIN_DAYS = 2  # around a span, so that the slot before it is found in any zone


class BasalSlot(NamedTuple):
    """One step of a basal schedule, which lasts until the next."""

    start_s: int  # after local midnight
    rate_u_per_h: float


class CurveSetting(NamedTuple):
    """The insulin curve that a profile sets."""

    peak_min: float  # 0 for the bilinear curve
    duration_min: float


@dataclass(frozen=True)
class PumpSettings:
    """One profile. To make one that no pump could hold raises `BadRow`.

    Attributes:
        slots: The basal schedule in order of time, or none if it is unknown.
        zone: The zone on whose clock the schedule runs.
        curve: The insulin curve, if the profile gives one.
    """

    slots: tuple[BasalSlot, ...]
    zone: tzinfo
    curve: CurveSetting | None = None

    def __post_init__(self) -> None:
        for slot in self.slots:
            if not (0 <= slot.start_s < DAY and 0 <= slot.rate_u_per_h <= _HIGHEST_RATE_U_PER_H):
                raise BadRow("a basal schedule with an impossible time or rate")
        if len(self.slots) > _MOST_SLOTS:
            raise BadRow(f"a basal schedule with more than the limit of {_MOST_SLOTS} rates a day")
        if self.curve and not 0 < self.curve.duration_min <= _LONGEST_ACTION_MIN:
            raise BadRow("an impossible duration of insulin action", self.curve.duration_min / 60)


class _Period(NamedTuple):
    """The part of a span in which one profile is in force. Both ends are included."""

    settings: PumpSettings
    since: int  # when the profile took effect, which may be before the span
    start: int
    end: int


class Therapy:
    """The profiles that were in force, one after another. It is false if none of them has a basal schedule.

    All times are in seconds since 1970.

    Attributes:
        first_dated: When the oldest profile took effect, or `ALWAYS` if it has no date.
    """

    def __init__(self, periods: Iterable[tuple[int, PumpSettings]] = ()) -> None:
        """Take pairs of a time and settings. Each holds until the next, and the first also before its time."""
        settings_by_start = dict(sorted(periods, key=lambda period: period[0]))
        starts = list(settings_by_start)
        self.first_dated = min(starts, default=ALWAYS)
        self._starts = [ALWAYS, *starts[1:]]
        self._settings = list(settings_by_start.values())

    def __bool__(self) -> bool:
        return any(settings.slots for settings in self._settings)

    @property
    def zone(self) -> tzinfo | None:
        """The zone of the newest profile, if there is one."""
        return self._settings[-1].zone if self._settings else None

    def first_change_after(self, time: int) -> int | None:
        """Give the time at which the next dated profile or switch took effect, if there is one."""
        following = bisect_right(self._starts, time)
        return self._starts[following] if following < len(self._starts) else None

    def basal(self, start: int, end: int) -> list[Event]:
        """Give the basal event that is in force at `start`, and every later one up to and including `end`."""
        events = []
        for period in self._periods(start, end):
            slots = period.settings.slots
            for when, index in _occurrences(period, [slot.start_s for slot in slots]):
                events.append(when.event(Kind.BASAL, slots[index].rate_u_per_h))
        return events

    def curves(self, start: int, end: int) -> list[Event]:
        """Give the insulin curve as an event at each midnight, from the last one at or before `start`."""
        events = []
        for period in self._periods(start, end):
            curve = period.settings.curve
            if curve:
                for when, _ in _occurrences(period, times_of_day_s=[0]):
                    events.append(when.event(Kind.INSULIN_CURVE, curve.peak_min, curve.duration_min))
        return events

    def events(self, start: int, end: int) -> list[Event]:
        """Give the events of `curves` and of `basal`, in time order."""
        return sorted(self.curves(start, end) + self.basal(start, end), key=lambda event: event.time)

    def _periods(self, start: int, end: int) -> Iterator[_Period]:
        if not self._settings:
            return
        for index in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, end)):
            since = self._starts[index]
            is_last = index + 1 == len(self._starts)
            until = end if is_last else min(end, self._starts[index + 1] - 1)
            yield _Period(self._settings[index], since, start=max(start, since), end=until)


def _occurrences(period: _Period, times_of_day_s: Sequence[int]) -> Iterator[tuple[When, int]]:
    """Give each instant at which one of these times of day comes in a period, with that time's index.

    The first is the last one at or before the period's start, and is dated no earlier than its profile.
    """
    zone = period.settings.zone
    days = range(period.start // DAY - _MARGIN_DAYS, period.end // DAY + _MARGIN_DAYS)
    candidates = _place_on_days(tuple(times_of_day_s), days, zone)
    times = [time for time, _ in candidates]
    first = max(bisect_right(times, period.start) - 1, 0)
    for time, index in candidates[first : bisect_right(times, period.end)]:
        in_force_from = max(time, period.since)
        yield When(in_force_from, offset_at(in_force_from, zone)), index


@lru_cache(maxsize=8)  # the daemon asks about the same days at every loop
def _place_on_days(times_of_day_s: tuple[int, ...], days: range, zone: tzinfo) -> list[tuple[int, int]]:
    """Give the instant of each time of day on each of some days, with that time's index, in time order."""
    instants = []
    for day in days:
        for index, time_of_day_s in enumerate(times_of_day_s):
            instants.append((place_stamp(Stamp(day * DAY + time_of_day_s), zone).time, index))
    return sorted(instants)
