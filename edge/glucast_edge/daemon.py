"""The daemon without its port and its threads: events in, forecasts out."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Callable

from glucast import Event, Forecast, GlucastError
from glucast.events import DAY, MINUTE, local_datetime
from glucast.online.low_warning import LAPSE_S
from glucast.state.absurd import set_aside
from glucast.state.history import CLOCK_SLACK_S
from glucast_bridge import LIVE, Answer, DaemonLink, Info, Outcome
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.health import Health, log
from glucast_edge.model import Model
from glucast_edge.session import SERIAL, Session
from glucast_edge.sinks import open_sinks
from glucast_edge.sources import SOURCES, TREATMENT_SOURCES, SourceSnapshot
from glucast_edge.status import report
from glucast_edge.storage import layout
from glucast_edge.storage.store import Store
from glucast_edge.stray_low import StrayLow

if TYPE_CHECKING:
    from glucast_edge.intake.intake import Intake

_HEARTBEAT_S = 15.0
_PUBLISH_GAP_S = 0.1
_FIRST_MAINTENANCE_S = 10 * MINUTE  # a board that has just booted is busy with the loop


class Daemon:
    """One thread uses it. `wake` is called, from any thread, when `tick` has something new to do."""

    def __init__(self, config: Config, durable: bool = True, wake: Callable[[], None] = lambda: None) -> None:
        self.config = config
        self.link = DaemonLink(self.take, self.describe)
        self.health = Health(self._touch)
        self._durable, self._wake = durable, wake
        self._polled = [name for name in SOURCES if getattr(config, name)]
        self._replay: Session | None = None
        self._stray_low = StrayLow()
        self._changed = True
        self._published_s = self._due_s = -math.inf
        self._maintenance_s = time.monotonic() + _FIRST_MAINTENANCE_S
        self._rejections = 0
        with ExitStack() as stack:
            stack.callback(os.close, layout.lock(config.state))
            self.model = Model(config, fall_back=config.unattended)
            self.model.watch_for_crash()
            stack.callback(lambda: self.model.close())
            self._sinks = open_sinks(config, self.health)
            for sink in self._sinks:
                stack.callback(sink.close)
            self.live = self._session(LIVE)
            stack.callback(self.live.close)
            self._cleanup = stack.pop_all()
        self.health.report("model", self.model.fallback)
        self._intake = self._start_intake()
        self._latest = self.live.forecaster.latest
        self._issued = report.last_issued(config.state) or clock.uptime()

    def __enter__(self) -> Daemon:
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            if self._replay:
                self._replay.close()
            self._publish()

    def take(self, event: Event, replay_id: int) -> Answer:
        if replay_id != LIVE:
            replay = self._replaying(replay_id)
            return replay.take(event) if replay else Answer(Outcome.REPLAY_REFUSED)
        if event.is_reading and self._intake:
            self.live.take_all(self._intake.update({}, self._is_current()))
        answer = self.live.take(event)
        if self._intake:
            self._intake.note_serial(event)
        self._changed = True
        if answer.forecast:
            self._issue(answer.forecast)
            if answer.forecast is not self._latest:
                self._note_strays([event])
        return answer

    def describe(self, replay_id: int) -> Info | None:
        session = self.live if replay_id == LIVE else self._replaying(replay_id)
        if session is None:
            return None
        session.save()
        return Info(session.ledger, self.model.identity, self.model.horizon_min)

    def receive(self, reports: Mapping[str, SourceSnapshot | None]) -> bytes:
        """Take what is new in polled sources; None is one that could not be read.

        The result is the frame for the serial port, if a current forecast comes of it.
        """
        assert self._intake
        before = self._latest
        news = self._intake.update(reports, self._is_current())
        answers = self.live.take_all(news)
        curves = [curve for holdings in reports.values() if holdings for curve in holdings.curves]
        if curves:
            self.live.save_curves(curves)
        self._changed |= bool(news)
        for answer in answers:
            self._issue(answer, quietly=answer is not answers[-1])
        stood = self._stray_low.stands
        if self._latest is before:
            self._note_strays(self._intake.arrived)
        shown = self._shown()
        is_news = self._latest is not before or self._stray_low.stands != stood
        return self.link.push(shown) if shown and is_news and self._is_current() else b""

    def swap_model(self, config: Config) -> None:
        """Take the model's settings from `config`. If that model is bad, the old one goes on."""
        try:
            model = Model(config)
            forecaster = model.forecaster()
            forecaster.restore(self.live.forecaster.snapshot())
        except GlucastError as error:
            self.health.report("model", f"{error}; the old model goes on")
            return
        if self._replay:
            self._replay.close()
            self._replay = None
        self.model.close()
        self.model, self._changed = model, True
        model.watch_for_crash()
        self.live.swap(forecaster)
        self.health.report("model", model.fallback)
        log(f"model: now {model}")

    def tick(self) -> float:
        """Do what can wait until a reply is out. Gives the seconds until the next call is due."""
        if self._replay:
            self._replay.tick()
        self.live.tick()
        now_s = time.monotonic()
        if self._changed and now_s < self._published_s + _PUBLISH_GAP_S:
            return _PUBLISH_GAP_S
        if self._changed or now_s >= self._due_s:
            self._look_after(now_s)
            self._publish()
            valid_s = self._latest.time + self._current_s + 1 - clock.now() if self._latest else 0
            self._published_s, self._due_s = now_s, now_s + (valid_s if 0 < valid_s < _HEARTBEAT_S else _HEARTBEAT_S)
        return self._due_s - now_s

    def _start_intake(self) -> Intake | None:
        """The records of a source that has been removed still stand, and must not count twice beside a device's."""
        if not self._polled and set(self.live.newest).isdisjoint(TREATMENT_SOURCES):
            return None
        from glucast_edge.intake.intake import Intake  # a daemon on a serial port alone starts faster without it

        return Intake(self.live, self._polled, self.health)

    @property
    def _current_s(self) -> int:
        return clock.valid_s(self.live.forecaster.patient.history.sensor_interval_s())

    def _is_current(self) -> bool:
        return self._latest is not None and not clock.why_stale(self._latest.time, self._issued, self._current_s)

    def _note_strays(self, readings: Iterable[Event]) -> None:
        self._stray_low.note(readings, self.live.now, self._is_current())
        self.health.report("low reading", self._stray_low.problem)

    def _shown(self) -> Forecast | None:
        """Give the newest forecast, with the warning of any low that could not become the newest reading."""
        return replace(self._latest, low_warning=True) if self._latest and self._stray_low.stands else self._latest

    def _warns(self) -> bool:
        """Tell whether a low warning stands, also where there is no current forecast to carry it."""
        if self._latest is None:  # as after a change of model
            return self._stray_low.stands or self.live.forecaster.patient.warning.stands(clock.now())
        has_lapsed = max(clock.now() - self._latest.time, clock.uptime().seconds - self._issued.seconds) > LAPSE_S
        return self._stray_low.stands or (bool(self._latest.low_warning) and not has_lapsed)

    def _suspended_since(self) -> int | None:
        """A suspend that began after the newest reading is shown too."""
        now = clock.now()
        if self.live.now is not None and not 0 < now - self.live.now < DAY:
            # The board's clock is wrong, so the time goes by the newest reading and the uptime since.
            is_same_boot = clock.uptime().boot == self._issued.boot
            now = self.live.now + CLOCK_SLACK_S + (clock.uptime().seconds - self._issued.seconds) * is_same_boot
        return self.live.forecaster.patient.history.suspended_since(now + 2 * MINUTE)

    def _touch(self) -> None:
        self._changed = True
        self._wake()

    def _session(self, replay_id: int) -> Session:
        store = Store(layout.store_path(self.config.state, replay_id), replay_id, self._durable)
        try:
            return Session(store, self.model.forecaster, self.health)
        except GlucastError:
            store.close()
            raise

    def _replaying(self, replay_id: int) -> Session | None:
        if self._replay and self._replay.store.replay_id == replay_id:
            return self._replay
        if self._polled:  # a replay takes all the CPU that it is given, and the real loop would miss its turn
            self.health.report("replay", "refused, because this daemon has live sources")
            return None
        if self._replay:
            self._replay.close()
            self._replay = None
        for topic in [topic for topic in self.health.problems if topic.startswith("replay")]:
            del self.health.problems[topic]
        layout.forget_old_replays(self.config.state, replay_id)
        try:
            self._replay = self._session(replay_id)
        except GlucastError as error:
            self.health.report("replay", f"refused: {error}")
        self._changed = True
        return self._replay

    def _issue(self, answer: Forecast, quietly: bool = False) -> None:
        if answer is self.live.forecaster.latest:
            if answer is not self._latest:
                self._latest, self._issued = answer, clock.uptime()
                self.health.report("newest reading", None)
                self._name_absurd_doses(answer)
        elif answer.status in report.FAULTY_READING and not quietly:
            self.health.report("newest reading", f"{answer.status}: {answer.status.meaning}")

    def _name_absurd_doses(self, forecast: Forecast) -> None:
        _, doses = set_aside(self.live.forecaster.patient.history, forecast.time)
        names = [
            f"{dose.kind} of {dose.value:g} at {local_datetime(dose.time, forecast.utc_offset_min):%H:%M}"
            for dose in doses[:3]
        ]
        self.health.report("absurd dose", f"left out: {', '.join(names)}" if names else None)

    def _look_after(self, now_s: float) -> None:
        self.live.save()
        if now_s >= self._maintenance_s:
            self._maintenance_s = now_s + DAY
            self.live.maintain(self.config.keep_days)
        self.health.report("low reading", self._stray_low.problem)
        self.health.report("clock", clock.problem(self.live.now) if self.live.now or self._polled else None)
        if self.link.rejections != self._rejections:
            self._rejections = self.link.rejections
            self.health.report("device", f"a request was rejected: {self.link.last_rejection}")

    def _publish(self) -> None:
        self._changed = False
        named = [SERIAL] * bool(self.config.port) + self._polled
        document = report.document(
            self._shown(),
            self._issued,
            low_warning=self._warns(),
            current_s=self._current_s,
            suspended_since=self._suspended_since(),
            model=self.model.describe(),
            sources={name: self.live.newest.get(name, {}) for name in named},
            problems=self.health.problems.copy(),
            replay_id=self._replay.store.replay_id if self._replay else None,
        )
        for sink in self._sinks:
            sink.publish(document)
