"""A pump's settings over time: basal schedules and the insulin curve."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

from glucast.events import DAY, Event, Kind
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.times import Stamp, When, offset_at, place_stamp

ALWAYS = -(2**62)
_HIGHEST_RATE_U_PER_H = 35
_MOST_SLOTS = 288  # pumps allow 48


@dataclass(frozen=True)
class Settings:
    slots: tuple[tuple[int, float], ...]  # seconds after midnight, in order, and U/h
    zone: tzinfo
    curve: tuple[float, float] | None = None  # peak and duration, in minutes

    def __post_init__(self) -> None:
        if not all(0 <= start < DAY and 0 <= rate <= _HIGHEST_RATE_U_PER_H for start, rate in self.slots):
            raise BadRow("a basal schedule with an impossible time or rate")
        if len(self.slots) > _MOST_SLOTS:
            raise BadRow(f"a basal schedule with more than the limit of {_MOST_SLOTS} rates a day")
        if self.curve and not 0 < self.curve[1] <= 24 * 60:
            raise BadRow("an impossible duration of insulin action", self.curve[1] / 60)

    def instants(self, times_of_day: Sequence[int], start: int, end: int) -> list[tuple[int, int]]:
        """When each time of day comes, with its index: from the last at or before `start`, up to `end`."""
        found = sorted(
            (place_stamp(Stamp(day * DAY + second), self.zone).time, index)
            for day in range(start // DAY - 2, end // DAY + 2)
            for index, second in enumerate(times_of_day)
        )
        times = [time for time, _ in found]
        return found[max(bisect_right(times, start) - 1, 0) : bisect_right(times, end)]


class Therapy:
    def __init__(self, periods: Iterable[tuple[int, Settings]] = ()) -> None:
        """Each of the settings holds from its time until the next, and the first also before it."""
        by_start = dict(sorted(periods, key=lambda period: period[0]))
        self.first_dated = min(by_start, default=ALWAYS)
        self._starts, self._settings = [ALWAYS, *list(by_start)[1:]], list(by_start.values())

    def __bool__(self) -> bool:
        return any(settings.slots for settings in self._settings)

    @property
    def zone(self) -> tzinfo | None:
        return self._settings[-1].zone if self._settings else None

    def first_change_after(self, time: int) -> int | None:
        """Give the time at which the next dated profile or switch took effect, if there is one."""
        following = bisect_right(self._starts, time)
        return self._starts[following] if following < len(self._starts) else None

    def rate_at(self, time: int) -> float | None:
        return next((event.value for event in self.basal(time, time)), None)

    def events(self, start: int, end: int) -> list[Event]:
        """What stands at `start`, and every change up to `end`. The curve is repeated each midnight."""
        curves = [
            When(time, offset_at(time, settings.zone)).event(Kind.INSULIN_CURVE, *settings.curve)
            for settings, time, _ in self._recurring(start, end, daily=True)
            if settings.curve
        ]
        return sorted([*curves, *self.basal(start, end)], key=lambda event: event.time)

    def basal(self, start: int, end: int) -> list[Event]:
        """Give the rate that stands at `start`, and every change up to `end`."""
        return [
            When(time, offset_at(time, settings.zone)).event(Kind.BASAL, settings.slots[index][1])
            for settings, time, index in self._recurring(start, end, daily=False)
        ]

    def _recurring(self, start: int, end: int, daily: bool) -> Iterator[tuple[Settings, int, int]]:
        if not self._settings:
            return
        for period in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, end)):
            settings, since = self._settings[period], self._starts[period]
            until = min([end + 1, *self._starts[period + 1 : period + 2]]) - 1
            times_of_day = [0] if daily else [second for second, _ in settings.slots]
            for time, index in settings.instants(times_of_day, max(start, since), until):
                yield settings, max(time, since), index


def percent_temp(when: When, percent: float, duration_min: float) -> Event:
    """Give the event of a record whose role is `PERCENT`."""
    if not 0 <= percent <= 1000:
        raise BadRow("an impossible percent of basal", percent)
    return when.event(Kind.TEMP_BASAL, percent, duration_min)


def spread_bolus(when: When, given_u: float, programmed_u: float, duration_min: float) -> Event:
    """A square bolus that is still running, or was stopped, has run for the share of its time that it has given."""
    return when.event(Kind.BOLUS, given_u, duration_min * (given_u / programmed_u if programmed_u > given_u > 0 else 1))
