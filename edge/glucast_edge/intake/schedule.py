"""The basal schedule and the insulin curve as events, for the hours in which a pump is known to be in use.

Each step of the schedule is an event, here called a setting. Settings are given some hours ahead, and are withdrawn
again if the schedule changes first.

A profile or a switch with a date holds from that date, even if it is uploaded up to 12 hours late. A profile that is
edited in place holds from when the edit is first seen.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.formats.store_format import LogEntry
from glucast.readers.loops.pump_settings import Therapy
from glucast.therapy.reconciling.records import fact_of
from glucast_edge.intake.active_events import ActiveEvents, make_withdrawal
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.session import is_from_device

_PLANNED_S = 6 * HOUR  # ahead of the newest reading, for readings that come from another source
_REVISED_S = 12 * HOUR  # longer than any dose acts
_EXTEND_EVERY_S = 15 * MINUTE  # the events reach an hour ahead or more, so they need not grow at every loop


class ScheduleFeed:
    """Keeps the settings among the active events equal to a source's schedule."""

    def __init__(self, active: ActiveEvents) -> None:
        self._active = active
        self._last_inputs: object = None
        self._last_therapy = Therapy()
        self._given_until = 0  # in this run

    def diff(
        self,
        source: str,
        therapy: Therapy,
        row_times: Sequence[int],
        pump_seen: int | None,
        since: int,
        context: PollContext,
    ) -> Iterator[LogEntry]:
        """Yield the settings to withdraw and to add. A schedule is no sign of a pump, so they stay near its rows.

        Args:
            source: The name of the source whose schedule counts.
            therapy: That schedule, with the insulin curve.
            row_times: The times of the records that show a pump in use, in order.
            pump_seen: The time up to which the pump's history is known to be complete, if any.
            since: The start of the followed span. The first settings start no earlier.
            context: The circumstances of the poll.
        """
        present = context.present
        if not row_times and pump_seen is None:
            return
        last_row = row_times[-1] if row_times else 0
        in_use_until = pump_seen + HOUR if pump_seen and pump_seen >= last_row else last_row + DAY
        end = min(present + _PLANNED_S, in_use_until)
        inputs = (therapy, present // _EXTEND_EVERY_S, end // _EXTEND_EVERY_S)
        if inputs == self._last_inputs:
            return
        self._last_inputs = inputs
        first_start = max(since, min(row_times, default=present) - _REVISED_S)
        revised_from = self._find_revision_start(therapy, present)
        # The hours in which no settings were given are filled in, but not from a schedule that has changed since.
        given_until = present if self.has_changed(therapy, present) else self._given_until
        self._last_therapy = therapy
        self._given_until = end
        for kind in (Kind.BASAL, Kind.INSULIN_CURVE):
            known = self._known_settings(kind)
            if known:
                last_given = known[-1].time
                start = _find_first_open_step(therapy, kind, max(last_given, given_until), revised_from)
                dropped, added = _diff_settings(therapy, kind, known, start, max(end, last_given))
            else:
                dropped, added = _diff_settings(therapy, kind, known, first_start, end)
            yield from (make_withdrawal(source, event) for event in dropped)
            yield from (LogEntry(source, event) for event in added)

    def has_changed(self, therapy: Therapy, present: int) -> bool:
        """Tell whether the basal rate in force came from another schedule, or from the same one in another zone."""
        given = _in_force_at(self._known_settings(Kind.BASAL), present)
        if given is None:
            return False
        due = _in_force_at(therapy.basal(given.time, given.time), given.time)
        return due is not None and (given.value != due.value or given.utc_offset_min != due.utc_offset_min)

    def _find_revision_start(self, therapy: Therapy, present: int) -> int:
        """A dated profile holds from its date, and one that is edited in place from the present."""
        start = present
        for version in (self._last_therapy, therapy):  # a switch that has been deleted is dated only in the last one
            change = version.first_change_after(present - _REVISED_S)
            if change:
                start = min(start, change)
        return start

    def _known_settings(self, kind: Kind) -> list[Event]:
        """Give the active settings in order of time, but not a device's, which are its own to withdraw."""
        given = (entry.event for entry in self._active.of(kind) if not is_from_device(entry))
        return sorted(given, key=lambda event: event.time)


def settings_between(settings: Sequence[Event], start: int, end: int) -> list[Event]:
    """From settings in order of time, give the one in force at `start` and every change up to `end`."""
    first = _in_force_at(settings, start)
    if first is None:
        return []
    changes = [event for event in settings if start < event.time <= end]
    return [first, *changes]


def _find_first_open_step(therapy: Therapy, kind: Kind, given_until: int, revised_from: int) -> int:
    """Give the time from which settings may change: that of the first step never given, or else `revised_from`."""
    last = min(revised_from, given_until)
    steps = (event.time for event in _scheduled(therapy, kind, last, revised_from))
    return next((time for time in steps if time > last), revised_from)


def _diff_settings(
    therapy: Therapy, kind: Kind, known: Sequence[Event], start: int, end: int
) -> tuple[list[Event], list[Event]]:
    """Give the settings of one kind to withdraw from a span, and those to add. `known` are in order of time."""
    if end < start:
        return [], []
    scheduled = _scheduled(therapy, kind, start, end)
    wanted = [event for event in scheduled if event.time > start]
    open_from = start + 1
    given = _in_force_at(known, start)
    due = _in_force_at(scheduled, start)
    if due and (given is None or due.time == start or not _sets_the_same(given, due)):
        wanted.insert(0, replace(due, time=start))
        open_from = start
    wanted_by_fact = {fact_of(event): event for event in wanted}
    known_facts = set(map(fact_of, known))
    dropped = [event for event in known if event.time >= open_from and fact_of(event) not in wanted_by_fact]
    added = [event for fact, event in wanted_by_fact.items() if fact not in known_facts]
    return dropped, added


def _scheduled(therapy: Therapy, kind: Kind, start: int, end: int) -> list[Event]:
    return therapy.basal(start, end) if kind is Kind.BASAL else therapy.curves(start, end)


def _sets_the_same(first: Event, second: Event) -> bool:
    return first.value == second.value and first.duration_min == second.duration_min


def _in_force_at(settings: Sequence[Event], time: int) -> Event | None:
    return next((event for event in reversed(settings) if event.time <= time), None)
