"""The steps from the sources' reports to events, and the little that is remembered between them."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from glucast.events import DAY, HOUR, MINUTE, Cause, Event, Kind, local_datetime
from glucast.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.readers.unread import is_undated
from glucast.store_format import Entry
from glucast.therapy.reconcile import Account, reconcile
from glucast.therapy.records import (
    ACTING_S,
    DOSE_KINDS,
    PUMP_KINDS,
    PUMP_STATES,
    READING_LAG_S,
    Channel,
    Doubt,
    Fact,
    Record,
    Role,
    end_of,
    fact_of,
)
from glucast_edge import clock
from glucast_edge.health import Health
from glucast_edge.intake import filing, schedule
from glucast_edge.intake.adoption import adopted
from glucast_edge.intake.filing import Look
from glucast_edge.intake.readings import Reading, ReadingFilter, is_abandoned
from glucast_edge.intake.standing import Standing, withdrawal
from glucast_edge.session import SERIAL, Session
from glucast_edge.sources import FOLLOWED_S, TREATMENT_SOURCES, Holdings

_CORRECTED_S = 13 * HOUR  # before the newest reading; the account of older treatments is closed
_MARGIN_S = 3 * HOUR  # of records before that, so that no treatment is cut off from its copies
_REMEMBERED_S = 14 * HOUR  # of records before that, as a change of zone can give the pump's old rows newer times
_LONGEST_WITHOUT_SENSOR_S = 30 * DAY  # readings that are older than this are a recording, or the clock is wrong
_RECONCILED = (*DOSE_KINDS, *PUMP_STATES, Kind.TEMP_BASAL, Kind.FINGER_STICK, Kind.EXERCISE)
_INFERRED = "reconciled"  # the source of an event that no polled source has given as it is
_SOURCE_OF_CHANNEL = {Channel.PUMP_LOG: "oref0", Channel.CARB_HISTORY: "oref0", Channel.SITE: "nightscout"}
_SCHEDULE_STEP_S = 15 * MINUTE  # the schedule reaches an hour ahead or more, so it need not grow at every loop
_PUMP_AWAY_S = 30 * MINUTE
_MOST_REASONS = 3


class Intake:
    """It keeps the live session's events equal to the account of all the sources' records."""

    def __init__(self, session: Session, followed: Sequence[str], health: Health) -> None:
        self._session = session
        self._table = session.records
        self._followed = [name for name in TREATMENT_SOURCES if name in followed]
        self._health = health
        self._readings = ReadingFilter()
        self._standing = Standing()
        self._serial: dict[Fact, Record] = {}
        self._held: dict[str, Holdings] = {}  # the last report of each source
        self._filed: dict[Channel, list[Record]] = {}  # each channel's records at the last look
        self._log_ends: int | None = 0  # see `file_pump_log`
        self._scheduled: object = None  # what the schedule's events were last made from
        self._has_undated: dict[str, bool] = {}
        self._read_at: dict[str, int] = {}
        self._failing: set[str] = set()
        self._loaded_from = sys.maxsize
        self._since = 0  # the start of the span that is kept equal to the account
        self._present = 0  # the time of the newest reading that can be believed

    def note_serial(self, event: Event) -> None:
        """Note an event that the session has taken from the device. The next update reconciles it."""
        self._standing.apply(Entry(SERIAL, event))
        self._file_serial(event)

    def update(self, reports: Mapping[str, Holdings | None], is_current: bool) -> list[Entry]:
        """Give the events that the session must now take, in order.

        Args:
            reports: What some sources now hold, by name. None says that a source could not be read.
            is_current: Whether the newest forecast is current, which shows that the board's clock can be trusted.
        """
        held = {name: holdings for name, holdings in reports.items() if holdings}
        self._failing = (self._failing | set(reports)) - set(held)
        readings, misdated = self._new_readings(held, is_current)
        look = self._look()
        last_read = self._last_pump_read()
        changes = [entry for name, holdings in held.items() for entry in self._file(name, holdings, look)]
        changes += self._applied(list(self._settings(look, last_read)))
        account = reconcile(
            self._records(),
            partial(schedule.between, self._known(Kind.BASAL)),
            look.now,
            None if "nightscout" in self._failing else self._read_at.get("nightscout"),
        )
        filing.drop_explained_states(self._table, account.unexplained)
        doubts = [*account.doubts, *self._source_doubts(look)]
        changes += self._applied([*self._treatment_changes(account), *self._doubt_changes(doubts), *readings])
        self._report(doubts)
        changes = [self._with_arrival(entry, look) for entry in changes]
        changes += self._applied([Entry(source, _as_ahead(event, self._present)) for source, event, *_ in misdated])
        return sorted(changes, key=_arrival_order)

    def _new_readings(self, held: Mapping[str, Holdings], is_current: bool) -> tuple[list[Entry], list[Entry]]:
        """Find the present, load what the store has of the days before it, and give the true and the misdated."""
        newest = self._session.now
        is_first = any(name not in self._held for name in held)
        offered = {fact_of(event): Entry(name, event) for name in held for event in held[name].readings}
        if newest is not None:
            self._reach(newest - _CORRECTED_S)
        unseen = [entry for entry in offered.values() if entry.event.is_reading and entry.event not in self._standing]
        present, believed, misdated = self._readings.sort(unseen, self._newest_reading(), is_current)
        times = (record.event.time for holdings in held.values() for record in holdings.records)
        self._present = present or clock.present(times, None) or self._present or clock.now()
        since = self._present - FOLLOWED_S
        if newest is not None and not is_first:
            # A pump that has been away brings all that it did in the meantime.
            last_read = self._last_pump_read() or newest
            is_back = any((holdings.pump_read or 0) > last_read + _PUMP_AWAY_S for holdings in held.values())
            since = max(since, min(self._present, newest, last_read if is_back else newest) - _CORRECTED_S)
        self._reach(since)
        sticks = [entry for entry in offered.values() if not entry.event.is_reading]
        believed = [each for each in believed + sticks if each.event.time >= self._since]
        return [each for each in believed if each.event not in self._standing], misdated

    def _newest_reading(self) -> Reading | None:
        readings = self._session.forecaster.patient.history.series[Kind.GLUCOSE]
        newest = self._session.now
        position = None if newest is None else readings.latest(newest)
        return None if newest is None else (newest, 0 if position is None else readings.values[position])

    def _reach(self, since: int) -> None:
        """Move the start of the followed span, and keep in memory only what it needs."""
        self._since = since
        start = since - _REMEMBERED_S
        if start < self._loaded_from:
            self._loaded_from = start - HOUR
            log = self._session.recall(self._loaded_from)
            self._standing = Standing(log)
            self._serial = {}
            self._filed = {}
            for entry in log:
                if entry.source.startswith(SERIAL):
                    self._file_serial(entry.event)
            if not self._table:
                for record in adopted(self._standing.of(*_RECONCILED)):
                    self._table.keep(record)
        elif start > self._loaded_from + 2 * HOUR:
            self._loaded_from = start - HOUR
            self._table.unload(self._loaded_from)
            self._standing.forget(self._loaded_from)
            self._serial = {fact: each for fact, each in self._serial.items() if end_of(each.event) >= start}

    def _file_serial(self, event: Event) -> None:
        if event.withdrawn:
            self._serial.pop(fact_of(event), None)
        elif event.kind in _RECONCILED:
            self._serial[fact_of(event)] = Record(Channel.SERIAL, "", event)

    def _look(self) -> Look:
        now = clock.now()
        has_clock = -CLOCK_SLACK_S <= now - self._present < _LONGEST_WITHOUT_SENSOR_S
        latest = max(now, self._present) if has_clock else self._present + FRESH_READING_S
        return Look(self._since - _REMEMBERED_S, latest, None, has_clock)

    def _file(self, name: str, holdings: Holdings, look: Look) -> list[Entry]:
        """File one source's records, and give the event that says up to when its pump's history is complete."""
        by_channel: dict[Channel, list[Record]] = {channel: [] for channel in Channel}
        for record in holdings.records:
            if not is_undated(record):
                by_channel[record.channel].append(record)
        self._has_undated[name] = sum(map(len, by_channel.values())) < len(holdings.records)
        pump_seen = self._pump_seen(look)
        log = by_channel[Channel.PUMP_LOG]
        if log and self._is_new(Channel.PUMP_LOG, log):
            is_off = abs(holdings.pump_clock_skew_s) > CLOCK_SLACK_S
            last_read = self._pump_seen(look, name)
            self._log_ends = filing.file_pump_log(self._table, log, is_off, look._replace(previous=last_read))
            filing.note_gap(self._table, log, look._replace(previous=pump_seen))
        newest_row = self._log_ends if log else 0
        for channel, complete_from in holdings.complete_from.items():
            if self._is_new(channel, by_channel[channel]):
                site_look = look._replace(previous=self._read_at.get(name))
                filing.file_editable(self._table, channel, by_channel[channel], complete_from, site_look)
        filing.file_states(self._table, holdings.states, look)
        is_new_read = name not in self._held or holdings.pump_read != self._held[name].pump_read
        self._held[name] = holdings
        self._read_at[name] = look.now
        self._note_ages(name, holdings, look)
        if holdings.pump_read is None or newest_row is None or not is_new_read or self._is_outranked(name):
            return []
        read = holdings.pump_read
        if not look.has_clock and abs(read - clock.now()) < abs(read - self._present):
            read += self._present - clock.now()  # a file is dated by the board's clock, and the readings are not
        seen = round(max(min(read, look.now), newest_row))
        is_news = seen > max((pump_seen or 0) + MINUTE, self._since)
        return self._applied([Entry(name, Event(seen, Kind.PUMP_SEEN))] * is_news)

    def _is_new(self, channel: Channel, records: list[Record]) -> bool:
        is_new = self._filed.get(channel) != records
        self._filed[channel] = records
        return is_new

    def _is_outranked(self, name: str) -> bool:
        """Beside a rig's folder, the site only repeats what the rig knows of its pump and its schedule."""
        folder = self._held.get("oref0")
        return name != "oref0" and "oref0" in self._followed and (folder is None or bool(folder.therapy))

    def _pump_seen(self, look: Look, source: str | None = None) -> int | None:
        """Give the time up to which any source, or the one named, has said that the pump's history is complete."""
        times = (entry.event.time for entry in self._standing.of(Kind.PUMP_SEEN) if source in (None, entry.source))
        return max((time for time in times if time <= look.now + CLOCK_SLACK_S), default=None)

    def _last_pump_read(self) -> int | None:
        """Give when a pump was last read, however long ago."""
        return max(
            (times["pump_read"] for times in self._session.newest.values() if "pump_read" in times), default=None
        )

    def _note_ages(self, name: str, holdings: Holdings, look: Look) -> None:
        """A source's ages also count what another source gave first."""
        newest: dict[Kind, Event] = {}
        is_ahead = set()
        planned = {record.event for record in holdings.records if record.role is Role.PLANNED}
        for event in (*holdings.readings, *(record.event for record in holdings.records)):
            if event.time > (self._present if event.is_reading else look.now) + CLOCK_SLACK_S:
                is_ahead |= set() if event in planned or event.withdrawn else {event.is_reading}
            elif event.time >= newest.get(event.kind, event).time and not event.withdrawn:
                newest[event.kind] = event
        for event in sorted(newest.values(), key=lambda event: event.time):
            self._session.note_newest(name, event)
        problems = ["a treatment is dated ahead"] * (False in is_ahead)
        problems += ["a reading is dated ahead, and is not used"] * (True in is_ahead)
        self._health.report(f"{name} dates", "; ".join([*problems, "check the clocks"]) if problems else None)

    def _records(self) -> Iterator[Record]:
        """Give the records of the followed span, after the suspend that stood at its start."""
        start = self._since - _MARGIN_S
        suspended_since = self._session.forecaster.patient.history.suspended_since(start - 1)
        if suspended_since is not None:
            yield Record(Channel.SERIAL, "", Event(suspended_since, Kind.SUSPEND), Role.STATE)
        yield from self._table.since(start)
        yield from self._serial.values()

    def _known(self, kind: Kind) -> list[Event]:
        return sorted((entry.event for entry in self._standing.of(kind)), key=lambda event: event.time)

    def _settings(self, look: Look, last_read: int | None) -> Iterator[Entry]:
        """A schedule alone is no sign of a pump, so it is given only near the pump's own records."""
        owners = [name for name in self._followed if name in self._held and not self._is_outranked(name)]
        name = next((name for name in reversed(owners) if self._held[name].therapy is not None), None)
        therapy = self._held[name].therapy if name else None
        times = [
            each.event.time for each in self._table if each.event.kind in PUMP_KINDS and each.role is not Role.STATE
        ]
        times = [time for time in times if time <= look.now + CLOCK_SLACK_S]
        pump_seen = self._pump_seen(look) or 0
        if name is None or therapy is None or not (times or pump_seen):
            return
        last_row = max(times, default=0)
        end = min(self._present + schedule.PLANNED_S, pump_seen + HOUR if pump_seen >= last_row else last_row + DAY)
        inputs = (therapy, self._present // _SCHEDULE_STEP_S, end // _SCHEDULE_STEP_S)
        if inputs == self._scheduled:
            return
        self._scheduled = inputs
        start = max(self._since, min(times, default=self._present) - schedule.REVISED_S)
        for kind in schedule.SETTINGS:
            from_device = {entry.event for entry in self._standing.of(kind) if entry.source.startswith(SERIAL)}
            known = [event for event in self._known(kind) if event not in from_device]
            was_away = last_read is not None and look.now - last_read > _PUMP_AWAY_S
            if kind is Kind.BASAL and was_away and schedule.has_changed(therapy, known, self._present):
                filing.note_schedule_change(self._table, self._present)
            dropped, added = schedule.setting_changes(therapy, kind, known, self._present, (start, end))
            yield from (withdrawal(name, event) for event in dropped)
            yield from (Entry(name, event) for event in added)

    def _source_doubts(self, look: Look) -> Iterator[Doubt]:
        """Give the doubts that stand for as long as a source is in its present state."""
        today = (self._present - READING_LAG_S) // DAY * DAY  # so that one event stands all day
        doubt = partial(Doubt, start=today, end=today + _LONGEST_WITHOUT_SENSOR_S)
        for name in self._followed:
            holdings = self._held.get(name)
            if holdings is None or (name in self._failing and holdings.records):
                yield doubt(Cause.STALE_SOURCE, reason=f"{name} cannot be read")
            elif self._has_undated[name]:
                yield doubt(Cause.UNREAD_TREATMENT, reason=f"{name} has a row or a file that cannot be read")
        acting = [each.event.kind for each in self._table.since(self._present - ACTING_S) if _is_dose(each)]
        vouches = "oref0" in self._followed or any(each.pump_read is not None for each in self._held.values())
        # The forecaster itself notices a pump that has been silent for less than a day.
        if acting and vouches and (self._pump_seen(look) or 0) < self._present - DAY / 2:
            yield doubt(Cause.STALE_PUMP, reason="the pump's history has not been read for hours")
        if set(acting) - {Kind.BOLUS} and not self._standing.of(Kind.BASAL):
            yield doubt(Cause.UNREAD_TREATMENT, reason="with no basal schedule, temps and suspends are left out of IOB")

    def _treatment_changes(self, account: Account) -> Iterator[Entry]:
        """Give the difference between the account and what the forecaster has, withdrawals first."""

        wanted = {fact_of(record.event): record for record in account.treatments}
        standing = self._standing.by_fact(*_RECONCILED)
        for fact in sorted(standing.keys() - wanted.keys()):
            source, event, *_ = standing[fact]
            open_from = self._since - (_MARGIN_S if event.kind in PUMP_STATES else 0)
            if event.time >= open_from and event.kind is not Kind.FINGER_STICK:
                yield withdrawal(_INFERRED if source.startswith(SERIAL) else source, event)
        for record in (wanted[fact] for fact in sorted(wanted.keys() - standing.keys())):
            # However long ago a suspend ended, the forecaster must hear of it.
            if record.event.time >= self._since or record.event.kind is Kind.RESUME:
                yield Entry(_SOURCE_OF_CHANNEL.get(record.channel, _INFERRED), record.event)

    def _doubt_changes(self, doubts: Sequence[Doubt]) -> Iterator[Entry]:
        """A doubt that is over is history, and is neither added nor withdrawn."""
        over_by = min(self._present, self._session.now or self._present)
        wanted = {fact_of(event): event for event in (doubt.event for doubt in doubts if doubt.end > over_by)}
        for source, event, *_ in self._standing.of(Kind.DOUBT):
            if source == _INFERRED and end_of(event) > over_by + MINUTE and fact_of(event) not in wanted:
                yield withdrawal(source, event)
        yield from (Entry(_INFERRED, event) for event in wanted.values() if event not in self._standing)

    def _applied(self, entries: list[Entry]) -> list[Entry]:
        for entry in entries:
            self._standing.apply(entry)
        return entries

    def _with_arrival(self, entry: Entry, look: Look) -> Entry:
        """`known_at` goes by the readings, not by the clock: it says which forecast was the first to know."""
        event = entry.event
        newest = self._session.now
        known_at = None
        if newest is not None and is_abandoned(newest, self._present):
            known_at = self._present if event.time <= self._present or not event.is_reading else None
        elif newest is not None and event.time <= newest:
            known_at = newest + 1
        elif event.time > look.now + CLOCK_SLACK_S and not event.is_reading:
            known_at = max(self._present, (newest or 0) + 1)
        return entry if known_at == event.known_at else Entry(entry.source, replace(event, known_at=known_at))

    def _report(self, doubts: Sequence[Doubt]) -> None:
        """Give each reason once, with the time from which to look for its rows."""
        latest = self._session.forecaster.latest
        reasons: dict[str, str] = {}
        for doubt in sorted((each for each in doubts if each.end > self._present), key=lambda each: each.start):
            start = local_datetime(doubt.start, latest.utc_offset_min if latest else doubt.utc_offset_min)
            is_open_ended = doubt.end - doubt.start >= _LONGEST_WITHOUT_SENSOR_S
            reasons.setdefault(doubt.reason, doubt.reason if is_open_ended else f"{doubt.reason} (from {start:%H:%M})")
        self._health.report("treatments", "; ".join(list(reasons.values())[:_MOST_REASONS]) or None)


def _as_ahead(reading: Event, present: int) -> Event:
    """Date a reading's arrival to when it was still ahead, so that the forecaster refuses it for good."""
    return replace(reading, known_at=min(present, reading.time - CLOCK_SLACK_S - 1))


def _is_dose(record: Record) -> bool:
    return record.event.kind in PUMP_KINDS and record.role is not Role.STATE and not record.event.withdrawn


def _arrival_order(entry: Entry) -> tuple[int, bool, int]:
    event = entry.event
    return event.arrival, event.is_reading, event.is_reading and event.time
