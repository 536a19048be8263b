"""From all that a polled source holds to what has changed: new events, and withdrawals of edited or deleted ones."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from itertools import filterfalse
from typing import Callable

from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.history import BACKFILL_S, CLOCK_SLACK_S, FRESH_READING_S
from glucast.trace import in_arrival_order
from glucast_edge import clock
from glucast_edge.sources import FOLLOWED_S, Holdings, Schedule

_CORRECTED_S = 12 * HOUR  # longer than any dose acts, and well inside the day that oref0's files hold
_AHEAD_S = FRESH_READING_S + CLOCK_SLACK_S
_LONGEST_WITHOUT_SENSOR_S = 30 * DAY  # readings that are older than this are a recording, or the clock is wrong
_PLANNED_S = 6 * HOUR  # of the basal schedule, for readings that come from another source
_MOST_DELETED_AT_ONCE = 3  # if no treatment at all is left; more is a fault of the source
_PUMP = (Kind.BOLUS, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME)
_SETTINGS = (Kind.BASAL, Kind.INSULIN_CURVE)
_NEVER_MISSED = (Kind.GLUCOSE, Kind.FINGER_STICK, Kind.PUMP_SEEN, *_SETTINGS)

_Fact = tuple[int, Kind, float, float]


class Mirror:
    """`recall(since)` gives the events that this source has given before, so that a restart repeats none."""

    def __init__(self, recall: Callable[[int], Iterable[Event]]) -> None:
        self._recall = recall
        self._known: dict[_Fact, Event] = {}
        self._since = sys.maxsize
        self._pump_read: float | None = None
        self._present = 0  # the time of the newest reading that can be believed

    def news(self, holdings: Holdings, newest_reading: int | None) -> tuple[tuple[Event, ...], str | None]:
        """The events to take, in order, and what is wrong with the dates."""
        present = clock.present((event.time for event in holdings.events if event.is_reading), newest_reading)
        self._present = present or clock.present((event.time for event in holdings.events), None) or clock.now()
        if newest_reading is not None and newest_reading > self._present + BACKFILL_S:
            newest_reading = None  # it was misdated
        self._look_back(self._present - FOLLOWED_S)
        held = {_fact(event): event for event in holdings.events if event.time >= self._since}
        changes = self._remembered(self._treatments(held, holdings) + self._readings(held, newest_reading))
        if holdings.schedule:
            for kind in _SETTINGS:
                changes += self._remembered(self._settings(holdings.schedule, kind))
        return in_arrival_order(self._dated(event, newest_reading) for event in changes), self._problem(held.values())

    @property
    def _latest(self) -> int:
        """A treatment that is dated later than this has not happened yet."""
        now = clock.now()
        return (now if 0 < now - self._present < _LONGEST_WITHOUT_SENSOR_S else self._present) + _AHEAD_S

    def _look_back(self, since: int) -> None:
        if since < self._since - HOUR:
            self._known = {}
            self._remembered(list(self._recall(since)))
            self._since = since
        elif since > self._since:
            self._known = {fact: event for fact, event in self._known.items() if event.time >= since}
            self._since = since

    def _remembered(self, changes: list[Event]) -> list[Event]:
        for event in changes:
            self._known.pop(_fact(event), None)
            if not event.withdrawn:
                self._known[_fact(event)] = event
        return changes

    def _readings(self, held: dict[_Fact, Event], newest_reading: int | None) -> list[Event]:
        """One that is dated ahead waits, as the clock may be wrong, until a new reading bears the clock out."""
        fresh = [event for fact, event in held.items() if event.is_reading and fact not in self._known]
        if self._present != newest_reading and abs(clock.now() - self._present) <= FRESH_READING_S:
            return fresh
        return [reading for reading in fresh if reading.time <= self._present]

    def _treatments(self, held: dict[_Fact, Event], holdings: Holdings) -> list[Event]:
        offered = [event for event in held.values() if not event.is_reading]
        fresh = [event for event in offered if _fact(event) not in self._known]
        gone = [event for fact, event in self._known.items() if fact not in held and event.kind not in _NEVER_MISSED]
        pump_ends, latest = self._newest(offered, _PUMP), self._latest
        if holdings.is_pump_log:
            # When the rig's zone changes, oref0 gives the pump's old rows new instants. The first dating stands.
            first = {_on_pump_clock(event): event for event in gone if event.time <= latest}
            redated = {event: first[fact] for event in fresh if (fact := _on_pump_clock(event)) in first}
            fresh = [event for event in fresh if event not in redated]
            gone = list(filterfalse(set(redated.values()).__contains__, gone))
            pump_ends = self._newest((redated.get(event, event) for event in offered), _PUMP)
            if self._newest(gone, _PUMP) > pump_ends:  # an old copy corrects nothing, and vouches for nothing
                newer = {(event.time, event.kind) for event in gone}
                return [event for event in fresh if (event.time, event.kind) not in newer]
        replaced = {(event.time, event.kind) for event in fresh}
        complete_from = min(max(holdings.complete_from, self._present - _CORRECTED_S), latest)
        gone = [event for event in gone if event.time > complete_from or (event.time, event.kind) in replaced]
        if not offered and len(gone) > _MOST_DELETED_AT_ONCE:
            return []
        return _withdrawn(gone) + fresh + self._pump_seen(holdings.pump_read, pump_ends)

    def _pump_seen(self, read: float | None, pump_ends: float) -> list[Event]:
        if read is None or read == self._pump_read:
            return []
        self._pump_read, now = read, clock.now()
        if not now - DAY <= self._present <= now + CLOCK_SLACK_S and abs(read - now) < abs(read - self._present):
            read += self._present - now  # a file is dated by this board's clock, which the readings do not share
        seen = round(max(min(read, max(self._present, now)), pump_ends))
        is_news = seen > max(self._newest(self._known.values(), (Kind.PUMP_SEEN,)) + MINUTE, self._since)
        return [Event(seen, Kind.PUMP_SEEN)] if is_news else []

    def _settings(self, schedule: Schedule, kind: Kind) -> list[Event]:
        """A new profile holds from now on, and the past keeps its own. A schedule alone is no sign of a pump."""
        pump_seen = self._newest(self._known.values(), (Kind.PUMP_SEEN,))
        last_sign = max(pump_seen, self._newest(self._known.values(), _PUMP))
        end = min(self._present + _PLANNED_S, last_sign + (HOUR if last_sign == pump_seen else DAY))
        known = sorted((event for event in self._known.values() if event.kind is kind), key=lambda event: event.time)
        if known:  # go on from the first step that is not known yet, or from now
            last = min(self._present, known[-1].time)
            steps = (event.time for event in schedule.events(last, self._present) if event.kind is kind)
            start = next((time for time in steps if time > last), self._present)
        else:
            records = (event.time for event in self._known.values() if event.kind in _PUMP)
            start = max(self._since, min(records, default=self._present) - _CORRECTED_S)
        if end < start:
            return []
        wanted = [event for event in schedule.events(start, int(end)) if event.kind is kind]
        planned = {_fact(event): event for event in wanted if event.time > start}
        was, due = (_standing(events, start) for events in (known, wanted))
        if due and (was is None or due.time == start or _fact(was)[2:] != _fact(due)[2:]):
            due = replace(due, time=start)
            planned = {_fact(due): due, **planned}
            start -= 1
        dropped = [event for event in known if event.time > start and _fact(event) not in planned]
        return _withdrawn(dropped) + [event for fact, event in planned.items() if fact not in self._known]

    def _newest(self, events: Iterable[Event], kinds: tuple[Kind, ...]) -> float:
        latest = self._latest
        return max((event.time for event in events if event.kind in kinds and event.time <= latest), default=-math.inf)

    def _dated(self, event: Event, newest_reading: int | None) -> Event:
        """`known_at` goes by the readings, not by the clock: it says which forecast was the first to know."""
        if newest_reading is not None and event.time <= newest_reading:
            return replace(event, known_at=newest_reading + 1)
        if event.time > (self._present if event.is_reading else self._latest):
            return replace(event, known_at=max(self._present, (newest_reading or 0) + 1))
        return event

    def _problem(self, held: Iterable[Event]) -> str | None:
        latest = self._latest
        ahead = {event.is_reading for event in held if event.time > (self._present if event.is_reading else latest)}
        problems = {
            True: "a reading is dated ahead, and is not used",
            False: "a treatment is dated ahead, and counts only from then",
        }
        return "; ".join([*(problems[kind] for kind in sorted(ahead)), "check the clocks"]) if ahead else None


def _fact(event: Event) -> _Fact:
    return event.time, event.kind, event.value, event.duration_min


def _withdrawn(events: list[Event]) -> list[Event]:
    return [replace(event, withdrawn=True, known_at=None) for event in events]


def _on_pump_clock(event: Event) -> _Fact:
    return event.time + event.utc_offset_min * MINUTE, event.kind, event.value, event.duration_min


def _standing(settings: list[Event], time: float) -> Event | None:
    return next((event for event in reversed(settings) if event.time <= time), None)
