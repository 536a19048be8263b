"""The basal schedule and the insulin curve as events, for the hours in which a pump is known to be in use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from glucast.events import HOUR, Event, Kind
from glucast.readers.therapy import Therapy
from glucast.therapy.records import fact_of

SETTINGS = (Kind.BASAL, Kind.INSULIN_CURVE)
PLANNED_S = 6 * HOUR  # ahead of the newest reading, for readings that come from another source
REVISED_S = 12 * HOUR  # longer than any dose acts


def setting_changes(
    therapy: Therapy, kind: Kind, known: Sequence[Event], present: int, span: tuple[int, int]
) -> tuple[list[Event], list[Event]]:
    """Give the settings of one kind to withdraw, and those to add.

    `known` are those that stand, in time order. `span` is the time for which there are signs of a pump. A dated profile
    or switch holds from its date. One that is edited in place holds from the present, and the past keeps its own.
    """
    start, end = span
    if known:
        end = max(end, known[-1].time)
        last = min(present, known[-1].time)
        steps = (event.time for event in therapy.events(last, present) if event.kind is kind)
        start = next((time for time in steps if time > last), present)
        start = min(start, therapy.first_change_after(present - REVISED_S) or start)
    if end < start:
        return [], []
    wanted = [event for event in therapy.events(start, end) if event.kind is kind]
    planned = {fact_of(event): event for event in wanted if event.time > start}
    was = standing_at(known, start)
    due = standing_at(wanted, start)
    if due and (was is None or due.time == start or fact_of(was)[2:] != fact_of(due)[2:]):
        due = replace(due, time=start)
        planned = {fact_of(due): due, **planned}
        start -= 1
    facts = set(map(fact_of, known))
    dropped = [event for event in known if event.time > start and fact_of(event) not in planned]
    return dropped, [event for fact, event in planned.items() if fact not in facts]


def has_changed(therapy: Therapy, known: Sequence[Event], present: int) -> bool:
    """Tell whether the basal rate that stands came from another schedule, or from the same one in another zone."""
    was = standing_at(known, present)
    now = was and standing_at(therapy.basal(was.time, was.time), was.time)
    return bool(was and now and (was.value, was.utc_offset_min) != (now.value, now.utc_offset_min))


def standing_at(settings: Sequence[Event], time: int) -> Event | None:
    return next((event for event in reversed(settings) if event.time <= time), None)


def between(settings: Sequence[Event], start: int, end: int) -> list[Event]:
    """Give the setting that stands at `start`, and every change up to `end`."""
    first = standing_at(settings, start)
    return [first, *(event for event in settings if start < event.time <= end)] if first else []
