"""The last snapshot of each source of treatments: its records are filed, and its state may raise a doubt.

The records of a source that is removed or cut off go on counting. These doubts last as long as their cause:

    stale_source       a source has not been read yet, or has treatments and failed at the last poll
    unread_treatment   a source has a row with no readable time, or there are temps or suspends but no basal schedule
    stale_pump         a pump is in use, and its history has not been read for 12 hours

The forecaster itself says `stale_pump` sooner, 30 minutes after the newest `Kind.PUMP_SEEN`.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE, Cause, Event, Kind
from glucast.formats.store_format import LogEntry
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.loops.unread import UNDATED, is_undated
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import (
    ACTING_S,
    PUMP_KINDS,
    READING_LAG_S,
    Channel,
    Doubt,
    Record,
    Role,
    time_of,
)
from glucast_edge import clock
from glucast_edge.intake import adoption
from glucast_edge.intake.active_events import ActiveEvents
from glucast_edge.intake.filing import editable, pump_log, states
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.sources import TREATMENT_SOURCES
from glucast_edge.sources.protocol import SourceSnapshot
from glucast_edge.storage.record_table import RecordTable

OPEN_ENDED_S = 30 * DAY  # such a doubt is withdrawn when its cause is over
_PUMP_GIVEN_UP_S = 7 * DAY  # after so long with no read of it, a person on a site has moved on to pens
_PUMP_LONG_UNREAD_S = 12 * HOUR  # the forecaster itself notices a silent pump, but only for a day


class SourceTherapy(NamedTuple):
    """The schedule that counts, and the name of the source that it came from."""

    source: str
    therapy: Therapy


class TreatmentSources:
    """Files the sources' snapshots, and remembers the last of each.

    Args:
        table: The records of all sources, which this changes.
        active: The events that the forecaster has been given.
        polled: The names of the sources that the daemon polls.
    """

    def __init__(self, table: RecordTable, active: ActiveEvents, polled: Sequence[str]) -> None:
        self._table = table
        self._active = active
        self._polled = [name for name in TREATMENT_SOURCES if name in polled]
        self._snapshots: dict[str, SourceSnapshot] = {}
        self._by_channel: dict[str, dict[Channel, list[Record]]] = {}  # the dated records of each snapshot
        self._read_at: dict[str, int] = {}
        self._failing: set[str] = set()
        self._with_undated_rows: set[str] = set()
        self._last_filed: dict[Channel, list[Record]] = {}  # the same rows need not be filed twice
        self._pump_log_end: int | None = 0  # the time of its newest row, or None while it is an old copy
        self._delivery_times: list[int] = []
        self._deliveries_version = -1  # that of the table, when they were taken from it

    def has_snapshot(self, name: str) -> bool:
        """Tell whether a source has been read in this run."""
        return name in self._snapshots

    def dated_records(self, name: str) -> Mapping[Channel, list[Record]]:
        """Give the records of a source's last snapshot, apart from those whose time could not be read."""
        return self._by_channel[name]

    def note_failure(self, name: str) -> None:
        """Note that a source could not be read. That holds until its next snapshot."""
        self._failing.add(name)

    def file_all_again(self) -> None:
        """Have the next snapshots filed even if they have not changed, as rows that were too old may now be wanted."""
        self._last_filed = {}

    def file(self, name: str, snapshot: SourceSnapshot, context: PollContext) -> list[LogEntry]:
        """File one source's records, and give any event that says up to when its pump's history is complete."""
        previous = self._snapshots.get(name)
        if previous is None or snapshot.records != previous.records:
            self._sort_into_channels(name, snapshot.records)
        by_channel = self._by_channel[name]
        if previous is None:
            adoption.drop_superseded(self._table, snapshot.records)
        self._file_channels(name, snapshot, by_channel, context)
        states.file_states(self._table, snapshot.states, context)
        self._snapshots[name] = snapshot
        self._read_at[name] = context.now
        self._failing.discard(name)

        if self._is_outranked(name):
            return []
        new_read = 0.0
        if snapshot.pump_read and (previous is None or snapshot.pump_read != previous.pump_read):
            new_read = _to_readings_clock(snapshot.pump_read, context)
        complete_until = self._find_complete_until(name, new_read, by_channel, context)
        already_known = (self.pump_seen(context) or 0) + MINUTE
        if complete_until is None or complete_until <= max(already_known, context.since):
            return []
        return [LogEntry(name, Event(complete_until, Kind.PUMP_SEEN))]

    def pump_seen(self, context: PollContext, source: str | None = None) -> int | None:
        """Give the time up to which any source, or the one named, has said that the pump's history is complete."""
        return self._active.newest_time(Kind.PUMP_SEEN, context.now + CLOCK_SLACK_S, source)

    def delivery_times(self, context: PollContext) -> list[int]:
        """Give the times of the records that show a pump in use and do not lie ahead, in order."""
        if self._deliveries_version != self._table.rows_version:
            self._deliveries_version = self._table.rows_version
            self._delivery_times = sorted(map(time_of, only_deliveries(self._table)))
        return self._delivery_times[: bisect_right(self._delivery_times, context.now + CLOCK_SLACK_S)]

    @property
    def site_read(self) -> int | None:
        """When the Nightscout site was last read, or None if it has not been or is failing."""
        return None if "nightscout" in self._failing else self._read_at.get("nightscout")

    def therapy(self) -> SourceTherapy | None:
        """Give the schedule that counts, if any source has one."""
        for name in reversed(self._polled):
            snapshot = self._snapshots.get(name)
            if snapshot and snapshot.therapy is not None and not self._is_outranked(name):
                return SourceTherapy(name, snapshot.therapy)
        return None

    def doubts(self, context: PollContext, last_pump_read: int | None) -> Iterator[Doubt]:
        """Yield the doubts that last while the sources are as they are. `last_pump_read` is of any pump, ever."""
        for name in self._polled:
            snapshot = self._snapshots.get(name)
            if snapshot is None or (name in self._failing and snapshot.records):
                yield make_open_ended_doubt(Cause.STALE_SOURCE, f"{name} cannot be read", context)
            elif name in self._with_undated_rows:
                reason = f"{name} has a row or a file that cannot be read"
                yield make_open_ended_doubt(Cause.UNREAD_TREATMENT, reason, context)
        is_long_unread = (self.pump_seen(context) or 0) < context.present - _PUMP_LONG_UNREAD_S
        if is_long_unread and self._has_pump(bool(self._acting_kinds(context)), last_pump_read, context):
            yield make_open_ended_doubt(Cause.STALE_PUMP, "the pump's history has not been read for hours", context)
        if not self._active.of(Kind.BASAL) and self._acting_kinds(context) - {Kind.BOLUS}:
            reason = "with no basal schedule, temps and suspends cannot count"
            yield make_open_ended_doubt(Cause.UNREAD_TREATMENT, reason, context)

    def _sort_into_channels(self, name: str, records: Sequence[Record]) -> None:
        dated = records
        if UNDATED.time in map(time_of, records):
            dated = [record for record in records if not is_undated(record)]
        if len(dated) < len(records):
            self._with_undated_rows.add(name)
        else:
            self._with_undated_rows.discard(name)
        self._by_channel[name] = {channel: [] for channel in Channel}
        for channel, run in groupby(dated, attrgetter("channel")):
            self._by_channel[name][channel] += run

    def _acting_kinds(self, context: PollContext) -> set[Kind]:
        acting = self._table.rows_since(context.present - ACTING_S)
        return {record.event.kind for record in only_deliveries(acting)}

    def _file_channels(
        self, name: str, snapshot: SourceSnapshot, by_channel: dict[Channel, list[Record]], context: PollContext
    ) -> None:
        log = by_channel[Channel.PUMP_LOG]
        if log and self._note_rows(Channel.PUMP_LOG, log):
            is_clock_off = abs(snapshot.pump_clock_skew_s) > CLOCK_SLACK_S
            log_context = context._replace(last_complete=self.pump_seen(context, name))
            self._pump_log_end = pump_log.file_rows(self._table, log, is_clock_off, log_context)
            pump_log.note_gap(self._table, log, context._replace(last_complete=self.pump_seen(context)))
        for channel, complete_from in snapshot.complete_from.items():
            if self._note_rows(channel, by_channel[channel]):
                own_context = context._replace(origin=snapshot.origin, last_complete=self._read_at.get(name))
                editable.file_rows(self._table, channel, by_channel[channel], complete_from, own_context)

    def _note_rows(self, channel: Channel, records: list[Record]) -> bool:
        """Remember a channel's rows, and tell whether they differ from its last."""
        has_changed = self._last_filed.get(channel) != records
        self._last_filed[channel] = records
        return has_changed

    def _find_complete_until(
        self, name: str, new_read: float, by_channel: dict[Channel, list[Record]], context: PollContext
    ) -> int | None:
        """Give the time up to which a snapshot vouches for the pump's history. `new_read` is 0 if it tells of none."""
        if by_channel[Channel.PUMP_LOG]:
            if not new_read or self._pump_log_end is None:
                return None
            newest_row = self._pump_log_end
        elif new_read or (self.pump_seen(context, name) or 0) > context.now - DAY:
            # An uploader that has said when it read the pump has also read it at each of the pump's rows.
            times = (record.event.time for record in only_deliveries(by_channel[Channel.SITE]) if record.from_pump)
            newest_row = max((time for time in times if time <= context.now), default=0)
        else:
            newest_row = 0
        return round(max(min(new_read, context.now), newest_row))

    def _has_pump(self, has_recent_delivery: bool, last_pump_read: int | None, context: PollContext) -> bool:
        if "oref0" in self._polled and (has_recent_delivery or last_pump_read):
            return True
        reads: list[float] = [snapshot.pump_read or 0 for snapshot in self._snapshots.values()]
        reads.append(last_pump_read or 0)
        return max(reads) > context.present - _PUMP_GIVEN_UP_S

    def _is_outranked(self, name: str) -> bool:
        """Beside a rig's folder, the site only repeats what the rig knows of its pump and its schedule."""
        if name == "oref0" or "oref0" not in self._polled:
            return False
        folder = self._snapshots.get("oref0")
        return folder is None or bool(folder.therapy)


def make_open_ended_doubt(cause: Cause, reason: str, context: PollContext) -> Doubt:
    """Make a doubt that lasts until it is withdrawn. It starts at midnight UTC, so that one event serves all day."""
    midnight = (context.present - READING_LAG_S) // DAY * DAY
    return Doubt(cause, midnight, midnight + OPEN_ENDED_S, reason)


def only_deliveries(records: Iterable[Record]) -> list[Record]:
    """Keep the records that are a sign that a pump, or at least insulin, is in use."""
    state = Role.STATE
    return [
        row for row in records if row.event.kind in PUMP_KINDS and row.role is not state and not row.event.withdrawn
    ]


def _to_readings_clock(time: float, context: PollContext) -> float:
    """A file is dated by the board's clock. Where the readings do not share that, shift such a time to theirs."""
    is_boards_time = not context.has_clock and abs(time - clock.now()) < abs(time - context.present)
    return time + context.present - clock.now() if is_boards_time else time
