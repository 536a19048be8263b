"""Filing the pump's log, which only grows, but whose rows a wrong clock or a change of zone can misdate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from glucast.events import HOUR, MINUTE, Cause, Event, Kind
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import (
    PUMP_KINDS,
    ZONE_STEP_S,
    Channel,
    Record,
    Role,
    end_of,
)
from glucast_edge.intake.filing.look import Look, doubt_record
from glucast_edge.storage.record_table import RecordTable

_LOGGED_WITHIN_S = 25 * MINUTE  # a pump logs a bolus at its end, under the time of its start
_FURTHEST_ZONE_S = 26 * HOUR
_GAP = "gap"  # the identity of the doubt about a log that does not reach back


def file_rows(table: RecordTable, held: Sequence[Record], is_clock_off: bool, look: Look) -> int | None:
    """File the pump's log, from which nothing is ever deleted.

    `is_clock_off` says that the pump's clock differs from the board's. The result is the time of the log's newest row,
    or None if this is an old copy of the log, which vouches for nothing.
    """
    known = {key: record for key, record in table.of(Channel.PUMP_LOG).items() if record.role is not Role.STATE}
    rows = [record for record in held if end_of(record.event) >= look.since]
    matched = [known.pop(record.key, None) for record in rows]
    missing: dict[str, list[Record]] = {}
    for record in known.values():
        missing.setdefault(record.identity, []).append(record)
    new = []
    told = []
    shifts_s = set()  # by which a change of zone has moved the known rows
    appended: set[int] = set()  # the new rows that the log lists as later than every known one
    for row, old in zip(rows, matched):
        versions = missing.get(row.identity)
        if old is None and versions:
            old = min(versions, key=lambda version: abs(version.event.time - row.event.time))
            versions.remove(old)
            told.append(_revise(table, old, row))
            shifts_s.add(told[-1].event.time - row.event.time)
        elif old is None:
            new.append(row)
            appended |= set() if told else {row.event.time}
        else:
            told.append(old if old.misdated_as is None else _revise(table, old, row))
    out_of_order = {time for time in appended if time < _newest(told, look) - _LOGGED_WITHIN_S}
    new = [_in_old_zone(record, shifts_s, look) for record in new]
    for record in _dated(new, out_of_order, is_clock_off, look):
        table.keep(record)
        told.append(record)
    newest = _newest(told, look)
    return None if _newest((each for versions in missing.values() for each in versions), look) > newest else newest


def _newest(records: Iterable[Record], look: Look) -> int:
    times = (record.event.time for record in records if record.event.kind in PUMP_KINDS)
    return max((time for time in times if time <= look.now + CLOCK_SLACK_S), default=0)


def _revise(table: RecordTable, old: Record, row: Record) -> Record:
    """Give the record for a row that the log now states in another way.

    When the rig's zone changes, oref0 gives the pump's old rows new instants. The first dating stands, unless it did
    not fit the time at which the row appeared and the new one does. An amount of insulin can only grow.
    """
    new = row._replace(first_seen=old.first_seen, last_missed=old.last_missed)
    was_wrong = old.misdated_as is not None or not _fits(old.event.time, old.last_missed, old.first_seen)
    if not was_wrong or old.misdated_as == row.event.time or not _fits(row.event.time, old.last_missed, old.first_seen):
        new = new._replace(misdated_as=old.misdated_as)
        if row.event.time != old.event.time:
            new = new.changed(time=old.event.time, utc_offset_min=old.event.utc_offset_min)
    if row.event.kind is Kind.BOLUS and row.event.value < old.event.value:
        if not row.event.duration_min:  # an old copy of the log shows less of a square bolus
            shrunk = "a bolus in the pump's log became smaller; the larger amount counts"
            doubt = doubt_record(Channel.PUMP_LOG, "shrunk", old.event.time, Cause.CONFLICTING_DOSES, shrunk)
            if doubt not in table:
                table.keep(doubt)
        new = new.changed(value=old.event.value, duration_min=old.event.duration_min)
    if new != old:
        table.drop(old)
        table.keep(new)
    return new


def _fits(time: int, last_missed: int | None, first_seen: int | None, early_s: int = _LOGGED_WITHIN_S) -> bool:
    """Tell whether a row can be from a time, given the two looks between which it appeared."""
    is_too_early = last_missed is not None and time < last_missed - early_s
    return not is_too_early and (first_seen is None or time <= first_seen + CLOCK_SLACK_S)


def _in_old_zone(row: Record, shifts_s: Iterable[int], look: Look) -> Record:
    """A row from just before a change of zone is first seen with its new dating, and moves back with the known ones."""
    event = row.event
    if look.previous is None or _fits(event.time, look.previous, look.now):
        return row
    shift_s = next((each for each in sorted(shifts_s) if _fits(event.time + each, look.previous, look.now)), 0)
    offset_min = event.utc_offset_min - shift_s // MINUTE
    return row.changed(time=event.time + shift_s, utc_offset_min=offset_min) if abs(offset_min) <= 18 * 60 else row


def _dated(new: Sequence[Record], out_of_order: set[int], is_clock_off: bool, look: Look) -> list[Record]:
    """Mark the new rows whose times do not fit. A pump logs nothing ahead, so such rows may be moved back."""
    new = [record._replace(first_seen=look.now, last_missed=look.previous) for record in new]
    if not look.has_clock:
        return new
    ahead = [record.event.time for record in new if record.event.time > look.now + CLOCK_SLACK_S]
    early = (record.event for record in new if record.event.time <= look.now)
    # Some pumps log a square bolus only at its end.
    behind = [event.time for event in early if not _fits(_logged_at(event, look), look.previous, look.now)]
    shift_s = _zone_shift_s(ahead, ZONE_STEP_S, look)
    # A row that is simply late also seems behind, so it takes the log's order or a missed clock change.
    is_an_hour_back = _zone_shift_s(behind, HOUR, look) == -HOUR
    suspect = {*ahead, *(time for time in behind if is_an_hour_back or time in out_of_order)}
    dated = []
    for record in new:
        event = record.event
        if is_clock_off or event.time in suspect:
            record = record._replace(misdated_as=event.time)
        if shift_s and event.time in ahead and event.utc_offset_min + shift_s // MINUTE <= 18 * 60:
            record = record.changed(time=event.time - shift_s, utc_offset_min=event.utc_offset_min + shift_s // MINUTE)
        dated.append(record)
    return dated


def _logged_at(event: Event, look: Look) -> int:
    return min(end_of(event), look.now) if event.kind is Kind.BOLUS else event.time


def _zone_shift_s(times: Sequence[int], step_s: int, look: Look) -> int:
    """Give the one wrong offset that would put all of these rows between the last two looks, or 0 if none would."""
    if not times or look.previous is None or look.now - look.previous > step_s:
        return 0
    shift_s = -((look.now + MINUTE - max(times)) // step_s) * step_s
    is_explained = all(_fits(time - shift_s, look.previous, look.now, 2 * MINUTE) for time in times)
    return shift_s if is_explained and abs(shift_s) <= _FURTHEST_ZONE_S else 0


def note_gap(table: RecordTable, held: Sequence[Record], look: Look) -> None:
    """Doubt the time before a log that starts after the pump was last read, until a longer log comes."""
    oldest = min((record.event.time for record in held), default=None)
    if oldest is None or oldest > look.now:
        return
    starts = [look.previous or 0] if oldest > max(look.previous or 0, look.since) else []
    for gap in [record for record in table.of(Channel.PUMP_LOG).values() if record.identity == _GAP]:
        if oldest < gap.event.time:
            table.drop(gap)
            starts += [gap.last_missed or 0] * (oldest > (gap.last_missed or 0))
        elif oldest == gap.event.time:
            return
    if starts and look.now - oldest < 12 * HOUR:
        reason = "the pump's history does not reach back to when it was last read"
        table.keep(
            doubt_record(Channel.PUMP_LOG, _GAP, oldest, Cause.STALE_PUMP, reason)._replace(last_missed=min(starts))
        )


def note_schedule_change(table: RecordTable, time: int) -> None:
    reason = "the basal schedule or the time zone changed while the pump was not being read"
    table.keep(doubt_record(Channel.PUMP_LOG, "schedule", time, Cause.MISDATED_DOSE, reason))
