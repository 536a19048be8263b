"""Which of the polled readings to believe. Either they or the board's clock may be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import HOUR, MINUTE
from glucast.formats.store_format import LogEntry
from glucast.state.history import BACKFILL_S, CLOCK_SLACK_S, FRESH_READING_S, reading_fault
from glucast_edge import clock

_FASTEST_MG_DL_PER_MIN = 6  # within one sensor's run; a greater step is another sensor's, or another day's
_FASTEST_FOR_MIN = 10  # a longer gap allows no greater step
_LONGEST_GAP_IN_RUN_MIN = 20
_SURELY_SEEN_S = 12 * HOUR  # before the newest reading: an unseen reading from this span is really new


class TimedGlucose(NamedTuple):
    """A reading, by what tells it from others: its time in seconds since 1970, and its value."""

    time: int
    mg_dl: float


class JudgedReadings(NamedTuple):
    """What `ReadingFilter` has made of some new readings.

    Attributes:
        present: The time of the newest reading that can be believed, new or not, if there is one.
        believed: The readings to feed.
        waiting: Those that have just begun to wait, as they lie ahead of the clock.
        misdated: Those that lie ahead of a clock that a new reading has confirmed.
    """

    present: int | None
    believed: list[LogEntry]
    waiting: list[LogEntry]
    misdated: list[LogEntry]


class _Present(NamedTuple):
    time: int
    found_at_uptime_s: int


class ReadingFilter:
    """Holds back a reading that is first seen ahead of the clock, even once the clock reaches its time.

    If a true reading then comes, it was misdated. If none does, and the readings ahead continue the true ones or
    keep coming, then it is the clock that is slow, and they are followed.
    """

    def __init__(self) -> None:
        self._waiting: set[TimedGlucose] = set()
        self._clock_offset_s = clock.now() - clock.uptime().seconds  # it changes only when the clock is set
        self._is_clock_suspect = False  # it was set or found slow, and no reading has confirmed it since
        self._present: _Present | None = None

    def judge(self, unseen: Sequence[LogEntry], newest: TimedGlucose | None, is_current: bool) -> JudgedReadings:
        """Decide which readings to believe.

        Args:
            unseen: All the readings at the sources that the forecaster has not been given, also those that wait.
            newest: The newest reading that it has taken.
            is_current: Whether the forecast from that one is current, which speaks for the clock.
        """
        now = clock.now()
        uptime_s = clock.uptime().seconds
        self._notice_clock_step(now, uptime_s)
        slack_s = MINUTE if self._is_clock_suspect else CLOCK_SLACK_S
        if newest is None or newest.time <= now + slack_s:
            judged = self._judge_by(now, unseen, newest, trust_clock=is_current and not self._is_clock_suspect)
        elif _confirms_clock(now, unseen, newest, self._waiting):
            judged = self._judge_by(now, unseen, newest=None, trust_clock=True)
        else:
            # The board's clock is slow, so the time goes by the newest reading and the uptime since.
            elapsed_s = uptime_s - self._present.found_at_uptime_s if self._present else 0
            judged = self._judge_by(newest.time + elapsed_s, unseen, newest, trust_clock=False)
        if judged.present is not None:
            if judged.present > now + CLOCK_SLACK_S:
                self._is_clock_suspect = True
            if self._present is None or judged.present != self._present.time:
                self._present = _Present(judged.present, uptime_s)
        return judged

    def _judge_by(
        self, now: int, unseen: Sequence[LogEntry], newest: TimedGlucose | None, trust_clock: bool
    ) -> JudgedReadings:
        """Judge the readings, given the best estimate of the time."""
        waited = {reading for reading in self._waiting if reading.time > now - BACKFILL_S}
        ahead = [entry for entry in unseen if entry.event.time > now + CLOCK_SLACK_S or _glucose(entry) in waited]
        newly_ahead = [entry for entry in ahead if _glucose(entry) not in waited]
        self._waiting = waited | set(map(_glucose, ahead))
        not_ahead = [entry for entry in unseen if _glucose(entry) not in self._waiting]
        keeps_coming = bool(waited) and max(self._waiting) > max(waited)
        candidates = _valid(not_ahead)
        if newest is not None:
            candidates.append(newest)
        last = max(candidates, default=None)

        if last is not None:
            is_new_and_fresh = last != newest and now - last.time <= FRESH_READING_S
            if is_new_and_fresh and (trust_clock or waited or not _continues(last, ahead)):
                # A true reading has come, so those ahead are misdated.
                self._waiting -= set(map(_glucose, ahead))
                self._is_clock_suspect = False
                return JudgedReadings(last.time, believed=not_ahead, waiting=[], misdated=ahead)
            if ahead and (trust_clock or not (keeps_coming or _continues(last, newly_ahead))):
                # Nothing shows yet which is wrong.
                return JudgedReadings(last.time, believed=not_ahead, waiting=newly_ahead, misdated=[])

        # Either nothing is ahead, or it is the clock that is slow.
        present: int | None
        if keeps_coming:
            present = max(self._waiting).time
        else:
            times = (entry.event.time for entry in unseen)
            present = clock.newest_believable(times, newest.time if newest else None, now)
        believed = [entry for entry in unseen if present and entry.event.time <= present]
        self._waiting -= set(map(_glucose, believed))
        waiting = [entry for entry in newly_ahead if _glucose(entry) in self._waiting]
        return JudgedReadings(present, believed, waiting, misdated=[])

    def _notice_clock_step(self, now: int, uptime_s: int) -> None:
        offset_s = now - uptime_s
        if abs(offset_s - self._clock_offset_s) > MINUTE:
            self._is_clock_suspect = True
            self._waiting = set()  # the clock may now agree with them
        self._clock_offset_s = offset_s


def _confirms_clock(now: int, unseen: Sequence[LogEntry], newest: TimedGlucose, waiting: set[TimedGlucose]) -> bool:
    """Tell whether a new reading agrees with the board's clock, so that it was the newest that was misdated."""
    on_time = [reading for reading in _valid(unseen) if clock.is_on_time(reading.time) and reading not in waiting]
    if not on_time:
        return False
    ahead = [entry for entry in unseen if entry.event.time > now + CLOCK_SLACK_S]
    if newest.time <= now + CLOCK_SLACK_S and _continues(newest, ahead):
        return False  # the clock was set back by minutes, and the one that fits it is backfill
    # Readings from long before the newest may be unseen only because the clock is slow by days.
    return newest.time - now < _SURELY_SEEN_S or not _continues(max(on_time), ahead)


def _continues(last: TimedGlucose, ahead: Sequence[LogEntry]) -> bool:
    """Tell whether the readings ahead go on from the last one, as they do when the clock is slow."""
    if not ahead:
        return False
    first = min(map(_glucose, ahead))
    gap_min = (first.time - last.time) / MINUTE
    largest_step_mg_dl = _FASTEST_MG_DL_PER_MIN * min(gap_min, _FASTEST_FOR_MIN)
    return 0 < gap_min <= _LONGEST_GAP_IN_RUN_MIN and abs(first.mg_dl - last.mg_dl) <= largest_step_mg_dl


def _valid(entries: Sequence[LogEntry]) -> list[TimedGlucose]:
    return [_glucose(entry) for entry in entries if not reading_fault(entry.event.value)]


def _glucose(entry: LogEntry) -> TimedGlucose:
    return TimedGlucose(entry.event.time, entry.event.value)
