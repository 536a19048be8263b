"""Which of the polled readings to believe. Either they or the board's clock may be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import MINUTE, Event
from glucast.history import BACKFILL_S, CLOCK_SLACK_S, reading_fault
from glucast.store_format import Entry
from glucast_edge import clock

_FASTEST_MG_DL_PER_MIN = 6  # within one sensor's run; a greater step is another sensor's, or another day's


class Sorted(NamedTuple):
    present: int | None  # the time of the newest reading that can be believed
    believed: list[Entry]
    misdated: list[Entry]  # they lie ahead of a clock that a new reading has borne out


class ReadingFilter:
    """A reading that is first seen ahead of the clock waits, even when the clock reaches its time.

    If a true reading then comes, it was misdated. If none does, the clock is slow, and the readings are followed.
    """

    def __init__(self) -> None:
        self._waiting: set[tuple[int, float]] = set()
        self._clock_offset_s = 0

    def sort(self, unseen: Sequence[Entry], newest: int | None, is_current: bool) -> Sorted:
        """Sort the readings that the forecaster has not been given.

        `newest` is the time of the newest that it has taken, and `is_current` says whether its forecast is current.
        """
        now = clock.now()
        offset_s = now - clock.uptime().seconds
        if abs(offset_s - self._clock_offset_s) > CLOCK_SLACK_S:  # the clock was set, and may now agree with them
            self._waiting = set()
        self._clock_offset_s = offset_s
        was_waiting = self._waiting
        ahead = [each for each in unseen if each.event.time > now + CLOCK_SLACK_S or _name(each.event) in was_waiting]
        self._waiting = {_name(entry.event) for entry in ahead}
        others = [entry for entry in unseen if _name(entry.event) not in self._waiting]
        is_newest_ahead = newest is not None and newest > now + CLOCK_SLACK_S
        true_newest = None if is_newest_ahead else newest
        on_time = [entry.event for entry in others if _bears_clock_out(entry.event, true_newest)]
        if on_time:
            last = max(on_time, key=lambda event: event.time)
            if is_current or was_waiting or is_newest_ahead or not _runs_on(last, ahead):
                return Sorted(last.time, others, ahead)
        elif is_current and newest is not None:
            return Sorted(max([newest, *(each.event.time for each in others if _is_valid(each.event))]), others, [])
        present = clock.present((entry.event.time for entry in unseen), newest)
        return Sorted(present, [entry for entry in unseen if present and entry.event.time <= present], [])


def is_abandoned(newest: int, present: int) -> bool:
    """Tell whether the newest reading that the forecaster has taken turned out to be misdated."""
    return newest > present + BACKFILL_S or (newest > present and newest > clock.now() + CLOCK_SLACK_S)


def _name(reading: Event) -> tuple[int, float]:
    return reading.time, reading.value


def _is_valid(reading: Event) -> bool:
    return reading_fault(reading.value) is None


def _bears_clock_out(reading: Event, newest: int | None) -> bool:
    return clock.is_on_time(reading.time) and (newest is None or reading.time > newest) and _is_valid(reading)


def _runs_on(last: Event, ahead: Sequence[Entry]) -> bool:
    """Tell whether the readings ahead go on from the last one, as they do when the clock is slow."""
    following = min((entry.event for entry in ahead), key=lambda event: event.time, default=None)
    if following is None:
        return False
    minutes = (following.time - last.time) / MINUTE
    return 0 < minutes <= 20 and abs(following.value - last.value) <= _FASTEST_MG_DL_PER_MIN * min(minutes, 10)
