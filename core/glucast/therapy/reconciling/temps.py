"""From records of temp basals to the rates that the pump ran.

Of the temps of one second, one with a duration beats a cancel, and then the more trusted channel wins. A temp that the
pump was seen running must be in its history, with the same rate and end. If it is not, the doubt is `stale_pump`.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence

from glucast.events import DAY, MINUTE, Cause, Event
from glucast.therapy.reconciling.records import CLOCKS_DIFFER_S, Doubt, Record, Role, end_of, time_of

Schedule = Callable[[int, int], Sequence[Event]]  # gives the basal that stands at a start, and each change up to an end

_LONGEST_PERCENT_TEMP_S = 3 * DAY  # no pump allows more
_HIGHEST_RATE_U_PER_H = 1000  # absurd as it is; a wild percent must still give a rate that fits an event
_RATE_STEP_U_PER_H = 0.051  # a pump rounds the rate that it is asked for
_ENDS_DIFFER_S = 5 * MINUTE  # a status and the history may differ by this much on when a temp ends


def resolve_temps(records: Iterable[Record], schedule: Schedule, doubts: list[Doubt]) -> list[Record]:
    """Give one temp for each second in which any began, in U/h and in time order.

    A percent temp becomes one temp for each rate of the schedule that it spans. If there is no schedule, a doubt is
    added to `doubts`.
    """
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
        is_last = position + 1 == len(starts)
        replaced_at = end if is_last else min(end, starts[position + 1])
        pieces = list(_percent_as_rates(best, end, schedule(start, replaced_at - 1)))
        if pieces:
            resolved += pieces
        else:
            resolved.append(_without_schedule(best, rivals, doubts))
    return resolved


def _rank(record: Record) -> tuple[object, ...]:
    """Order the temps of one second, best last. A loop cancels one temp and sets the next within a second."""
    event = record.event
    return (bool(event.duration_min), -record.channel, record.role is Role.PERCENT, event.duration_min, event.value)


def _percent_as_rates(temp: Record, end: int, basals: Sequence[Event]) -> Iterator[Record]:
    """Yield a percent temp in U/h, with one piece for each scheduled basal. Zero percent needs no schedule."""
    if not temp.event.value:
        yield temp
        return
    piece_ends = [basal.time for basal in basals[1:]] + [end]
    for basal, piece_end in zip(basals, piece_ends):
        start = max(basal.time, temp.event.time)
        rate = min(basal.value * temp.event.value / 100, _HIGHEST_RATE_U_PER_H)
        yield temp.changed(time=start, value=rate, duration_min=max(piece_end - start, 0) / MINUTE)


def _without_schedule(percent_temp: Record, rivals: Iterable[Record], doubts: list[Doubt]) -> Record:
    """Give what stands for a percent temp that has no schedule: another source's rate for it, or else a cancel."""
    for rival in rivals:
        if rival.role is not Role.PERCENT and rival.event.duration_min:
            return rival
    doubts.append(Doubt.about(percent_temp, Cause.UNREAD_TREATMENT, "a percent temp basal has no basal schedule"))
    return percent_temp.changed(value=0, duration_min=0)  # whatever its rate, it ended the temp before it


def find_unexplained_temps(states: Iterable[Record], temps: Sequence[Record], doubts: list[Doubt]) -> list[Record]:
    """Give the states of the pump that go against its history, and add a doubt for each to `doubts`.

    Args:
        states: The temps that the pump was seen running. One of no duration says that it ran none.
        temps: The resolved temps of its history, in time order.
        doubts: The list to add to.
    """
    starts = list(map(time_of, temps))
    unexplained = []
    for state in states:
        time = state.event.time
        last_before = bisect_right(starts, time - CLOCKS_DIFFER_S) - 1
        candidates = temps[max(last_before, 0) : bisect_right(starts, time + CLOCKS_DIFFER_S)]
        is_idle_before_any = last_before < 0 and not state.event.duration_min
        if not is_idle_before_any and not any(_explains(temp.event, state.event) for temp in candidates):
            doubts.append(Doubt.about(state, Cause.STALE_PUMP, "the pump's history lacks its newest temp basal"))
            unexplained.append(state)
    return unexplained


def _explains(temp: Event, state: Event) -> bool:
    if not state.duration_min:
        return end_of(temp) <= state.time + _ENDS_DIFFER_S
    is_same_rate = abs(temp.value - state.value) <= _RATE_STEP_U_PER_H
    return is_same_rate and abs(end_of(temp) - end_of(state)) <= _ENDS_DIFFER_S
