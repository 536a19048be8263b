"""A store and its forecaster, kept in step: the live person's, or one replay's."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Callable

from glucast import Event, Forecast, Forecaster, GlucastError, Kind, Status
from glucast.formats.store_format import STORE_ERRORS, Entry, is_damage
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import end_of
from glucast_bridge import LIVE, Answer, Ledger, Outcome
from glucast_bridge.records import unpack_event
from glucast_edge import clock
from glucast_edge.health import Health, log
from glucast_edge.sources import Curve
from glucast_edge.storage.record_table import RecordTable
from glucast_edge.storage.store import Store

SERIAL = "serial"
_SERIAL_DATED = "serial+clock"  # the daemon added `known_at`, which is no part of the device's ledger

# A restart feeds again what came after the snapshot. A reading is ten times the work of another event.
_READING_WORK, _SNAPSHOT_WORK = 10, 500
_REBUILT_EVENTS = 10_000  # some weeks; with no snapshot, a whole year would take a small board half an hour
_LONGEST_BACKLOG = 20_000  # about 8 MB, and over a month
_COMMIT_EVENTS = 500
_SUBJECT_OF_KIND = {
    Kind.GLUCOSE: "glucose",
    **dict.fromkeys((Kind.BOLUS, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME, Kind.LONG_ACTING), "insulin"),
    Kind.CARBS: "carbs",
    Kind.PUMP_SEEN: "pump_read",
}


class Session:
    def __init__(self, store: Store, make_forecaster: Callable[[], Forecaster], health: Health) -> None:
        self.store = store
        self._health = health
        self._prefix = "" if store.replay_id == LIVE else "replay "
        self._unsaved: list[Entry] = []
        self._salvaged: list[Entry] = []  # from a damaged store, when there is no room for a new one
        self.records = RecordTable()
        self._begin(make_forecaster())
        try:
            self._load()
        except STORE_ERRORS as error:
            if not is_damage(error):
                raise GlucastError(f"{store.path}: cannot read the store: {error}") from error
            self._begin(make_forecaster())
            if not self._write(self._load, damage=error) and store.replay_id == LIVE:
                self._begin(make_forecaster())  # there is no room for a new store, but the doses must still count
                self._salvaged = list(deque(store.salvage(), _REBUILT_EVENTS))
                for entry in self._salvaged:
                    self._feed(entry.source, entry.event)

    def _begin(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self.now: int | None = None  # the time of the last reading that was new
        self.ledger = Ledger()  # of the device's events that are saved
        self.newest: dict[str, dict[str, int]] = {}  # by source and subject, the time of the newest event
        self._last_sent: Entry | None = None
        self._work = 0  # since the snapshot

    def take(self, event: Event) -> Answer:
        """Take the device's event. It is acknowledged as saved only once it is on the disk."""
        if self._is_resend(event):
            forecast = self._same_answer()
        elif self._prefix or not event.is_reading or not clock.must_date(event, self.now):
            forecast = self._add(SERIAL, event)
        else:
            forecast = self._add(_SERIAL_DATED, replace(event, known_at=clock.now()))
        return Answer(Outcome.SAVED if self.save() else Outcome.UNSAVED, forecast)

    def take_all(self, entries: Iterable[Entry]) -> list[Forecast]:
        """Take a batch. Only its newest forecast is issued, so only that one is kept for scoring."""
        first = len(self._unsaved)
        answers = [self._add(entry.source, entry.event) for entry in entries]
        for position, answer in enumerate(answers, first):
            if answer and answer is not self.forecaster.latest:
                self._unsaved[position] = Entry(*self._unsaved[position][:3])
        self.save()
        return [answer for answer in answers if answer]

    def save(self) -> bool:
        """Write what is waiting, oldest first. Whether all is saved."""
        while self._unsaved or self.records.has_changes:
            if not self._write(self._append):
                if len(self._unsaved) > _LONGEST_BACKLOG:
                    del self._unsaved[:-_LONGEST_BACKLOG]
                    self._work += _SNAPSHOT_WORK
                return False
        return True

    def tick(self) -> None:
        if self._work >= _SNAPSHOT_WORK and not self._unsaved and not self._write(self._save_snapshot):
            self._work = _SNAPSHOT_WORK * 9 // 10

    def maintain(self, keep_days: int) -> None:
        if self._write(self.store.check):
            self._write(lambda: self.store.prune(keep_days))

    def save_curves(self, rows: Iterable[Curve]) -> None:
        if not self._unsaved:
            self._write(lambda: self.store.save_curves(rows))

    def recall(self, since: int) -> list[Entry]:
        """Load the records that last until `since` or later, and give the events that do, in order."""
        entries: list[Entry] = []

        def read() -> None:
            entries[:] = self.store.recent(since)
            self.records.load(self.store.records(since))

        if not self._write(read):
            entries[:] = self._salvaged
        return [entry for entry in entries + self._unsaved if end_of(entry.event) >= since]

    def swap(self, forecaster: Forecaster) -> None:
        """Go on with a forecaster that has been given this one's snapshot."""
        self.forecaster = forecaster
        self._work += _SNAPSHOT_WORK  # so that a restart does not run the new model over the old one's events
        self.tick()

    def close(self) -> None:
        if not self.save():
            log(f"{self._prefix}store: {len(self._unsaved)} events were never saved")
        elif self._work:
            self._write(self._save_snapshot)
        self.store.close()

    def _is_resend(self, event: Event) -> bool:
        return self._last_sent is not None and event == self._last_sent.event

    def _same_answer(self) -> Forecast | None:
        if self._last_sent is None or self._last_sent.status is None:
            return None
        reading, status, latest = self._last_sent.event, Status(self._last_sent.status), self.forecaster.latest
        if latest and (latest.time, latest.glucose, latest.status) == (reading.time, reading.value, status):
            return latest
        return self.forecaster.patient.refusal(reading, status if status.is_refusal else Status.DUPLICATE_READING)

    def _add(self, source: str, event: Event) -> Forecast | None:
        forecast, entry = self._feed(source, event)
        self._unsaved.append(entry)
        return forecast

    def _feed(self, source: str, event: Event) -> tuple[Forecast | None, Entry]:
        before = self.forecaster.latest
        try:
            forecast = self.forecaster.feed(event)
        except Exception as error:  # whatever a model raises, the event is kept and the daemon goes on
            self._health.report(f"{self._prefix}model", f"it failed on an event: {error!r}")
            forecast = self.forecaster.patient.refusal(event, Status.MODEL_ERROR) if event.is_reading else None
        if self.forecaster.latest is not before:
            failure = self.forecaster.error
            self._health.report(f"{self._prefix}forecast", failure and f"the model failed on a reading: {failure}")
        self._work += _READING_WORK if forecast else 1
        if forecast is None:
            entry = Entry(source, event)
        elif self.forecaster.latest is before:
            entry = Entry(source, event, forecast.status.value)
        else:
            self.now = forecast.time
            entry = Entry(source, event, forecast.status.value, *forecast.values[5:12:6])  # at 30 and 60 minutes
        if source == SERIAL:
            self._last_sent = entry
        elif source == _SERIAL_DATED:
            self._last_sent = entry._replace(event=_as_sent(entry))
        if not self._prefix:
            self.note_newest(source, event)
        return forecast, entry

    def note_newest(self, source: str, event: Event) -> None:
        """Note that a source has given an event, for the ages that `glucast status` shows."""
        subject = _SUBJECT_OF_KIND.get(event.kind)
        if subject and not event.withdrawn and event.time <= event.arrival + CLOCK_SLACK_S:
            times = self.newest.setdefault(source.partition("+")[0], {})
            # Without `known_at` the last one stands, so that a misdated event does not stay the newest.
            times[subject] = event.time if event.known_at is None else max(event.time, times.get(subject, event.time))

    def _append(self) -> None:
        entries = self._unsaved[:_COMMIT_EVENTS]
        self.store.append(entries, *self.records.changes())
        self.records.mark_saved()
        del self._unsaved[:_COMMIT_EVENTS]
        self._count(entries)
        self._health.report(f"{self._prefix}store", None)

    def _count(self, saved: Iterable[Entry]) -> None:
        for entry in saved:
            if entry.source.startswith(SERIAL):
                self.ledger = self.ledger.after(_as_sent(entry))

    def _write(self, action: Callable[[], object], damage: Exception | None = None) -> bool:
        """Use the store. A damaged one is set aside first; whatever else goes wrong is reported."""
        try:
            if damage:
                self._set_aside(damage)
            action()
        except STORE_ERRORS as error:
            if is_damage(error) and not damage:
                return self._write(action, error)
            problem = f"cannot save to {self.store.path} ({error}); forecasts go on, and events wait in memory"
            self._health.report(f"{self._prefix}store", problem)
            return False
        return True

    def _set_aside(self, damage: Exception) -> None:
        aside, rescued = self.store.set_aside(damage)
        self.ledger = Ledger()
        self.records.mark_unsaved()
        self._count(self.store.entries())
        self._work += _SNAPSHOT_WORK
        problem = f"{self.store.path} was damaged ({damage}) and is set aside as {aside.name}"
        self._health.report(f"{self._prefix}damaged store", f"{problem}; {rescued} events were rescued")

    def _save_snapshot(self) -> None:
        session = {
            "now": self.now,
            "newest": self.newest,
            "ledger": [self.ledger.count, self.ledger.checksum, self.ledger.last.hex()],
            "last_status": self._last_sent and self._last_sent.status,
        }
        self.store.save_snapshot(json.dumps(session).encode(), self.forecaster.snapshot())
        self._work = 0
        self._health.report(f"{self._prefix}store", None)

    def _load(self) -> None:
        if not self.store.open():
            return
        self.ledger = Ledger()
        after = self._restore()
        if after is None:
            after = 0 if self._prefix else self.store.last_id() - _REBUILT_EVENTS
            self._count(self.store.entries(through=after))
        for entry in self.store.entries(after):
            self._feed(entry.source, entry.event)
            self._count((entry,))

    def _restore(self) -> int | None:
        """Go on from the snapshot, and give the id of its last event."""
        snapshot = self.store.snapshot()
        if snapshot is None:
            return None
        try:
            self.forecaster.restore(snapshot.forecaster)
        except GlucastError as error:
            log(f"{self._prefix}store: {error}; starting again from the stored events")
            return None
        session = json.loads(snapshot.session)
        count, checksum, last = session["ledger"]
        self.now, self.newest = session["now"], session["newest"]
        self.ledger = Ledger(count, checksum, bytes.fromhex(last))
        if last:
            self._last_sent = Entry(SERIAL, unpack_event(self.ledger.last), session["last_status"])
        return snapshot.last_event


def _as_sent(entry: Entry) -> Event:
    return entry.event if entry.source == SERIAL else replace(entry.event, known_at=None)
