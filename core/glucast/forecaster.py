"""The forecaster that every command and the daemon use."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from glucast import runtimes
from glucast.adaptation import Adapter
from glucast.arrays import Array, pack, unpack
from glucast.bundle import Bundle, load_bundle
from glucast.errors import GlucastError
from glucast.events import DAY, Event, Kind
from glucast.features import make_recipe
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, STEP_MIN, Forecast, Status, check_horizon
from glucast.low_warning import LowWarning
from glucast.moment import Moment
from glucast.tracker import Tracker

_SNAPSHOT_VERSION = 1


class Forecaster:
    """Feed it one person's events as they become known; each glucose reading gives a forecast or a refusal.

    It reads no clock: the same events in the same order give the same forecasts.
    Set `adapt` to False, at any time, to hold fixed all that it has learned about the person.
    """

    def __init__(
        self,
        bundle: Bundle | None = None,
        *,
        horizon_min: int | None = None,
        low_threshold: float | None = None,
        adapt: bool = True,
    ) -> None:
        self.bundle = bundle = bundle or load_bundle()
        self.horizon_min = bundle.default_horizon_min if horizon_min is None else horizon_min
        self.adapt = adapt
        check_horizon(self.horizon_min, bundle.output_min[-1])
        usual_threshold = (bundle.adaptation or {}).get("low_threshold", 1)
        self._warning = LowWarning(usual_threshold if low_threshold is None else low_threshold)
        self._adapter = self._new_adapter()
        self.latest: Forecast | None = None  # the answer to the newest reading
        self._running = runtimes.start(bundle)
        self._tracker = Tracker(bundle.curve)
        self._recipe = make_recipe(bundle.recipe, bundle.curve)
        steps, outputs = np.arange(STEP_MIN, self.horizon_min + 1, STEP_MIN), np.eye(len(bundle.output_min))
        self._to_steps = np.array([np.interp(steps, [0, *bundle.output_min], [0, *output]) for output in outputs])

    def _new_adapter(self) -> Adapter | None:
        return None if self.bundle.adaptation is None else Adapter(self.bundle.adaptation, self.bundle.output_min)

    @property
    def patient(self) -> Tracker:
        """The person's state, for the daemon. It is no part of the public API."""
        return self._tracker

    @property
    def runtime(self) -> str:
        """Which artifact runs, and why no better one does."""
        return "; ".join([str(self._running.artifact), *(f"passed over {why}" for why in self._running.passed_over)])

    def feed(self, event: Event) -> Forecast | None:
        """Take one event. Feeding the last event again changes nothing, and gives the same answer."""
        if not event.is_reading:
            self._tracker.history.add(event)
            return None
        if self.latest and (event.time, event.value) == (self.latest.time, self.latest.glucose):
            return self.latest
        status, moment = self._tracker.read(event, self.adapt)
        if moment is None:
            return Forecast(event.time, event.utc_offset_min, event.value, status)
        self.latest = self._forecast(event, status, moment)
        return self.latest

    def run(self, events: Iterable[Event], since: int | None = None) -> Iterator[Forecast]:
        """Feed every event, and yield the answers; with `since`, only those to readings from that time on."""
        for event in events:
            wanted = since is None or event.time >= since
            if event.is_reading and not wanted and self._adapter is None:
                self._tracker.read(event, self.adapt)  # the model keeps no state, so it need not run
                continue
            forecast = self.feed(event)
            if forecast and wanted:
                yield forecast

    def _forecast(self, reading: Event, status: Status, moment: Moment) -> Forecast:
        start = (reading.time, reading.utc_offset_min, reading.value)
        if status is Status.ABSURD_INPUT:
            return Forecast(*start, status)
        iob = round(moment.iob(), 3) + 0.0 if moment.insulin_age_s <= DAY else None
        cob = round(moment.cob(), 1) if moment.age_s(Kind.CARBS) <= 7 * DAY else None
        if status.is_refusal:
            return Forecast(*start, status, iob, cob)
        row = self._recipe.row(moment)
        with np.errstate(all="ignore"):
            inputs = self.bundle.scaling.apply(row)
            outputs = self._running.predict(inputs) * self.bundle.output_scale
        if not np.isfinite(outputs).all():
            return Forecast(*start, Status.MODEL_ERROR, iob, cob)
        if status in (Status.OK, Status.NO_INSULIN_DATA) and self.bundle.scaling.is_unfamiliar(row):
            status = Status.UNFAMILIAR_INPUT
        if self._adapter is None:
            return Forecast(*start, status, iob, cob, tuple(self._levels(moment, outputs[: len(self._to_steps)])))
        curves, chance = self._adapter.apply(inputs, outputs)
        if self.adapt:
            self._adapter.learn(moment, inputs, outputs)
        values, p10, p90 = map(tuple, self._levels(moment, curves))
        chance = round(chance, 4)
        return Forecast(*start, status, iob, cob, values, p10, p90, chance, self._warning.stands(moment.time, chance))

    def _levels(self, moment: Moment, changes: Array) -> list[Any]:
        levels = moment.glucose + changes @ self._to_steps
        return (np.rint(np.minimum(np.maximum(levels, FLOOR_MG_DL), CEILING_MG_DL) * 100) / 100).tolist()

    def snapshot(self) -> bytes:
        """All that the events so far have left behind, for `restore`."""
        about = {
            "version": _SNAPSHOT_VERSION,
            "bundle": self.bundle.identity,
            "horizon_min": self.horizon_min,
            "warning": self._warning.span,
            "latest": self.latest and asdict(self.latest),
        }
        arrays = {**self._tracker.history.saved(), "habits": self._tracker.habits.saved()}
        arrays.update(self._adapter.saved() if self._adapter else {})
        return pack({"about": np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays})

    def restore(self, snapshot: bytes) -> None:
        """Go on from a snapshot. From one of another model, the history carries over and the rest starts afresh."""
        tracker, adapter = Tracker(self.bundle.curve), self._new_adapter()
        try:
            arrays = unpack(snapshot)
            about = json.loads(arrays["about"].tobytes())
            if about["version"] != _SNAPSHOT_VERSION:
                raise ValueError(f"it has version {about['version']}")
            tracker.history.restore(arrays)
            tracker.habits.restore(arrays["habits"])
            if adapter and about["bundle"] == self.bundle.identity:
                adapter.restore(arrays)
        except Exception as error:  # damage can surface as any error of zip, JSON or numpy
            raise GlucastError(f"the forecaster's snapshot cannot be read: {error}") from error
        self._tracker, self._adapter, self.latest = tracker, adapter, None
        self._warning.span = about.get("warning", [])
        if about["latest"] and (about["bundle"], about["horizon_min"]) == (self.bundle.identity, self.horizon_min):
            self.latest = _latest(about["latest"])


def _latest(saved: dict[str, Any]) -> Forecast:
    fields: dict[str, Any] = {name: tuple(item) if isinstance(item, list) else item for name, item in saved.items()}
    return replace(Forecast(**fields), status=Status(fields["status"]))
