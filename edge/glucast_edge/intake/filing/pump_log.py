"""Filing the pump's log, which only grows, but whose rows a wrong clock or a change of zone can misdate.

A row's identity is its time on the pump's own clock, so it is recognised even when a change of zone gives it another
instant. A new row must have happened between the last poll that lacked it and the first that had it. One whose date
does not fit that window is marked as misdated, which reconciling turns into a doubt.

- A row that disappears still counts, and a bolus never shrinks.
- When a change of zone dates the known rows anew, their first dating stands. A new row from just before the change
  moves back with them.
- New rows that lie ahead are misdated. If whole half hours explain that, they are also moved back.
- New rows are misdated, and count as dated, if they lie an hour back or well before the log's last row, or if the
  pump's clock is over 5 minutes from the board's.
- A later dating that fits the window replaces one that did not, and ends the doubt.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

from glucast.events import HOUR, MINUTE, Cause, Event, Kind
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import PUMP_KINDS, ZONE_STEP_S, Channel, Record, end_of, key_of, time_of
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.intake.filing.doubts import make_doubt_record
from glucast_edge.storage.record_table import RecordTable

_LOGGED_WITHIN_S = 25 * MINUTE  # a pump logs a bolus at its end, under the time of its start
_SHIFTED_WITHIN_S = 2 * MINUTE  # a guessed shift must fit more closely than that
_FURTHEST_ZONE_S = 26 * HOUR  # from any other
_LARGEST_OFFSET_MIN = 18 * 60  # that an event can have
_GAP_MATTERS_S = 12 * HOUR  # doses that are missing from before this no longer act
_GAP = "gap"  # the identity of the doubt about a log that does not reach back


def file_rows(table: RecordTable, log: Sequence[Record], is_clock_off: bool, context: PollContext) -> int | None:
    """File the pump's log, from which nothing is ever deleted.

    Args:
        table: The records of all sources, which this changes.
        log: The log's records, newest first.
        is_clock_off: Whether the pump's clock differs from the board's.
        context: The circumstances of the poll.

    Returns:
        The time of the log's newest row, or None if this is an old copy of the log, which vouches for nothing.
    """
    rows = [record for record in log if record.event.time >= context.since or end_of(record.event) >= context.since]
    matches, unmatched = _match_known(table, rows)
    filed = []  # the records of the log's known rows, as the table has them
    new = []
    shifts_s = set()  # by which a change of zone has moved the known rows
    appended = set()  # the times of the new rows that the log lists as later than every known one
    for row, match in zip(rows, matches):
        if match is not None:
            filed.append(match if match.misdated_as is None else _revise(table, match, row))
        elif unmatched.get(row.identity):
            revised = _revise(table, _pop_nearest(unmatched[row.identity], row), row)
            filed.append(revised)
            shifts_s.add(revised.event.time - row.event.time)
        else:
            new.append(row)
            if not filed:
                appended.add(row.event.time)
    newest_known = _newest_time(filed, context)
    out_of_order = {time for time in appended if time < newest_known - _LOGGED_WITHIN_S}
    new = [_move_to_old_zone(record, shifts_s, context) for record in new]
    new = _check_dates(new, out_of_order, is_clock_off, context)
    for record in new:
        table.keep(record)
    newest = max(newest_known, _newest_time(new, context))
    lacks_newer_rows = _newest_time(chain.from_iterable(unmatched.values()), context) > newest
    return None if lacks_newer_rows else newest


def note_gap(table: RecordTable, log: Sequence[Record], context: PollContext) -> None:
    """Doubt the time before a log that starts after the pump was last read, until a longer log comes.

    The doubt's time is the end of the gap, and its `last_missed` is the start.
    """
    oldest = min(map(time_of, log), default=None)
    if oldest is None or oldest > context.now:
        return
    gap_starts = []
    last_complete = context.last_complete or 0
    if oldest > max(last_complete, context.since):
        gap_starts.append(last_complete)
    known_gaps = [record for record in table.rows_of(Channel.PUMP_LOG).values() if record.identity == _GAP]
    for gap in known_gaps:
        if oldest == gap.event.time:
            return
        if oldest < gap.event.time:  # this log fills some or all of it
            table.drop(gap)
            gap_start = gap.last_missed or 0
            if oldest > gap_start:
                gap_starts.append(gap_start)
    if gap_starts and context.now - oldest < _GAP_MATTERS_S:
        reason = "the pump's history does not reach back to when it was last read"
        doubt = make_doubt_record(Channel.PUMP_LOG, _GAP, oldest, Cause.STALE_PUMP, reason)
        table.keep(doubt._replace(last_missed=min(gap_starts)))


def note_schedule_change(table: RecordTable, time: int) -> None:
    """Doubt the basal from a time at which a change of schedule was found, as it may have been made hours before."""
    reason = "the basal schedule or the time zone changed while the pump was not being read"
    table.keep(make_doubt_record(Channel.PUMP_LOG, "schedule", time, Cause.MISDATED_DOSE, reason))


def _match_known(table: RecordTable, rows: Sequence[Record]) -> tuple[list[Record | None], dict[str, list[Record]]]:
    """Give for each row the known record with its key, if any, and then the other known records by their identity."""
    known = table.rows_of(Channel.PUMP_LOG)
    matches = [known.pop(key, None) for key in map(key_of, rows)]
    unmatched: dict[str, list[Record]] = {}
    for record in known.values():
        unmatched.setdefault(record.identity, []).append(record)
    return matches, unmatched


def _pop_nearest(versions: list[Record], row: Record) -> Record:
    nearest = min(versions, key=lambda version: abs(version.event.time - row.event.time))
    versions.remove(nearest)
    return nearest


def _newest_time(records: Iterable[Record], context: PollContext) -> int:
    for record in sorted(records, key=time_of, reverse=True):
        if record.event.kind in PUMP_KINDS and record.event.time <= context.now + CLOCK_SLACK_S:
            return record.event.time
    return 0


def _revise(table: RecordTable, old: Record, row: Record) -> Record:
    """File a known row that the log now states in another way, and give its record.

    When the rig's zone changes, oref0 gives the pump's old rows new instants. The first dating holds, unless it did
    not fit the time at which the row appeared and the new one does. An amount of insulin can only grow.
    """
    new = row._replace(first_seen=old.first_seen, last_missed=old.last_missed)
    was_wrong = old.misdated_as is not None or not _fits(old.event.time, old.last_missed, old.first_seen)
    is_right = row.event.time != old.misdated_as and _fits(row.event.time, old.last_missed, old.first_seen)
    if not (was_wrong and is_right):
        new = new._replace(misdated_as=old.misdated_as)
        if row.event.time != old.event.time:
            new = new.changed(time=old.event.time, utc_offset_min=old.event.utc_offset_min)
    if row.event.kind is Kind.BOLUS and row.event.value < old.event.value:
        if not row.event.duration_min:  # for a square bolus this is no conflict, as an old copy of the log shows less
            reason = "a bolus in the pump's log became smaller; the larger amount counts"
            doubt = make_doubt_record(Channel.PUMP_LOG, "shrunk", old.event.time, Cause.CONFLICTING_DOSES, reason)
            if doubt not in table:
                table.keep(doubt)
        new = new.changed(value=old.event.value, duration_min=old.event.duration_min)
    if new != old:
        table.drop(old)
        table.keep(new)
    return new


def _fits(time: int, last_missed: int | None, first_seen: int | None, early_s: int = _LOGGED_WITHIN_S) -> bool:
    """Tell whether a row can be from a time, given the two polls between which it appeared."""
    is_too_early = last_missed is not None and time < last_missed - early_s
    is_too_late = first_seen is not None and time > first_seen + CLOCK_SLACK_S
    return not is_too_early and not is_too_late


def _fits_this_poll(time: int, context: PollContext, early_s: int = _LOGGED_WITHIN_S) -> bool:
    return _fits(time, context.last_complete, context.now, early_s)


def _move_to_old_zone(row: Record, shifts_s: Iterable[int], context: PollContext) -> Record:
    """A row from just before a change of zone is first seen with its new dating, and moves back with the known ones."""
    time = row.event.time
    if context.last_complete is None or _fits_this_poll(time, context):
        return row
    fitting_shifts_s = (shift_s for shift_s in shifts_s if _fits_this_poll(time + shift_s, context))
    shift_s = min(fitting_shifts_s, default=0)
    offset_min = row.event.utc_offset_min - shift_s // MINUTE
    if abs(offset_min) > _LARGEST_OFFSET_MIN:
        return row
    return row.changed(time=time + shift_s, utc_offset_min=offset_min)


def _check_dates(
    new: Sequence[Record], out_of_order: set[int], is_clock_off: bool, context: PollContext
) -> list[Record]:
    """Mark the new rows whose times do not fit. A pump logs nothing ahead, so such rows may be moved back."""
    new = [record._replace(first_seen=context.now, last_missed=context.last_complete) for record in new]
    if not context.has_clock:
        return new
    ahead = [record.event.time for record in new if record.event.time > context.now + CLOCK_SLACK_S]
    past = (record.event for record in new if record.event.time <= context.now)
    behind = [event.time for event in past if not _fits_this_poll(_logged_at(event, context), context)]
    # A row that is simply late also seems behind, so it is suspect only by the log's order or a missed clock change.
    is_an_hour_back = _find_zone_shift_s(behind, HOUR, context) == -HOUR
    suspect = set(ahead)
    suspect.update(time for time in behind if is_an_hour_back or time in out_of_order)
    shift_s = _find_zone_shift_s(ahead, ZONE_STEP_S, context)
    checked = []
    for record in new:
        time = record.event.time
        offset_min = record.event.utc_offset_min + shift_s // MINUTE
        if is_clock_off or time in suspect:
            record = record._replace(misdated_as=time)
        if shift_s and time in ahead and offset_min <= _LARGEST_OFFSET_MIN:
            record = record.changed(time=time - shift_s, utc_offset_min=offset_min)
        checked.append(record)
    return checked


def _logged_at(event: Event, context: PollContext) -> int:
    """Some pumps log a square bolus only at its end."""
    return min(end_of(event), context.now) if event.kind is Kind.BOLUS else event.time


def _find_zone_shift_s(times: Sequence[int], step_s: int, context: PollContext) -> int:
    """Give the one wrong offset that would put all of these rows between the last two polls, or 0 if none would."""
    if not times or context.last_complete is None or context.now - context.last_complete > step_s:
        return 0
    # The fewest steps that bring the newest row to no more than a minute from now.
    steps_behind = (context.now + MINUTE - max(times)) // step_s
    shift_s = -steps_behind * step_s
    is_explained = all(_fits_this_poll(time - shift_s, context, _SHIFTED_WITHIN_S) for time in times)
    return shift_s if is_explained and abs(shift_s) <= _FURTHEST_ZONE_S else 0
