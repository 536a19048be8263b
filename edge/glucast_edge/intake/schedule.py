"""The basal schedule and the insulin curve as events, for the hours in which a pump is known to be in use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.formats.store_format import Entry
from glucast.readers.loops.pump_settings import Therapy
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import fact_of
from glucast_edge.intake.filing.look import Look
from glucast_edge.intake.standing import Standing, withdrawal
from glucast_edge.session import SERIAL

_PLANNED_S = 6 * HOUR  # ahead of the newest reading, for readings that come from another source
_REVISED_S = 12 * HOUR  # longer than any dose acts
_STEP_S = 15 * MINUTE  # the events reach an hour ahead or more, so they need not grow at every loop


class ScheduleFeed:
    def __init__(self, standing: Standing) -> None:
        self._standing = standing
        self._made_from: object = None
        self._therapy = Therapy()
        self._given_until = 0  # in this run

    def changes(
        self, source: str, therapy: Therapy, row_times: Iterable[int], pump_seen: int | None, since: int, look: Look
    ) -> Iterator[Entry]:
        """Give the settings to withdraw and to add. `row_times` are those of the pump's records.

        A schedule alone is no sign of a pump, so it is given only near those records.
        """
        times = [time for time in row_times if time <= look.now + CLOCK_SLACK_S]
        if not times and pump_seen is None:
            return
        last_row = max(times, default=0)
        in_use_until = pump_seen + HOUR if pump_seen and pump_seen >= last_row else last_row + DAY
        end = min(look.present + _PLANNED_S, in_use_until)
        inputs = (therapy, look.present // _STEP_S, end // _STEP_S)
        if inputs == self._made_from:
            return
        self._made_from = inputs
        start = max(since, min(times, default=look.present) - _REVISED_S)
        # A switch that has been deleted is dated only in the therapy before this one.
        changes = (each.first_change_after(look.present - _REVISED_S) for each in (self._therapy, therapy))
        revised_from = min([look.present, *filter(None, changes)])
        self._therapy = therapy
        # The hours in which no settings were given are filled in, but not from a schedule that has changed since.
        given_until = look.present if self.has_changed(therapy, look.present) else self._given_until
        self._given_until = end
        for kind in (Kind.BASAL, Kind.INSULIN_CURVE):
            known = self._known(kind)
            span = _open_span(therapy, kind, known, given_until, revised_from, end) if known else (start, end)
            dropped, added = _setting_changes(therapy, kind, known, *span)
            yield from (withdrawal(source, event) for event in dropped)
            yield from (Entry(source, event) for event in added)

    def has_changed(self, therapy: Therapy, present: int) -> bool:
        """Tell whether the basal rate that stands came from another schedule, or from the same one in another zone."""
        was = _standing_at(self._known(Kind.BASAL), present)
        now = was and _standing_at(therapy.basal(was.time, was.time), was.time)
        return bool(was and now and (was.value, was.utc_offset_min) != (now.value, now.utc_offset_min))

    def _known(self, kind: Kind) -> list[Event]:
        """A device's settings are its own to withdraw."""
        given = (entry.event for entry in self._standing.of(kind) if not entry.source.startswith(SERIAL))
        return sorted(given, key=lambda event: event.time)


def _open_span(
    therapy: Therapy, kind: Kind, known: Sequence[Event], given_until: int, revised_from: int, end: int
) -> tuple[int, int]:
    """Give the span whose settings may change: from the first step that was never given, or else from `revised_from`.

    A dated profile holds from its date, and one that is edited in place from the present.
    """
    last = min(revised_from, max(known[-1].time, given_until))
    steps = (event.time for event in therapy.events(last, revised_from) if event.kind is kind)
    return next((time for time in steps if time > last), revised_from), max(end, known[-1].time)


def _setting_changes(
    therapy: Therapy, kind: Kind, known: Sequence[Event], start: int, end: int
) -> tuple[list[Event], list[Event]]:
    """Give the settings of one kind to withdraw from a span, and those to add. `known` are in time order."""
    if end < start:
        return [], []
    wanted = [event for event in therapy.events(start, end) if event.kind is kind]
    planned = {fact_of(event): event for event in wanted if event.time > start}
    was = _standing_at(known, start)
    due = _standing_at(wanted, start)
    if due and (was is None or due.time == start or fact_of(was)[2:] != fact_of(due)[2:]):
        due = replace(due, time=start)
        planned = {fact_of(due): due, **planned}
        start -= 1
    facts = set(map(fact_of, known))
    dropped = [event for event in known if event.time > start and fact_of(event) not in planned]
    return dropped, [event for fact, event in planned.items() if fact not in facts]


def _standing_at(settings: Sequence[Event], time: int) -> Event | None:
    return next((event for event in reversed(settings) if event.time <= time), None)


def between(settings: Sequence[Event], start: int, end: int) -> list[Event]:
    """Give the setting that stands at `start`, and every change up to `end`."""
    first = _standing_at(settings, start)
    return [first, *(event for event in settings if start < event.time <= end)] if first else []
