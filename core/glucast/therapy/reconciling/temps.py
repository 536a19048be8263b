"""From records of temp basals to the rates that the pump ran."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence

from glucast.events import MINUTE, Cause, Event
from glucast.therapy.reconciling.records import CLOCKS_DIFFER_S, Doubt, Record, Role, end_of, time_of

Schedule = Callable[[int, int], Sequence[Event]]  # gives the basal that stands at a start, and each change up to an end

_LONGEST_PERCENT_TEMP_S = 3 * 24 * 60 * MINUTE  # no pump allows more
_RATE_STEP_U_PER_H = 0.051  # a pump rounds the rate that it is asked for
_ENDS_DIFFER_S = 5 * MINUTE


def temps(records: Iterable[Record], schedule: Schedule, doubts: list[Doubt]) -> list[Record]:
    """Give one temp for each second in which any began, in U/h and in time order."""
    by_time: dict[int, list[Record]] = {}
    for record in records:
        by_time.setdefault(record.event.time, []).append(record)
    starts = sorted(by_time)
    resolved = []
    for position, start in enumerate(starts):
        rivals = by_time[start]
        best = rivals[0] if len(rivals) == 1 else max(rivals, key=_rank)
        if best.role is not Role.PERCENT:
            resolved.append(best)
            continue
        end = min(end_of(best.event), start + _LONGEST_PERCENT_TEMP_S)
        replaced_at = min([end, *starts[position + 1 : position + 2]])
        pieces = list(_in_each_slot(best, end, schedule(start, replaced_at - 1)))
        rates = [rival for rival in rivals if rival.role is not Role.PERCENT and rival.event.duration_min]
        if not pieces and not rates:
            doubts.append(Doubt.about(best, Cause.UNREAD_TREATMENT, "a percent temp basal has no basal schedule"))
        # With no rate known, it still ends the temp before it.
        resolved += pieces or rates[:1] or [best.changed(value=0, duration_min=0)]
    return resolved


def _rank(record: Record) -> tuple[object, ...]:
    """A loop cancels one temp and sets the next within a second."""
    event = record.event
    return (bool(event.duration_min), -record.channel, record.role is Role.PERCENT, event.duration_min, event.value)


def _in_each_slot(temp: Record, end: int, slots: Sequence[Event]) -> Iterator[Record]:
    if not temp.event.value:
        yield temp
        return
    for slot, until in zip(slots, [*(slot.time for slot in slots[1:]), end]):
        start = max(slot.time, temp.event.time)
        rate = min(slot.value * temp.event.value / 100, 1000)
        yield temp.changed(time=start, value=rate, duration_min=max(until - start, 0) / MINUTE)


def unexplained(states: Iterable[Record], known: Sequence[Record], doubts: list[Doubt]) -> list[Record]:
    """Give the temps that the pump was seen running, or not running, against what the records say of that time."""
    starts = [time_of(temp) for temp in known]
    found = []
    for state in states:
        time = state.event.time
        first = bisect_right(starts, time - CLOCKS_DIFFER_S) - 1
        around = known[max(first, 0) : bisect_right(starts, time + CLOCKS_DIFFER_S)]
        is_idle_before_any = first < 0 and not state.event.duration_min
        if not is_idle_before_any and not any(_explains(temp, state.event) for temp in around):
            doubts.append(Doubt.about(state, Cause.STALE_PUMP, "the pump's history lacks its newest temp basal"))
            found.append(state)
    return found


def _explains(temp: Record, state: Event) -> bool:
    if not state.duration_min:
        return end_of(temp.event) <= state.time + _ENDS_DIFFER_S
    is_same_rate = abs(temp.event.value - state.value) <= _RATE_STEP_U_PER_H
    return is_same_rate and abs(end_of(temp.event) - end_of(state)) <= _ENDS_DIFFER_S
