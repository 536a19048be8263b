"""oref0's uploads to a site are copies of the pump's log, which outranks them."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

from glucast.events import DAY, HOUR, MINUTE, Cause, Event, Kind
from glucast.therapy.reconciling.records import (
    DOSE_KINDS,
    PUMP_KINDS,
    RIG,
    ZONE_STEP_S,
    Channel,
    Doubt,
    Record,
    Role,
    fact_of,
    pump_clock_of,
    time_of,
)

_SAME_INSTANT_S = 5
_SUMMED_S = 150  # oref0 uploads the boluses of two minutes as one row
_SMALLEST_DOSE = 0.025
_FURTHEST_ZONE_S = 24 * HOUR


def without_rig_uploads(records: Sequence[Record], log_read: int | None, doubts: list[Doubt]) -> list[Record]:
    """Drop the uploads that repeat the pump's log or one another, and all records that are withdrawn.

    An upload that the log lacks still counts, since the log may be late or have a hole. `log_read` is when the
    log was last known to be complete.
    """
    standing = [record for record in records if not record.event.withdrawn]
    uploads = sorted(filter(_is_rig_upload, standing), key=time_of)
    kept = [record for record in standing if not _is_rig_upload(record)]
    if not uploads:
        return kept
    log = _Log([each for each in kept if each.channel is Channel.PUMP_LOG and each.role is not Role.STATE], log_read)
    replaced = [record for record in records if record.event.withdrawn and _is_rig_upload(record)]
    once_in_log = {(record.identity, record.event.kind) for record in replaced if log.at_instant(record.event)}
    strays = [upload for upload in uploads if not log.takes(upload, doubts)]
    first_times: dict[tuple[object, ...], int] = {}
    for upload in strays:
        event = upload.event
        if event.kind not in (*PUMP_KINDS, Kind.CARBS):
            if not log.spans(event):
                kept.append(upload)
        elif log.takes_nearby(upload):
            continue
        elif (upload.identity, event.kind) in once_in_log:
            doubts.append(Doubt.about(upload, Cause.CONFLICTING_DOSES, "a row from the pump was moved on the site"))
        elif first_times.setdefault((pump_clock_of(event), *fact_of(event)[1:]), event.time) != event.time:
            doubts.append(Doubt.about(upload, Cause.MISDATED_DOSE, "a row from the pump was uploaded in two zones"))
        elif not log.spans(event) or not upload.from_pump:
            kept.append(upload)
        else:
            doubts.append(Doubt.about(upload, Cause.CONFLICTING_DOSES, "the pump's log lacks a row that it uploaded"))
            if not log.takes_from_another_zone(upload):
                kept.append(upload)
    return kept


def _is_rig_upload(record: Record) -> bool:
    return record.author == RIG and record.channel is not Channel.PUMP_LOG and record.role is not Role.STATE


def _instant(event: Event) -> int:
    return event.time


class _Log:
    """The pump's own records, found by instant or by the pump's clock. It notes which of them an upload has copied."""

    def __init__(self, records: Sequence[Record], read: int | None) -> None:
        self._events = [record.event for record in records]
        self._by_fact = {fact_of(event): event for event in self._events}
        times = [event.time for event in self._events if event.kind in PUMP_KINDS]
        times += [] if read is None else [read - DAY, read - MINUTE]
        self._by_id = {id(record.event): record for record in records}
        self._span = range(min(times), max(times) + 1) if times else range(0)
        self._copied: set[int] = set()  # the `id` of each such event
        self._sorted: dict[tuple[Kind, Callable[[Event], int]], tuple[list[int], list[Event]]] = {}

    def spans(self, event: Event) -> bool:
        return event.time in self._span

    def at_instant(self, event: Event) -> list[Event]:
        """Give the records that one upload may hold, if the log has one at that upload's very time."""
        for clock in (_instant, pump_clock_of):
            same = self._within(event, _SAME_INSTANT_S, clock)
            if same:
                is_sum = event.kind is Kind.BOLUS and all(other.value != event.value for other in same)
                return self._within(event, _SUMMED_S, clock) if is_sum else same
        return []

    def takes(self, upload: Record, doubts: list[Doubt]) -> bool:
        """Tell whether the log has the upload at its very time. The log's amount stands."""
        event = upload.event
        same = self._by_fact.get(fact_of(event))
        if same:
            self._copied.add(id(same))
            return True
        originals = self.at_instant(event)
        self._copied.update(map(id, originals))
        if originals and abs(originals[0].time - event.time) > _SUMMED_S + _SAME_INSTANT_S:
            original = self._by_id[id(originals[0])]
            # The log's dating is the better one only if it was seen as it happened, or at least first.
            if original.last_missed is None and (original.first_seen or 0) >= (upload.first_seen or 0):
                later = max(original, upload, key=time_of)
                doubts.append(Doubt.about(later, Cause.MISDATED_DOSE, "the site and the pump differ on a time zone"))
        if originals and event.kind in DOSE_KINDS:
            excess = event.value - sum(original.value for original in originals)
            # A square bolus grows after it was uploaded, so the log may well have more insulin.
            if excess > _SMALLEST_DOSE or (event.kind is Kind.CARBS and excess < -_SMALLEST_DOSE):
                doubts.append(Doubt.about(upload, Cause.CONFLICTING_DOSES, "the site and the pump differ on an amount"))
        return bool(originals)

    def takes_nearby(self, upload: Record) -> bool:
        """Tell whether the upload is of doses that it dates by another record of the same two minutes."""
        event = upload.event
        free = [other for other in self._within(event, _SUMMED_S, _instant) if id(other) not in self._copied]
        return event.kind in DOSE_KINDS and sum(other.value for other in free) > event.value - _SMALLEST_DOSE

    def takes_from_another_zone(self, upload: Record) -> bool:
        """Tell whether the log has the same row at a time that a change of zone would explain."""
        event = upload.event
        for other in self._within(event, _FURTHEST_ZONE_S, _instant):
            is_shifted = (other.time - event.time) % ZONE_STEP_S == 0 and fact_of(other)[1:] == fact_of(event)[1:]
            if is_shifted and id(other) not in self._copied:
                self._copied.add(id(other))
                return True
        return False

    def _within(self, event: Event, reach_s: int, clock: Callable[[Event], int]) -> list[Event]:
        if (event.kind, clock) not in self._sorted:
            in_order = sorted((other for other in self._events if other.kind is event.kind), key=clock)
            self._sorted[event.kind, clock] = ([clock(other) for other in in_order], in_order)
        times, events = self._sorted[event.kind, clock]
        time = clock(event)
        return events[bisect_left(times, time - reach_s) : bisect_right(times, time + reach_s)]
