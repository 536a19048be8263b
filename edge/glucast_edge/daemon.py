"""The daemon without its port and its threads: events in, forecasts out."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Callable

from glucast import Event, Forecast, GlucastError, Status
from glucast.events import DAY, MINUTE, local_datetime
from glucast.state.absurd import set_aside
from glucast_bridge import LIVE, Answer, DaemonLink, Info, Outcome
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.health import Health, log
from glucast_edge.latest import LatestForecast
from glucast_edge.low.watch import LowWatch
from glucast_edge.model.active import ActiveModel
from glucast_edge.session import SERIAL, FeedResult, ForecastSession
from glucast_edge.sinks import open_sinks
from glucast_edge.sources import TREATMENT_SOURCES, polled_sources
from glucast_edge.sources.protocol import SourceSnapshot
from glucast_edge.status import report
from glucast_edge.storage import layout
from glucast_edge.storage.store import Store

if TYPE_CHECKING:
    from glucast_edge.intake.intake import Intake

_HEARTBEAT_S = 30.0  # the longest wait between two rounds of housekeeping
_PUBLISH_GAP_S = 0.1  # a burst of events is published once
_FIRST_MAINTENANCE_S = 10 * MINUTE  # a board that has just booted is busy with the loop
_MOST_NAMED_DOSES = 3
_FAULTY_READING = (Status.SENSOR_ERROR, Status.WRONG_UNIT, Status.FUTURE_READING, Status.MODEL_ERROR)


class Daemon:
    """Stores the events of all sources, forecasts from each reading, and publishes the result.

    It is a context manager for one thread, which gives it input and then calls `tick`. A device's bytes go to `link`,
    which decodes each request and encodes what `take` or `describe` returns. Polled sources go to `receive`.

    Args:
        config: The settings.
        durable: Whether a saved event must survive a power cut, and not only a kill.
        wake: Called from any thread when `tick` has something new to do.

    Attributes:
        config: The settings at the start.
        link: The daemon's end of the serial protocol.
        health: What is wrong at present.
        model: The model that runs.
        live: The real person's store and forecaster. A replay has a session of its own.

    Raises:
        GlucastError: If the state folder, the model, a sink or the store cannot be used.
        NativeCrash: From here or from any method, if the model's native code crashes.
    """

    def __init__(self, config: Config, durable: bool = True, wake: Callable[[], None] = lambda: None) -> None:
        self.config = config
        self.link = DaemonLink(self.take, self.describe)
        self.health = Health(self._note_health_change)
        self._durable = durable
        self._wake = wake
        self._polled = polled_sources(config)
        self._replay: ForecastSession | None = None
        self._reported_rejections = 0
        self._needs_publishing = True
        # These three are on the monotonic clock.
        self._published_s = -math.inf
        self._heartbeat_due_s = -math.inf
        self._maintenance_due_s = time.monotonic() + _FIRST_MAINTENANCE_S
        with ExitStack() as stack:
            stack.callback(os.close, layout.lock(config.state))
            self.model = ActiveModel(config, fall_back=config.unattended)
            stack.callback(lambda: self.model.close())  # whichever model runs by then
            self._sinks = open_sinks(config, self.health)
            for sink in self._sinks:
                stack.callback(sink.close)
            self.live = self._open_session(LIVE)
            stack.callback(self.live.close)
            self._cleanup = stack.pop_all()
        self.health.report("model", self.model.fallback)
        self._intake = self._start_intake()
        self._latest = LatestForecast(self.live, report.last_issued(config.state))
        self._low = LowWatch(self.live, self._latest)

    def __enter__(self) -> Daemon:
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            if self._replay:
                self._replay.close()
            self._publish()

    def take(self, event: Event, replay_id: int) -> Answer:
        """Store and feed one event from the device.

        Args:
            event: The event. If it equals the last one, it is a resend, and is only answered again.
            replay_id: `LIVE`, or the id of the replay to which the event belongs.

        Returns:
            Whether the event is on the disk, with the forecast or the refusal if it is a reading.
        """
        if replay_id != LIVE:
            replay = self._replay_session(replay_id)
            return replay.take(event).answer if replay else Answer(Outcome.REPLAY_REFUSED)
        if event.is_reading and self._intake:
            # The device's doses are reconciled with the other sources' before they count in a forecast.
            self.live.take_all(self._intake.update({}, self._latest.is_current()))
        answer, result = self.live.take(event)
        if self._intake:
            self._intake.note_serial(event)
        self._needs_publishing = True
        self._issue(result)
        if result.refusal:
            self._warn_of_misdated_low([event])
        return answer

    def describe(self, replay_id: int) -> Info | None:
        """Answer the device's query with what is saved under a replay id, or give None to refuse that replay."""
        session = self.live if replay_id == LIVE else self._replay_session(replay_id)
        if session is None:
            return None
        session.save()
        return Info(session.ledger, self.model.identity, self.model.horizon_min)

    def receive(self, snapshots: Mapping[str, SourceSnapshot | None]) -> bytes:
        """Store and feed what is new in polled sources.

        Args:
            snapshots: What each source holds, by its name. None is a source that could not be read.

        Returns:
            The frame to write to the serial port. It is empty unless a current forecast is new or its warning changed.
        """
        assert self._intake
        entries = self._intake.update(snapshots, self._latest.is_current())
        result = self.live.take_all(entries)
        for snapshot in snapshots.values():
            if snapshot and snapshot.curves:
                self.live.save_curves(snapshot.curves)
        if entries:
            self._needs_publishing = True
        self._issue(result)
        if not result.new_forecast:
            warned_before = self._low.misdated.warns
            self._warn_of_misdated_low(self._intake.new_readings)
            if self._low.misdated.warns == warned_before:
                return b""
        forecast = self._forecast_to_show()
        return self.link.push(forecast) if forecast and self._latest.is_current() else b""

    def swap_model(self, config: Config) -> None:
        """Load the model again with the settings in `config`. If the new one is bad, the old one goes on."""
        try:
            with ExitStack() as on_failure:
                model = ActiveModel(config)
                on_failure.callback(model.close)
                forecaster = model.make_forecaster()
                forecaster.restore(self.live.forecaster.snapshot())
                on_failure.pop_all()
        except GlucastError as error:
            self.health.report("model", f"{error}; the old model goes on")
            return
        self._close_replay()
        self.model.close()
        self.model = model
        self._needs_publishing = True
        self.live.swap_forecaster(forecaster)
        self.health.report("model", model.fallback)
        log(f"model: now {model}")

    def tick(self) -> float:
        """Do what can wait until a reply is out: snapshots, housekeeping and publishing.

        Returns:
            The seconds until the next call is due, if no input comes first.
        """
        due_in_s = self._publish_if_due(time.monotonic())  # first, so that no forecast waits for a snapshot
        if self._replay:
            self._replay.tick()
        self.live.tick()
        return due_in_s

    def _publish_if_due(self, now_s: float) -> float:
        """Give the seconds until the report must be looked at again."""
        if self._needs_publishing and now_s < self._published_s + _PUBLISH_GAP_S:
            return _PUBLISH_GAP_S
        if self._needs_publishing or now_s >= self._heartbeat_due_s:
            self._do_housekeeping(now_s)
            self._publish()
            self._published_s = now_s
            # The report must change at the moment that its forecast goes stale.
            stale_in_s = self._latest.seconds_until_stale()
            self._heartbeat_due_s = now_s + (stale_in_s if 0 < stale_in_s < _HEARTBEAT_S else _HEARTBEAT_S)
        return self._heartbeat_due_s - now_s

    def _start_intake(self) -> Intake | None:
        # The records of a source that has been removed still count, and must not count twice beside a device's.
        had_treatment_source = any(name in self.live.newest_times for name in TREATMENT_SOURCES)
        if not self._polled and not had_treatment_source:
            return None
        from glucast_edge.intake.intake import Intake  # a daemon on a serial port alone starts faster without it

        return Intake(self.live, self._polled, self.health)

    def _open_session(self, replay_id: int) -> ForecastSession:
        store = Store(layout.store_path(self.config.state, replay_id), replay_id, self._durable)
        try:
            return ForecastSession(store, self.model.make_forecaster, self.health)
        except GlucastError:
            store.close()
            raise

    def _replay_session(self, replay_id: int) -> ForecastSession | None:
        """Give a replay's session, which takes the place of any other replay's, or None if it is refused."""
        if self._replay and self._replay.store.replay_id == replay_id:
            return self._replay
        if self._polled:  # a replay takes all the CPU that it is given, and the real loop would miss its turn
            self.health.report("replay", "refused, because this daemon has live sources")
            return None
        self._close_replay()
        self.health.forget("replay")
        layout.delete_old_replays(self.config.state, replay_id)
        try:
            self._replay = self._open_session(replay_id)
        except GlucastError as error:
            self.health.report("replay", f"refused: {error}")
        self._needs_publishing = True
        return self._replay

    def _close_replay(self) -> None:
        if self._replay:
            self._replay.close()
            self._replay = None

    def _issue(self, result: FeedResult) -> None:
        """Make a new forecast the latest, and report a reading that was refused for a fault."""
        if result.new_forecast:
            self._latest.issue(result.new_forecast)
            self._low.note_newest(result.new_forecast.time)
            self.health.report("newest reading", None)
            self.health.report("absurd dose", self._describe_absurd_doses(result.new_forecast))
        if result.refusal and result.refusal.status in _FAULTY_READING:
            status = result.refusal.status
            self.health.report("newest reading", f"{status}: {status.meaning}")

    def _describe_absurd_doses(self, forecast: Forecast) -> str | None:
        """Name the doses that a forecast left out. Only a refusal outranks their status, so most need no search."""
        if forecast.status is not Status.ABSURD_DOSE and not forecast.status.is_refusal:
            return None
        _, doses = set_aside(self.live.history, forecast.time)
        names = [
            f"{dose.kind} of {dose.value:g} at {local_datetime(dose.time, forecast.utc_offset_min):%H:%M}"
            for dose in doses[:_MOST_NAMED_DOSES]
        ]
        return f"left out: {', '.join(names)}" if names else None

    def _warn_of_misdated_low(self, unused_readings: list[Event]) -> None:
        self._low.note_unused(unused_readings)
        self.health.report("low reading", self._low.misdated.problem)

    def _forecast_to_show(self) -> Forecast | None:
        """Give the latest forecast, with the warning of any misdated low."""
        forecast = self._latest.forecast
        return replace(forecast, low_warning=True) if forecast and self._low.misdated.warns else forecast

    def _note_health_change(self) -> None:
        self._needs_publishing = True
        self._wake()

    def _do_housekeeping(self, now_s: float) -> None:
        """Save what a full disk has held up, maintain the store once a day, and bring the problems up to date."""
        self.live.save()
        if now_s >= self._maintenance_due_s:
            self._maintenance_due_s = now_s + DAY
            self.live.maintain(self.config.keep_days)
        self.health.report("low reading", self._low.misdated.problem)
        needs_clock = self.live.newest_reading or self._polled  # a replay alone does not
        self.health.report("clock", clock.problem(self.live.newest_reading) if needs_clock else None)
        if self.link.rejections != self._reported_rejections:
            self._reported_rejections = self.link.rejections
            self.health.report("device", f"a request was rejected: {self.link.last_rejection}")

    def _publish(self) -> None:
        self._needs_publishing = False
        source_names = [SERIAL, *self._polled] if self.config.port else self._polled
        document = report.build_document(
            self._forecast_to_show(),
            self._latest.issued,
            trend=self._latest.trend(),
            low=self._low.low(),
            lifetime_s=self._latest.lifetime_s,
            suspended_since=self._latest.suspended_since(),
            model=self.model.describe(),
            sources={name: self.live.newest_times.get(name, {}) for name in source_names},
            problems=self.health.problems.copy(),
            replay_id=self._replay.store.replay_id if self._replay else None,
        )
        for sink in self._sinks:
            sink.publish(document)
