"""Which of the polled readings to believe. Either they or the board's clock may be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import HOUR, MINUTE
from glucast.history import BACKFILL_S, CLOCK_SLACK_S, reading_fault
from glucast.store_format import Entry
from glucast_edge import clock

_FASTEST_MG_DL_PER_MIN = 6  # within one sensor's run; a greater step is another sensor's, or another day's
_SURELY_SEEN_S = 12 * HOUR

Reading = tuple[int, float]  # its time, and mg/dL


class Sorted(NamedTuple):
    present: int | None  # the time of the newest reading that can be believed
    believed: list[Entry]
    waiting: list[Entry]  # those that have just begun to wait
    misdated: list[Entry]  # they lie ahead of a clock that a new reading has borne out


class ReadingFilter:
    """A reading that is first seen ahead of the clock waits, even when the clock reaches its time.

    If a true reading then comes, it was misdated. If none does, and the readings ahead run on from the true ones or
    keep coming, then it is the clock that is slow, and they are followed.
    """

    def __init__(self) -> None:
        self._waiting: set[Reading] = set()
        self._clock_offset_s = clock.now() - clock.uptime().seconds
        self._is_clock_suspect = False  # it was set or found slow, and no reading has borne it out since

    def sort(self, unseen: Sequence[Entry], newest: Reading | None, is_current: bool) -> Sorted:
        """Sort the readings that the forecaster has not been given.

        `newest` is the newest that it has taken, and `is_current` says whether the forecast from that one is current.
        """
        now = clock.now()
        waited = self._still_waiting(now)
        is_current = is_current and not self._is_clock_suspect
        ahead = [each for each in unseen if each.event.time > now + CLOCK_SLACK_S or _of(each) in waited]
        self._waiting = waited | set(map(_of, ahead))
        others = [entry for entry in unseen if _of(entry) not in self._waiting]
        is_newest_ahead = newest is not None and newest[0] > now + CLOCK_SLACK_S
        taken = [] if newest is None or is_newest_ahead else [newest]
        last = max([*taken, *(_of(entry) for entry in others if not reading_fault(entry.event.value))], default=None)
        new_ahead = [entry for entry in ahead if _of(entry) not in waited]
        # Readings from long before the newest may be unseen only because the clock is slow by days.
        is_behind_newest = is_newest_ahead and newest is not None and newest[0] - now < _SURELY_SEEN_S
        is_true = last is not None and last not in taken and clock.is_on_time(last[0])
        if last and is_true and (is_current or waited or is_behind_newest or not _runs_on(last, ahead)):
            self._waiting -= set(map(_of, ahead))
            self._is_clock_suspect = False
            return Sorted(last[0], others, [], ahead)
        keeps_coming = bool(waited) and max(self._waiting) > max(waited)
        if last and ahead and not is_newest_ahead and (is_current or not (keeps_coming or _runs_on(last, new_ahead))):
            return Sorted(last[0], others, new_ahead, [])
        present = clock.present((entry.event.time for entry in unseen), newest and newest[0])
        if keeps_coming:
            present = max(self._waiting)[0]
        believed = [entry for entry in unseen if present and entry.event.time <= present]
        self._waiting -= set(map(_of, believed))
        self._is_clock_suspect |= present is not None and present > now + CLOCK_SLACK_S
        return Sorted(present, believed, [entry for entry in new_ahead if _of(entry) in self._waiting], [])

    def _still_waiting(self, now: int) -> set[Reading]:
        offset_s = now - clock.uptime().seconds
        was_set = abs(offset_s - self._clock_offset_s) > MINUTE  # and so may now agree with them
        self._is_clock_suspect |= was_set
        self._clock_offset_s = offset_s
        return set() if was_set else {reading for reading in self._waiting if reading[0] > now - BACKFILL_S}


def is_abandoned(newest: int, present: int) -> bool:
    """Tell whether the newest reading that the forecaster has taken turned out to be misdated."""
    return newest > present + BACKFILL_S or (newest > present and newest > clock.now() + CLOCK_SLACK_S)


def _of(entry: Entry) -> Reading:
    return entry.event.time, entry.event.value


def _runs_on(last: Reading, ahead: Sequence[Entry]) -> bool:
    """Tell whether the readings ahead go on from the last one, as they do when the clock is slow."""
    time, mg_dl = min(map(_of, ahead), default=last)
    minutes = (time - last[0]) / MINUTE
    return 0 < minutes <= 20 and abs(mg_dl - last[1]) <= _FASTEST_MG_DL_PER_MIN * min(minutes, 10)
