"""The steps from the sources' reports to events."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

from glucast.events import DAY, HOUR, MINUTE, Cause, Event, Kind, local_datetime
from glucast.formats.store_format import Entry
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.therapy.reconciling.reconcile import reconcile
from glucast.therapy.reconciling.records import Channel, Doubt, Fact, Record, Role, end_of, fact_of
from glucast_edge import clock
from glucast_edge.health import Health
from glucast_edge.intake import differences, schedule
from glucast_edge.intake.adoption import adopted
from glucast_edge.intake.differences import MARGIN_S, RECONCILED
from glucast_edge.intake.filing import pump_log, states
from glucast_edge.intake.filing.look import Look
from glucast_edge.intake.readings import Reading, ReadingFilter
from glucast_edge.intake.reports import OPEN_ENDED_S, Reports, is_delivery, open_ended
from glucast_edge.intake.standing import Standing
from glucast_edge.session import SERIAL, Session
from glucast_edge.sources import FOLLOWED_S, SourceSnapshot

_CORRECTED_S = 13 * HOUR  # before the newest reading; the account of older treatments is closed
_REMEMBERED_S = 14 * HOUR  # of records before that, as a change of zone can give the pump's old rows newer times
_LONGEST_WITHOUT_SENSOR_S = 30 * DAY  # readings that are older than this are a recording, or the clock is wrong
_PUMP_AWAY_S = 30 * MINUTE
_MOST_REASONS = 3


class Intake:
    """It keeps the live session's events equal to the account of all the sources' records."""

    def __init__(self, session: Session, followed: Sequence[str], health: Health) -> None:
        self.arrived: list[Event] = []  # the readings that were news in the last update, whatever their dates
        self._session = session
        self._table = session.records
        self._health = health
        self._standing = Standing()
        self._reports = Reports(self._table, self._standing, followed)
        self._readings = ReadingFilter()
        self._schedule = schedule.ScheduleFeed(self._standing)
        self._serial: dict[Fact, Record] = {}  # the device's records, which the log itself keeps
        self._changes: list[Entry] = []  # of the update in hand
        self._loaded_from = sys.maxsize
        self._since = 0  # the start of the span that is kept equal to the account
        self._present = 0  # the time of the newest reading that can be believed

    def note_serial(self, event: Event) -> None:
        """Note an event that the session has taken from the device. The next update reconciles it."""
        self._standing.apply(Entry(SERIAL, event))
        self._file_serial(event)

    def update(self, reports: Mapping[str, SourceSnapshot | None], is_current: bool) -> list[Entry]:
        """Give the events that the session must now take, in order.

        Args:
            reports: What some sources now hold, by name. None says that a source could not be read.
            is_current: Whether the newest forecast is current, which shows that the board's clock can be trusted.
        """
        newest = self._session.now
        held = {name: holdings for name, holdings in reports.items() if holdings}
        for name in reports.keys() - held.keys():
            self._reports.note_failure(name)
        readings, misdated = self._new_readings(held, is_current)
        look = self._look()
        self._changes = []
        try:
            doubts = self._reconcile(held, look)
        except Exception as error:  # whatever a source's rows do, the readings must go on and keep their warning
            self._reports.file_all_again()
            doubts = [open_ended(Cause.UNREAD_TREATMENT, f"the treatments cannot be reconciled: {error!r}", look)]
        self._give(differences.doubt_changes(doubts, self._standing, min(look.present, newest or look.present)))
        self._give(readings)
        for entry in misdated:
            self._standing.apply(entry)
        self._report(doubts)
        return differences.in_arrival_order(self._changes, misdated, newest, look)

    def _reconcile(self, held: Mapping[str, SourceSnapshot], look: Look) -> list[Doubt]:
        """File the reports, give the forecaster what differs from their account, and return the doubts."""
        last_read = self._last_pump_read()
        for name, holdings in held.items():
            self._give(self._reports.file(name, holdings, look))
            self._note_ages(name, holdings, look)
        self._give_schedule(look, was_away=last_read is not None and look.now - last_read > _PUMP_AWAY_S)
        basal = partial(schedule.between, self._standing.in_order(Kind.BASAL))
        account = reconcile(
            self._records(), basal, look.now, self._reports.site_read, self._reports.pump_seen(look, "oref0")
        )
        states.drop_explained_states(self._table, account.unexplained)
        self._give(differences.treatment_changes(account.treatments, self._standing, self._since))
        return [*account.doubts, *self._reports.doubts(look, last_read)]

    def _give(self, entries: Iterable[Entry]) -> None:
        for entry in list(entries):
            self._standing.apply(entry)
            self._changes.append(entry)

    def _give_schedule(self, look: Look, was_away: bool) -> None:
        owner = self._reports.therapy()
        if owner is None:
            return
        if was_away and self._schedule.has_changed(owner[1], look.present):
            pump_log.note_schedule_change(self._table, look.present)
        rows = (record.event.time for record in self._table if is_delivery(record))
        self._give(self._schedule.changes(*owner, rows, self._reports.pump_seen(look), self._since, look))

    def _new_readings(self, held: Mapping[str, SourceSnapshot], is_current: bool) -> tuple[list[Entry], list[Entry]]:
        """Find the present, load what the store has of the days before it, and give the true and the misdated."""
        newest = self._session.now
        if newest is not None:
            # The first load reaches furthest, so that a store with no records is adopted whole.
            self._reach(newest - (_CORRECTED_S if self._present else FOLLOWED_S))
        offered = {fact_of(event): Entry(name, event) for name in held for event in held[name].readings}
        unseen = [entry for entry in offered.values() if entry.event.is_reading and entry.event not in self._standing]
        if newest is not None:  # whether an older one was seen is no longer known, and it cannot be the present
            oldest = min(self._loaded_from, clock.now() - FRESH_READING_S)
            unseen = [entry for entry in unseen if entry.event.time >= oldest]
        present, believed, waiting, misdated = self._readings.sort(unseen, self._newest_reading(), is_current)
        times = (record.event.time for holdings in held.values() for record in holdings.records)
        self._present = present or clock.present(times, None) or self._present or clock.now()
        self._reach(self._start_of_span(held, newest))
        sticks = [entry for entry in offered.values() if not entry.event.is_reading]
        believed = [entry for entry in believed + sticks if entry.event.time >= self._since]
        believed = [entry for entry in believed if entry.event not in self._standing]
        is_first = not all(map(self._reports.has_reported, held))
        self.arrived = [] if is_first else [entry.event for entry in believed + waiting if entry.event.is_reading]
        return believed, misdated

    def _start_of_span(self, held: Mapping[str, SourceSnapshot], newest: int | None) -> int:
        """A source's first report brings days of history, and a pump that has been away all that it did meanwhile."""
        furthest = self._present - FOLLOWED_S
        if newest is None or not all(map(self._reports.has_reported, held)):
            return furthest
        last_read = self._last_pump_read() or newest
        is_back = any((holdings.pump_read or 0) > last_read + _PUMP_AWAY_S for holdings in held.values())
        return max(furthest, min(self._present, newest, last_read if is_back else newest) - _CORRECTED_S)

    def _reach(self, since: int) -> None:
        """Move the start of the followed span, and keep in memory only what it needs."""
        self._since = since
        start = since - _REMEMBERED_S
        if start < self._loaded_from:
            self._loaded_from = start - HOUR
            self._load(self._session.recall(self._loaded_from))
        elif start > self._loaded_from + 2 * HOUR:
            self._loaded_from = start - HOUR
            self._table.unload(self._loaded_from)
            self._standing.forget(self._loaded_from)
            self._serial = {fact: each for fact, each in self._serial.items() if end_of(each.event) >= start}

    def _load(self, log: Sequence[Entry]) -> None:
        self._standing.forget(sys.maxsize)
        self._serial = {}
        self._reports.file_all_again()
        for entry in log:
            self._standing.apply(entry)
            if entry.source.startswith(SERIAL):
                self._file_serial(entry.event)
        if not self._table:
            for record in adopted(self._standing.of(*RECONCILED)):
                self._table.keep(record)

    def _file_serial(self, event: Event) -> None:
        if event.withdrawn:
            self._serial.pop(fact_of(event), None)
        elif event.kind in RECONCILED:
            self._serial[fact_of(event)] = Record(Channel.SERIAL, "", event)

    def _records(self) -> Iterator[Record]:
        """Give the records of the followed span, after the suspend that stood at its start."""
        start = self._since - MARGIN_S
        suspended_since = self._session.forecaster.patient.history.suspended_since(start - 1)
        if suspended_since is not None:
            yield Record(Channel.SERIAL, "", Event(suspended_since, Kind.SUSPEND), Role.STATE)
        yield from self._table.since(start)
        yield from self._serial.values()

    def _look(self) -> Look:
        now = clock.now()
        has_clock = -CLOCK_SLACK_S <= now - self._present < _LONGEST_WITHOUT_SENSOR_S
        latest = max(now, self._present) if has_clock else self._present + FRESH_READING_S
        return Look(self._since - _REMEMBERED_S, self._present, latest, has_clock)

    def _newest_reading(self) -> Reading | None:
        newest = self._session.now
        if newest is None:
            return None
        readings = self._session.forecaster.patient.history.series[Kind.GLUCOSE]
        position = readings.latest(newest)
        return newest, 0 if position is None else readings.values[position]

    def _last_pump_read(self) -> int | None:
        """Give when a pump was last read, however long ago."""
        reads = (times["pump_read"] for times in self._session.newest.values() if "pump_read" in times)
        return max(reads, default=None)

    def _note_ages(self, name: str, holdings: SourceSnapshot, look: Look) -> None:
        """Note a source's newest rows, also those that another source gave first, and report any that lie ahead."""
        newest: dict[Kind, Event] = {}
        ahead = set()
        unplanned = (
            each.event for each in holdings.records if each.role is not Role.PLANNED or each.event.time <= look.now
        )
        for event in (*holdings.readings, *unplanned):
            if event.withdrawn:
                continue
            if event.time > look.now + CLOCK_SLACK_S:
                ahead.add(
                    "a reading is dated ahead, and is not used" if event.is_reading else "a treatment is dated ahead"
                )
            elif event.time >= newest.get(event.kind, event).time:
                newest[event.kind] = event
        for event in sorted(newest.values(), key=lambda event: event.time):
            self._session.note_newest(name, event)
        self._health.report(f"{name} dates", "; ".join([*sorted(ahead), "check the clocks"]) if ahead else None)

    def _report(self, doubts: Sequence[Doubt]) -> None:
        """Give each reason once, with the time from which to look for its rows."""
        latest = self._session.forecaster.latest
        reasons: dict[str, str] = {}
        for doubt in sorted((each for each in doubts if each.end > self._present), key=lambda each: each.start):
            start = local_datetime(doubt.start, latest.utc_offset_min if latest else doubt.utc_offset_min)
            is_open_ended = doubt.end - doubt.start >= OPEN_ENDED_S
            reasons.setdefault(doubt.reason, doubt.reason if is_open_ended else f"{doubt.reason} (from {start:%H:%M})")
        self._health.report("treatments", "; ".join(list(reasons.values())[:_MOST_REASONS]) or None)
