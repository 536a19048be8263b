"""Which of the polled readings to believe. Either they or the board's clock may be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import HOUR, MINUTE
from glucast.formats.store_format import Entry
from glucast.state.history import BACKFILL_S, CLOCK_SLACK_S, FRESH_READING_S, reading_fault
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
        self._present_at: tuple[int, int] | None = None  # the last present, and the uptime at which it was found

    def sort(self, unseen: Sequence[Entry], newest: Reading | None, is_current: bool) -> Sorted:
        """Sort the readings that the forecaster has not been given.

        `newest` is the newest that it has taken, and `is_current` says whether the forecast from that one is current.
        """
        now = clock.now()
        uptime_s = clock.uptime().seconds
        self._notice_a_step(now, uptime_s)
        if newest is None or newest[0] <= now + (MINUTE if self._is_clock_suspect else CLOCK_SLACK_S):
            found = self._by_clock(now, unseen, newest, is_current and not self._is_clock_suspect)
        elif _bears_out(now, unseen, newest, self._waiting):
            found = self._by_clock(now, unseen, None, is_current=True)
        else:
            # The board's clock is slow, so the time goes by the newest reading and the uptime since.
            since_s = uptime_s - self._present_at[1] if self._present_at else 0
            found = self._by_clock(newest[0] + since_s, unseen, newest, is_current=False)
        if found.present is not None:
            self._is_clock_suspect |= found.present > now + CLOCK_SLACK_S
            if self._present_at is None or found.present != self._present_at[0]:
                self._present_at = (found.present, uptime_s)
        return found

    def _by_clock(self, now: int, unseen: Sequence[Entry], newest: Reading | None, is_current: bool) -> Sorted:
        waited = {reading for reading in self._waiting if reading[0] > now - BACKFILL_S}
        ahead = [entry for entry in unseen if entry.event.time > now + CLOCK_SLACK_S or _of(entry) in waited]
        new_ahead = [entry for entry in ahead if _of(entry) not in waited]
        self._waiting = waited | set(map(_of, ahead))
        others = [entry for entry in unseen if _of(entry) not in self._waiting]
        last = max(filter(None, [newest, *_valid(others)]), default=None)
        is_true = last is not None and last != newest and now - last[0] <= FRESH_READING_S
        if last and is_true and (is_current or waited or not _runs_on(last, ahead)):
            self._waiting -= set(map(_of, ahead))
            self._is_clock_suspect = False
            return Sorted(last[0], others, [], ahead)
        keeps_coming = bool(waited) and max(self._waiting) > max(waited)
        if last and ahead and (is_current or not (keeps_coming or _runs_on(last, new_ahead))):
            return Sorted(last[0], others, new_ahead, [])
        times = (entry.event.time for entry in unseen)
        present = max(self._waiting)[0] if keeps_coming else clock.present(times, newest and newest[0], now)
        believed = [entry for entry in unseen if present and entry.event.time <= present]
        self._waiting -= set(map(_of, believed))
        return Sorted(present, believed, [entry for entry in new_ahead if _of(entry) in self._waiting], [])

    def _notice_a_step(self, now: int, uptime_s: int) -> None:
        if abs(now - uptime_s - self._clock_offset_s) > MINUTE:
            self._is_clock_suspect = True
            self._waiting = set()  # the clock may now agree with them
        self._clock_offset_s = now - uptime_s


def _bears_out(now: int, unseen: Sequence[Entry], newest: Reading, waiting: set[Reading]) -> bool:
    """Tell whether a new reading agrees with the board's clock, so that it was the newest that was misdated."""
    on_time = [each for each in _valid(unseen) if clock.is_on_time(each[0]) and each not in waiting]
    ahead = [entry for entry in unseen if entry.event.time > now + CLOCK_SLACK_S]
    if newest[0] <= now + CLOCK_SLACK_S and _runs_on(newest, ahead):
        return False  # the clock was set back by minutes, and the one that fits it is backfill
    # Readings from long before the newest may be unseen only because the clock is slow by days.
    return bool(on_time) and (newest[0] - now < _SURELY_SEEN_S or not _runs_on(max(on_time), ahead))


def _valid(entries: Sequence[Entry]) -> list[Reading]:
    return [_of(entry) for entry in entries if not reading_fault(entry.event.value)]


def _of(entry: Entry) -> Reading:
    return entry.event.time, entry.event.value


def _runs_on(last: Reading, ahead: Sequence[Entry]) -> bool:
    """Tell whether the readings ahead go on from the last one, as they do when the clock is slow."""
    time, mg_dl = min(map(_of, ahead), default=last)
    minutes = (time - last[0]) / MINUTE
    return 0 < minutes <= 20 and abs(mg_dl - last[1]) <= _FASTEST_MG_DL_PER_MIN * min(minutes, 10)
