"""oref0's uploads to a site are copies of the pump's log, which outranks them.

An upload is matched to the log by its time in UTC or on the pump's clock, alone or as the sum of two minutes' boluses.

    the upload                                       what counts          the doubt
    is in the log                                    the log's row
    is there, with more insulin or other carbs       the log's row        conflicting_doses
    is there in a zone that may be the right one     the log's row        misdated_dose
    was there, and has been moved on the site        the log's row        conflicting_doses
    is not there, and repeats one in another zone    the earlier upload   misdated_dose
    is there only when shifted by whole half hours   the log's row        conflicting_doses
    is missing from the span that the log covers     the upload           conflicting_doses
    lies outside that span                           the upload
"""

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
    is_same_but_for_time,
    pump_clock_of,
    time_of,
)

_SAME_INSTANT_S = 5
_SUMMED_S = 150  # oref0 uploads the boluses of two minutes as one row
_SMALLEST_DOSE = 0.025  # in U or g; amounts that differ by less are the same
_FURTHEST_ZONE_S = 24 * HOUR
_MATCHED_KINDS = (*PUMP_KINDS, Kind.CARBS)  # an upload of another kind counts only outside the span of the log

_Clock = Callable[[Event], int]  # gives an event's time in UTC, or on the pump's own clock


def drop_rig_uploads(records: Sequence[Record], log_read: int | None, doubts: list[Doubt]) -> list[Record]:
    """Drop the uploads that repeat the pump's log or one another, and all records that are withdrawn.

    An upload that the log lacks still counts, since the log may be late or have a hole.

    Args:
        records: The records of all sources, with those that are withdrawn.
        log_read: When the log was last known to be complete, in seconds since 1970, if that is known.
        doubts: A list to which any disagreement is added.
    """
    standing = [record for record in records if not record.event.withdrawn]
    uploads = sorted(filter(is_rig_upload, standing), key=time_of)
    if not uploads:
        return standing

    kept = [record for record in standing if not is_rig_upload(record)]
    log = _PumpLog(
        [each for each in kept if each.channel is Channel.PUMP_LOG and each.role is not Role.STATE], log_read
    )
    replaced = [record for record in records if record.event.withdrawn and is_rig_upload(record)]
    once_in_log = {(record.identity, record.event.kind) for record in replaced if log.rows_at(record.event)}
    # All exact matches go first, so that the looser rules below see only the rows that are left.
    unmatched = [upload for upload in uploads if not log.match_at_same_time(upload, doubts)]

    first_dating: dict[tuple[int, Kind, float, float], int] = {}  # for each row as the pump's own clock dates it
    for upload in unmatched:
        event = upload.event
        if event.kind not in _MATCHED_KINDS:
            if not log.covers(event):
                kept.append(upload)
            continue
        if log.has_doses_nearby(event):
            continue
        if (upload.identity, event.kind) in once_in_log:
            doubts.append(Doubt.about(upload, Cause.CONFLICTING_DOSES, "a row from the pump was moved on the site"))
            continue
        row_on_pump = (pump_clock_of(event), event.kind, event.value, event.duration_min)
        if first_dating.setdefault(row_on_pump, event.time) != event.time:
            doubts.append(Doubt.about(upload, Cause.MISDATED_DOSE, "a row from the pump was uploaded in two zones"))
            continue
        if log.covers(event) and upload.from_pump:
            doubts.append(Doubt.about(upload, Cause.CONFLICTING_DOSES, "the pump's log lacks a row that it uploaded"))
            if log.match_in_another_zone(event):
                continue
        kept.append(upload)
    return kept


def is_rig_upload(record: Record) -> bool:
    """Tell whether a record is oref0's upload of a row from the pump."""
    return record.author == RIG and record.channel is not Channel.PUMP_LOG and record.role is not Role.STATE


def _utc_time_of(event: Event) -> int:
    return event.time


class _LogRow:
    """A record of the pump's log, and whether an upload has been found to be a copy of it."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.event = record.event
        self.is_matched = False


class _PumpLog:
    """The pump's own records, to which uploads are matched by their time in UTC or on the pump's clock."""

    def __init__(self, records: Sequence[Record], read: int | None) -> None:
        self._rows = [_LogRow(record) for record in records]
        self._by_fact = {fact_of(row.event): row for row in self._rows}
        self._sorted: dict[tuple[Kind, _Clock], tuple[list[int], list[_LogRow]]] = {}  # times and rows, made as needed
        times = [row.event.time for row in self._rows if row.event.kind in PUMP_KINDS]
        if read is not None:
            times += [read - DAY, read - MINUTE]  # a log that was complete then reaches a day back
        self._covered = range(min(times), max(times) + 1) if times else range(0)

    def covers(self, event: Event) -> bool:
        """Tell whether an event lies in the span of which the log should have every row."""
        return event.time in self._covered

    def rows_at(self, event: Event) -> list[_LogRow]:
        """Give the rows that one upload may hold, if the log has one at that upload's very time."""
        for clock in (_utc_time_of, pump_clock_of):
            rows = self._rows_within(event, _SAME_INSTANT_S, clock)
            if rows:
                is_sum = event.kind is Kind.BOLUS and all(row.event.value != event.value for row in rows)
                return self._rows_within(event, _SUMMED_S, clock) if is_sum else rows
        return []

    def match_at_same_time(self, upload: Record, doubts: list[Doubt]) -> bool:
        """Match an upload to the rows at its very time, and tell whether there are any. The log's amount stands."""
        event = upload.event
        identical = self._by_fact.get(fact_of(event))
        if identical is not None:
            identical.is_matched = True
            return True
        rows = self.rows_at(event)
        if not rows:
            return False
        for row in rows:
            row.is_matched = True
        if _zones_differ(rows[0].record, upload):
            later = max(rows[0].record, upload, key=time_of)
            doubts.append(Doubt.about(later, Cause.MISDATED_DOSE, "the site and the pump differ on a time zone"))
        if _amounts_differ(rows, event):
            reason = "the site and the pump differ on an amount"
            doubts.append(Doubt.about(upload, Cause.CONFLICTING_DOSES, reason))
            if _is_dated_apart(rows[0].record, upload):  # the dose acts from the log's time, which may be hours away
                doubts.append(Doubt.about(rows[0].record, Cause.CONFLICTING_DOSES, reason))
        return True

    def has_doses_nearby(self, event: Event) -> bool:
        """Tell whether an upload is of unmatched doses that it dates by another row of the same two minutes."""
        if event.kind not in DOSE_KINDS:
            return False
        rows = self._rows_within(event, _SUMMED_S, _utc_time_of)
        return sum(row.event.value for row in rows if not row.is_matched) > event.value - _SMALLEST_DOSE

    def match_in_another_zone(self, event: Event) -> bool:
        """Match an upload to an equal row at a time that a change of zone explains, and tell whether there is one."""
        for row in self._rows_within(event, _FURTHEST_ZONE_S, _utc_time_of):
            is_shifted = (row.event.time - event.time) % ZONE_STEP_S == 0
            if is_shifted and is_same_but_for_time(row.event, event) and not row.is_matched:
                row.is_matched = True
                return True
        return False

    def _rows_within(self, event: Event, reach_s: int, clock: _Clock) -> list[_LogRow]:
        """Give the rows of an event's kind that lie within `reach_s` of it on a clock, in that clock's order."""
        if (event.kind, clock) not in self._sorted:
            of_kind = [row for row in self._rows if row.event.kind is event.kind]
            of_kind.sort(key=lambda row: clock(row.event))
            self._sorted[event.kind, clock] = ([clock(row.event) for row in of_kind], of_kind)
        times, rows = self._sorted[event.kind, clock]
        time = clock(event)
        return rows[bisect_left(times, time - reach_s) : bisect_right(times, time + reach_s)]


def _is_dated_apart(original: Record, upload: Record) -> bool:
    return abs(original.event.time - upload.event.time) > _SUMMED_S + _SAME_INSTANT_S


def _zones_differ(original: Record, upload: Record) -> bool:
    """Tell whether the log and its upload date a row in different zones, with no way to know which is right."""
    if not _is_dated_apart(original, upload):
        return False
    # The log's dating is the better one only if it was seen as it happened, or at least first.
    return original.last_missed is None and (original.first_seen or 0) >= (upload.first_seen or 0)


def _amounts_differ(originals: Sequence[_LogRow], upload: Event) -> bool:
    if upload.kind not in DOSE_KINDS:
        return False
    excess = upload.value - sum(row.event.value for row in originals)
    # A square bolus grows after it was uploaded, so the log may well have more insulin.
    return excess > _SMALLEST_DOSE or (upload.kind is Kind.CARBS and excess < -_SMALLEST_DOSE)
