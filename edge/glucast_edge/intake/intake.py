"""The steps from the sources' snapshots to events. The package's docstring lists them."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from glucast.events import DAY, HOUR, Cause, Event, Kind, local_datetime
from glucast.formats.store_format import LogEntry
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.state.moment import PUMP_SILENCE_S
from glucast.therapy.reconciling.records import Doubt, fact_of
from glucast_edge import clock
from glucast_edge.health import Health
from glucast_edge.intake.active_events import ActiveEvents
from glucast_edge.intake.adoption import adopt
from glucast_edge.intake.ages import SourceAges
from glucast_edge.intake.bookkeeper import Bookkeeper, Circumstances
from glucast_edge.intake.differences import MARGIN_S, RECONCILED_KINDS, diff_doubts, order_by_arrival
from glucast_edge.intake.filing import pump_log
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.intake.readings import JudgedReadings, ReadingFilter, TimedGlucose
from glucast_edge.intake.schedule import ScheduleFeed
from glucast_edge.intake.treatment_sources import OPEN_ENDED_S, TreatmentSources, make_open_ended_doubt
from glucast_edge.session import SERIAL, ForecastSession, is_from_device
from glucast_edge.sources.protocol import FOLLOWED_S, SourceSnapshot

_CORRECTED_S = 13 * HOUR  # before the newest reading; older treatments are not corrected
_REMEMBERED_S = 14 * HOUR  # of records before that, as a change of zone can give the pump's old rows newer times
_SPARE_S = HOUR  # loaded beyond that, so that a small move of the span loads and frees nothing
_LONGEST_WITHOUT_SENSOR_S = 30 * DAY  # readings that are older than this are a recording, or the clock is wrong
_MOST_REASONS = 3


class Intake:
    """Keeps the live session's events equal to the account of all the sources' records.

    It does so for the followed span, which is the last hours before the present, or days after a start or an outage.

    Args:
        session: The live session. This reads it and changes its records, but leaves the feeding to the caller.
        polled: The names of the sources that the daemon polls.
        health: Where doubts and misdated rows are reported.

    Attributes:
        new_readings: The readings that first appeared in the last update, whatever their dates. A source's first
            snapshot is history, and has none.
    """

    def __init__(self, session: ForecastSession, polled: Sequence[str], health: Health) -> None:
        self.new_readings: list[Event] = []
        self._session = session
        self._table = session.records
        self._health = health
        self._active = ActiveEvents()
        self._sources = TreatmentSources(self._table, self._active, polled)
        self._reading_filter = ReadingFilter()
        self._schedule = ScheduleFeed(self._active)
        self._bookkeeper = Bookkeeper(self._table, self._active)
        self._ages: defaultdict[str, SourceAges] = defaultdict(SourceAges)
        self._changes: list[LogEntry] = []  # of the update in hand
        self._loaded_from = sys.maxsize  # what the store has from this time on is in memory
        self._since = 0  # the start of the followed span
        self._present = 0  # the time of the newest reading that can be believed

    def note_serial(self, event: Event) -> None:
        """Note an event that the session has taken from the device. The next update reconciles it."""
        self._active.apply(LogEntry(SERIAL, event))
        self._bookkeeper.file_device_event(event)

    def update(self, polls: Mapping[str, SourceSnapshot | None], is_current: bool) -> list[LogEntry]:
        """Take new snapshots, and work out what has changed.

        Args:
            polls: What some sources now hold, by name. None says that a source could not be read.
            is_current: Whether the newest forecast is current, which shows that the board's clock can be trusted.

        Returns:
            The events that the session must now take, in order.
        """
        newest_reading = self._session.newest_reading
        snapshots = {name: snapshot for name, snapshot in polls.items() if snapshot}
        for name in polls.keys() - snapshots.keys():
            self._sources.note_failure(name)
        readings = self._take_readings(snapshots, is_current)
        context = self._make_context()
        self._changes = []
        try:
            doubts = self._reconcile(snapshots, context)
        except Exception as error:  # whatever a source's rows do, the readings must go on and keep their warning
            self._sources.file_all_again()
            reason = f"the treatments cannot be reconciled: {error!r}"
            doubts = [make_open_ended_doubt(Cause.UNREAD_TREATMENT, reason, context)]
        over_by = min(context.present, newest_reading or context.present)
        self._add_changes(diff_doubts(doubts, self._active, over_by))
        self._add_changes(readings.believed)
        for entry in readings.misdated:
            self._active.apply(entry)
        self._report_doubts(doubts)
        return order_by_arrival(self._changes, readings.misdated, newest_reading, context)

    def _add_changes(self, entries: Iterable[LogEntry]) -> None:
        for entry in list(entries):  # they may come from a generator that reads the active events
            self._active.apply(entry)
            self._changes.append(entry)

    # Readings and the present

    def _take_readings(self, snapshots: Mapping[str, SourceSnapshot], is_current: bool) -> JudgedReadings:
        """Judge the new readings, find the present, and move the followed span to it. Finger sticks are believed."""
        newest_reading = self._session.newest_reading
        if newest_reading is not None:
            # The first load reaches furthest, so that a store with no records is adopted whole.
            self._move_span(newest_reading - (_CORRECTED_S if self._present else FOLLOWED_S))
        offered = self._offered_readings(snapshots)
        judged = self._reading_filter.judge(self._unseen_readings(offered), self._newest_glucose(), is_current)
        self._present = judged.present or _newest_record_time(snapshots) or self._present or clock.now()
        self._move_span(self._find_span_start(snapshots))
        finger_sticks = [entry for entry in offered if not entry.event.is_reading]
        in_span = (entry for entry in judged.believed + finger_sticks if entry.event.time >= self._since)
        believed = [entry for entry in in_span if entry.event not in self._active]
        if self._has_first_snapshot(snapshots):
            self.new_readings = []
        else:
            self.new_readings = [entry.event for entry in believed + judged.waiting if entry.event.is_reading]
        return judged._replace(believed=believed)

    def _offered_readings(self, snapshots: Mapping[str, SourceSnapshot]) -> list[LogEntry]:
        """Give the snapshots' readings and finger sticks that are not among the active events, each once."""
        entries = {}
        for name, snapshot in snapshots.items():
            for event in self._active.lacking(snapshot.readings):
                entries[fact_of(event)] = LogEntry(name, event)
        return list(entries.values())

    def _unseen_readings(self, offered: Iterable[LogEntry]) -> list[LogEntry]:
        unseen = [entry for entry in offered if entry.event.is_reading]
        if self._session.newest_reading is None:
            return unseen
        # Whether an older one was seen is no longer known, and it cannot be the present.
        oldest = min(self._loaded_from, clock.now() - FRESH_READING_S)
        return [entry for entry in unseen if entry.event.time >= oldest]

    def _newest_glucose(self) -> TimedGlucose | None:
        time = self._session.newest_reading
        if time is None:
            return None
        readings = self._session.history.series[Kind.GLUCOSE]
        position = readings.latest(time)
        return TimedGlucose(time, 0 if position is None else readings.values[position])

    def _make_context(self) -> PollContext:
        board_time = clock.now()
        has_clock = -CLOCK_SLACK_S <= board_time - self._present < _LONGEST_WITHOUT_SENSOR_S
        now = max(board_time, self._present) if has_clock else self._present + FRESH_READING_S
        return PollContext(since=self._since - _REMEMBERED_S, present=self._present, now=now, has_clock=has_clock)

    # The followed span

    def _has_first_snapshot(self, snapshots: Mapping[str, SourceSnapshot]) -> bool:
        return not all(self._sources.has_snapshot(name) for name in snapshots)

    def _find_span_start(self, snapshots: Mapping[str, SourceSnapshot]) -> int:
        """A source's first snapshot brings days of history, and a pump that has been away all that it did meanwhile."""
        furthest = self._present - FOLLOWED_S
        newest_reading = self._session.newest_reading
        if newest_reading is None or self._has_first_snapshot(snapshots):
            return furthest
        up_to_date_at = min(self._present, newest_reading)
        last_read = self._last_pump_read() or newest_reading
        is_pump_back = any((snapshot.pump_read or 0) > last_read + PUMP_SILENCE_S for snapshot in snapshots.values())
        if is_pump_back:
            up_to_date_at = min(up_to_date_at, last_read)
        return max(furthest, up_to_date_at - _CORRECTED_S)

    def _move_span(self, since: int) -> None:
        """Move the start of the followed span, and keep in memory only what it needs."""
        self._since = since
        needed_from = since - _REMEMBERED_S
        if needed_from < self._loaded_from:
            self._loaded_from = needed_from - _SPARE_S
            self._load(self._session.load_recent(self._loaded_from))
        elif needed_from > self._loaded_from + 2 * _SPARE_S:
            self._loaded_from = needed_from - _SPARE_S
            self._table.unload(self._loaded_from)
            self._active.forget(self._loaded_from)
            self._bookkeeper.forget_device_events(before=needed_from)

    def _load(self, log: Sequence[LogEntry]) -> None:
        self._active.clear()
        self._bookkeeper.forget_device_events(before=math.inf)
        self._sources.file_all_again()
        for entry in log:
            self._active.apply(entry)
            if is_from_device(entry):
                self._bookkeeper.file_device_event(entry.event)
        if not self._table:
            for record in adopt(self._active.of(*RECONCILED_KINDS)):
                self._table.keep(record)

    # Treatments

    def _reconcile(self, snapshots: Mapping[str, SourceSnapshot], context: PollContext) -> list[Doubt]:
        """File the snapshots, add to the changes what differs from their account, and return the doubts."""
        last_pump_read = self._last_pump_read()
        for name, snapshot in snapshots.items():
            self._add_changes(self._sources.file(name, snapshot, context))
            self._note_ages(name, snapshot, context)
        pump_was_away = last_pump_read is not None and context.now - last_pump_read > PUMP_SILENCE_S
        self._update_schedule(context, pump_was_away)
        circumstances = Circumstances(
            suspended_since=self._session.history.suspended_since(self._since - MARGIN_S - 1),
            site_read=self._sources.site_read,
            log_read=self._sources.pump_seen(context, "oref0"),
        )
        self._changes += self._bookkeeper.settle(self._since, context.now, circumstances)
        return [*self._bookkeeper.doubts, *self._sources.doubts(context, last_pump_read)]

    def _update_schedule(self, context: PollContext, pump_was_away: bool) -> None:
        chosen = self._sources.therapy()
        if chosen is None:
            return
        source, therapy = chosen
        if pump_was_away and self._schedule.has_changed(therapy, context.present):
            pump_log.note_schedule_change(self._table, context.present)
        row_times = self._sources.delivery_times(context)
        pump_seen = self._sources.pump_seen(context)
        self._add_changes(self._schedule.diff(source, therapy, row_times, pump_seen, self._since, context))

    def _last_pump_read(self) -> int | None:
        """Give when a pump was last read, however long ago."""
        reads = (times["pump_read"] for times in self._session.newest_times.values() if "pump_read" in times)
        return max(reads, default=None)

    # What `glucast status` shows

    def _note_ages(self, name: str, snapshot: SourceSnapshot, context: PollContext) -> None:
        newest = self._ages[name].update(snapshot.readings, self._sources.dated_records(name), context.now)
        for event in newest.events:
            self._session.note_newest(name, event)
        self._health.report(f"{name} dates", newest.problem)

    def _report_doubts(self, doubts: Sequence[Doubt]) -> None:
        """Give each reason once, with the time from which to look for its rows."""
        latest = self._session.forecaster.latest
        current = [doubt for doubt in doubts if doubt.end > self._present]
        lines: dict[str, str] = {}
        for doubt in sorted(current, key=lambda doubt: doubt.start):
            start = local_datetime(doubt.start, latest.utc_offset_min if latest else doubt.utc_offset_min)
            is_open_ended = doubt.end - doubt.start >= OPEN_ENDED_S
            lines.setdefault(doubt.reason, doubt.reason if is_open_ended else f"{doubt.reason} (from {start:%H:%M})")
        self._health.report("treatments", "; ".join(list(lines.values())[:_MOST_REASONS]) or None)


def _newest_record_time(snapshots: Mapping[str, SourceSnapshot]) -> int | None:
    times = (record.event.time for snapshot in snapshots.values() for record in snapshot.records)
    return clock.newest_believable(times)
