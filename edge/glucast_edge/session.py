"""A store and its forecaster, kept in step: the live person's, or one replay's.

Each event is fed to the forecaster and appended to the store's log. From time to time a snapshot of the forecaster is
saved too, so a restart restores the snapshot and feeds only the events after it. While the disk is full, events wait
in memory and forecasts go on.
"""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Callable, NamedTuple

from glucast import Event, Forecast, Forecaster, GlucastError, Kind, Status
from glucast.forecast import STEP_MIN
from glucast.formats.store_format import STORE_ERRORS, LogEntry, is_damage
from glucast.state.history import CLOCK_SLACK_S, History
from glucast.therapy.reconciling.records import end_of
from glucast_bridge import LIVE, Answer, Ledger, Outcome
from glucast_bridge.records import unpack_event
from glucast_edge import clock
from glucast_edge.health import Health, log
from glucast_edge.storage.oref0_curve import Oref0Curve
from glucast_edge.storage.record_table import RecordTable
from glucast_edge.storage.store import Store

SERIAL = "serial"  # the source of the device's events in the log
_SERIAL_DATED = "serial+clock"  # the daemon added `known_at`, which is no part of the device's ledger

# Work is what a restart would spend on the events after the snapshot. An event that is not a reading costs 1.
_READING_WORK = 10
_SNAPSHOT_WORK = 500  # a snapshot is due at this much
_SNAPSHOT_RETRY_WORK = 50  # and one that failed is tried again after this much more
_REBUILT_EVENTS = 10_000  # some weeks; with no snapshot, a whole year would take a small board half an hour
_LONGEST_BACKLOG = 20_000  # events that wait for a full disk: about 8 MB, and over a month
_EVENTS_PER_COMMIT = 500
# The subjects under which `glucast status` shows the age of a source's newest event.
_SUBJECT_OF_KIND = {
    Kind.GLUCOSE: "glucose",
    Kind.BOLUS: "insulin",
    Kind.TEMP_BASAL: "insulin",
    Kind.SUSPEND: "insulin",
    Kind.RESUME: "insulin",
    Kind.LONG_ACTING: "insulin",
    Kind.CARBS: "carbs",
    Kind.PUMP_SEEN: "pump_read",
}


class FeedResult(NamedTuple):
    """What came of the readings among some events.

    Attributes:
        new_forecast: The answer to the newest reading, if one of these became the newest. Its status may be a refusal.
        refusal: The answer to the last of these readings, if that neither became the newest nor repeated it.
    """

    new_forecast: Forecast | None = None
    refusal: Forecast | None = None


class DeviceResult(NamedTuple):
    """What came of one event from the device: the `answer` to send back, and the `result` for the daemon."""

    answer: Answer
    result: FeedResult


class ForecastSession:
    """One person's store and forecaster. It starts where the store left off.

    Args:
        store: The store, which need not exist yet. A damaged one is set aside, and what can be read of it is rescued.
        make_forecaster: Makes a forecaster that has seen no event.
        health: Where the problems of the store and the model are reported.

    Attributes:
        store: The store.
        forecaster: The forecaster, which has been fed every event.
        records: The polled sources' records of treatments. Their changes are saved with the events.
        ledger: The count and checksum of the device's events that are on the disk.
        newest_reading: The time of the last reading that became the newest, in seconds since 1970.
        newest_times: The time of the newest event, by source and then by subject, such as "glucose".

    Raises:
        GlucastError: If the store is someone else's, or cannot be read for another reason than damage.
    """

    def __init__(self, store: Store, make_forecaster: Callable[[], Forecaster], health: Health) -> None:
        self.store = store
        self.records = RecordTable()
        self._health = health
        self._is_live = store.replay_id == LIVE
        self._topic_prefix = "" if self._is_live else "replay "
        self._unsaved: list[LogEntry] = []
        self._unsaved_curves: list[Oref0Curve] = []
        self._salvaged: list[LogEntry] = []  # from a damaged store, when there is no room for a new one
        self._reset(make_forecaster())
        try:
            self._load()
        except STORE_ERRORS as error:
            if not is_damage(error):
                raise GlucastError(f"{store.path}: cannot read the store: {error}") from error
            self._recover(error, make_forecaster)

    def _reset(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self.ledger = Ledger()
        self.newest_reading: int | None = None
        self.newest_times: dict[str, dict[str, int]] = {}
        self._last_from_device: LogEntry | None = None
        self._work = 0  # since the snapshot

    @property
    def history(self) -> History:
        """The forecaster's recent events."""
        return self.forecaster.patient.history

    def take(self, event: Event) -> DeviceResult:
        """Feed and save the device's event. It is acknowledged as saved only once it is on the disk."""
        previous = self.forecaster.latest
        if self._is_resend(event):
            forecast = self._repeat_answer()
        elif self._is_live and event.is_reading and clock.needs_arrival_time(event, self.newest_reading):
            forecast = self._add(_SERIAL_DATED, replace(event, known_at=clock.now()))
        else:
            forecast = self._add(SERIAL, event)
        outcome = Outcome.SAVED if self.save() else Outcome.UNSAVED
        return DeviceResult(Answer(outcome, forecast), self._result(previous, forecast))

    def take_all(self, entries: Iterable[LogEntry]) -> FeedResult:
        """Feed and save a batch. Only its newest forecast is issued, so only that one is kept for scoring.

        Every probability of a low is kept, since the table of thresholds asks what each would have led to.
        """
        previous = self.forecaster.latest
        positions = []  # in `_unsaved`, of each reading that became the newest
        last_answer = None
        for entry in entries:
            latest = self.forecaster.latest
            last_answer = self._add(entry.source, entry.event) or last_answer
            if self.forecaster.latest != latest:
                positions.append(len(self._unsaved) - 1)
        for position in positions[:-1]:
            entry = self._unsaved[position]
            self._unsaved[position] = LogEntry(
                entry.source, entry.event, entry.status, low_probability=entry.low_probability
            )
        self.save()
        return self._result(previous, last_answer)

    def save(self) -> bool:
        """Write the events and records that are waiting, oldest first, and tell whether all are saved."""
        while self._unsaved or self.records.has_changes:
            if not self._try_store(self._commit_batch):
                if len(self._unsaved) > _LONGEST_BACKLOG:
                    del self._unsaved[:-_LONGEST_BACKLOG]
                    self._work += _SNAPSHOT_WORK  # only a snapshot can now carry what those events led to
                return False
        return True

    def tick(self) -> None:
        """Save a snapshot if one is due."""
        is_due = self._work >= _SNAPSHOT_WORK and not self._unsaved
        if is_due and not self._try_store(self._save_snapshot):
            self._work = _SNAPSHOT_WORK - _SNAPSHOT_RETRY_WORK

    def maintain(self, keep_days: int) -> None:
        """Check the whole store for damage, and delete all but its last `keep_days` days of data."""
        if self._try_store(self.store.check):
            self._try_store(lambda: self.store.prune(keep_days))

    def save_curves(self, curves: Iterable[Oref0Curve]) -> None:
        """Keep oref0's forecasts for scoring, unless events are waiting for room on the disk.

        They go into the next commit, which spares the card a sync: only a later reading can score them.
        """
        if not self._unsaved:
            self._unsaved_curves += [curve for curve in curves if curve not in self._unsaved_curves]

    def load_recent(self, since: int) -> list[LogEntry]:
        """Load into `records` those that last until `since` or later, and give the events that do, in order."""
        stored: list[LogEntry] = []

        def read() -> None:
            nonlocal stored
            stored = self.store.recent(since)
            self.records.load(self.store.records(since))

        if not self._try_store(read):
            stored = self._salvaged
        return [entry for entry in stored + self._unsaved if end_of(entry.event) >= since]

    def swap_forecaster(self, forecaster: Forecaster) -> None:
        """Go on with a forecaster that has been given this one's snapshot."""
        self.forecaster = forecaster
        self._work += _SNAPSHOT_WORK  # so that a restart does not run the new model over the old one's events
        self.tick()

    def note_newest(self, source: str, event: Event) -> None:
        """Note that a source has given an event, for the ages that `glucast status` shows."""
        subject = _SUBJECT_OF_KIND.get(event.kind)
        if not subject or event.withdrawn or event.time > event.arrival + CLOCK_SLACK_S:
            return
        times = self.newest_times.setdefault(SERIAL if source == _SERIAL_DATED else source, {})
        if event.known_at is None:
            times[subject] = event.time  # the last one counts, so that a misdated event does not stay the newest
        else:
            times[subject] = max(event.time, times.get(subject, event.time))

    def close(self) -> None:
        """Save what is waiting and a snapshot, and close the store."""
        if not self.save():
            log(f"{self._topic_prefix}store: {len(self._unsaved)} events were never saved")
        elif self._work:
            self._try_store(self._save_snapshot)
        if self._unsaved_curves and not self._unsaved:
            self._try_store(self._commit_batch)
        self.store.close()

    # Feeding

    def _is_resend(self, event: Event) -> bool:
        return self._last_from_device is not None and event == self._last_from_device.event

    def _repeat_answer(self) -> Forecast | None:
        """Answer the device's last event again, without feeding it."""
        if self._last_from_device is None or self._last_from_device.status is None:
            return None
        reading = self._last_from_device.event
        status = Status(self._last_from_device.status)
        latest = self.forecaster.latest
        if latest and (latest.time, latest.glucose, latest.status) == (reading.time, reading.value, status):
            return latest
        return self.forecaster.patient.refusal(reading, status if status.is_refusal else Status.DUPLICATE_READING)

    def _result(self, previous: Forecast | None, last_answer: Forecast | None) -> FeedResult:
        """Say what some events led to, given the newest forecast before them and the answer to their last reading."""
        if last_answer is None:
            return FeedResult()
        latest = self.forecaster.latest
        return FeedResult(
            new_forecast=None if latest == previous else latest,
            refusal=None if last_answer == latest else last_answer,
        )

    def _add(self, source: str, event: Event) -> Forecast | None:
        answer, entry = self._feed(source, event)
        self._unsaved.append(entry)
        return answer

    def _feed(self, source: str, event: Event) -> tuple[Forecast | None, LogEntry]:
        """Feed one event, and give the forecaster's answer with the entry for the log."""
        previous = self.forecaster.latest
        try:
            answer = self.forecaster.feed(event)
        except Exception as error:  # whatever a model raises, the event is kept and the daemon goes on
            self._report("model", f"it failed on an event: {error!r}")
            answer = self.forecaster.patient.refusal(event, Status.MODEL_ERROR) if event.is_reading else None
        if answer is None:
            entry = LogEntry(source, event)
        elif self.forecaster.latest == previous:  # the reading did not become the newest
            entry = LogEntry(source, event, answer.status.value, low_probability=answer.low_probability)
        else:
            self.newest_reading = answer.time
            failure = self.forecaster.error
            self._report("forecast", f"the model failed on a reading: {failure}" if failure else None)
            entry = LogEntry(
                source, event, answer.status.value, _value_at(answer, 30), _value_at(answer, 60), answer.low_probability
            )
        self._work += _READING_WORK if answer else 1
        if source == SERIAL:
            self._last_from_device = entry
        elif source == _SERIAL_DATED:
            self._last_from_device = entry._replace(event=_as_sent(entry))
        if self._is_live:
            self.note_newest(source, event)
        return answer, entry

    def _report(self, topic: str, problem: str | None) -> None:
        self._health.report(self._topic_prefix + topic, problem)

    # Saving

    def _try_store(self, action: Callable[[], object], damage: Exception | None = None) -> bool:
        """Run an action on the store, and tell whether it worked. A failure is reported.

        A store that is known to have `damage`, or turns out to, is set aside, and the action runs on the new one.
        """
        try:
            if damage:
                self._set_aside(damage)
            action()
        except STORE_ERRORS as error:
            if is_damage(error) and not damage:
                return self._try_store(action, damage=error)
            problem = f"cannot save to {self.store.path} ({error}); forecasts go on, and events wait in memory"
            self._report("store", problem)
            return False
        return True

    def _commit_batch(self) -> None:
        entries = self._unsaved[:_EVENTS_PER_COMMIT]
        kept, dropped = self.records.changes()
        self.store.append(entries, kept, dropped, self._unsaved_curves)
        self.records.mark_saved()
        self._unsaved_curves = []
        del self._unsaved[:_EVENTS_PER_COMMIT]
        self._add_to_ledger(entries)
        self._report("store", None)

    def _add_to_ledger(self, saved: Iterable[LogEntry]) -> None:
        for entry in saved:
            if is_from_device(entry):
                self.ledger = self.ledger.after(_as_sent(entry))

    def _set_aside(self, damage: Exception) -> None:
        aside, rescued = self.store.set_aside(damage)
        self.ledger = Ledger()
        self.records.mark_unsaved()
        self._add_to_ledger(self.store.entries())
        self._work += _SNAPSHOT_WORK
        problem = f"{self.store.path} was damaged ({damage}) and is set aside as {aside.name}"
        self._report("damaged store", f"{problem}; {rescued} events were rescued")

    def _save_snapshot(self) -> None:
        session = {
            "now": self.newest_reading,
            "newest": self.newest_times,
            "ledger": [self.ledger.count, self.ledger.checksum, self.ledger.last.hex()],
            "last_status": self._last_from_device.status if self._last_from_device else None,
        }
        self.store.save_snapshot(json.dumps(session).encode(), self.forecaster.snapshot())
        self._work = 0
        self._report("store", None)

    # Starting

    def _load(self) -> None:
        """Restore the snapshot, and feed the events after it."""
        if not self.store.open():
            return
        self.ledger = Ledger()
        last_skipped_id = self._restore_snapshot()
        if last_skipped_id is None:
            last_skipped_id = self.store.last_id() - _REBUILT_EVENTS if self._is_live else 0
            self._add_to_ledger(self.store.entries(through=last_skipped_id))
        for entry in self.store.entries(after=last_skipped_id):
            self._feed(entry.source, entry.event)
            self._add_to_ledger([entry])

    def _restore_snapshot(self) -> int | None:
        """Go on from the snapshot, and give the id of its last event, or None if there is no usable one."""
        snapshot = self.store.snapshot()
        if snapshot is None:
            return None
        try:
            self.forecaster.restore(snapshot.forecaster)
        except GlucastError as error:
            log(f"{self._topic_prefix}store: {error}; starting again from the stored events")
            return None
        session = json.loads(snapshot.session)
        self.newest_reading = session["now"]
        self.newest_times = session["newest"]
        count, checksum, last_hex = session["ledger"]
        self.ledger = Ledger(count, checksum, bytes.fromhex(last_hex))
        if self.ledger.last:
            self._last_from_device = LogEntry(SERIAL, unpack_event(self.ledger.last), session["last_status"])
        return snapshot.last_event

    def _recover(self, damage: Exception, make_forecaster: Callable[[], Forecaster]) -> None:
        """Start again from the events that can be rescued from a damaged store."""
        self._reset(make_forecaster())
        if self._try_store(self._load, damage) or not self._is_live:
            return
        # There is no room for a new store, but the doses must still count.
        self._reset(make_forecaster())
        self._salvaged = list(deque(self.store.salvage(), maxlen=_REBUILT_EVENTS))
        for entry in self._salvaged:
            self._feed(entry.source, entry.event)


def is_from_device(entry: LogEntry) -> bool:
    """Tell whether an entry of the log came over the serial link."""
    return entry.source.startswith(SERIAL)


def _as_sent(entry: LogEntry) -> Event:
    """Give a device's event without the arrival time that the daemon may have added."""
    return entry.event if entry.source == SERIAL else replace(entry.event, known_at=None)


def _value_at(forecast: Forecast, minutes: int) -> float | None:
    step = minutes // STEP_MIN - 1
    return forecast.values[step] if step < len(forecast.values) else None
