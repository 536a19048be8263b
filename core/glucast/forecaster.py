"""The forecaster that every command and the daemon use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, Event, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, STEP_MIN, Forecast, Status, check_horizon
from glucast.model.bundle import Bundle, load_bundle
from glucast.model.loaded_model import LoadedModel
from glucast.patient import PatientState
from glucast.state.moment import Moment


class Forecaster:
    """Feed it one person's events as they become known; each glucose reading gives a forecast or a refusal.

    It reads no clock: the same events in the same order give the same forecasts.
    Set `adapt` to False, at any time, to hold fixed all that it has learned about the person.

    It joins `model`, which never changes, to `patient`, which holds all that does. Neither is part of the public API.
    Given another forecaster's `model` in the place of a bundle, it shares that and nothing else.
    """

    def __init__(
        self,
        bundle: Bundle | LoadedModel | None = None,
        *,
        horizon_min: int | None = None,
        low_threshold: float | None = None,
        adapt: bool = True,
    ) -> None:
        self.model = bundle if isinstance(bundle, LoadedModel) else LoadedModel(bundle or load_bundle())
        self.bundle = bundle = self.model.bundle
        self.horizon_min = bundle.default_horizon_min if horizon_min is None else horizon_min
        self.adapt = adapt
        self.error: str | None = None  # why the model failed when it last ran, if it did
        check_horizon(self.horizon_min, bundle.output_min[-1])
        usual_threshold = (bundle.adaptation or {}).get("low_threshold", 1)
        self.patient = PatientState(bundle, usual_threshold if low_threshold is None else low_threshold)
        steps = np.arange(STEP_MIN, self.horizon_min + 1, STEP_MIN)
        outputs = np.eye(len(bundle.output_min))
        self._to_steps = np.array([np.interp(steps, [0, *bundle.output_min], [0, *output]) for output in outputs])

    @property
    def latest(self) -> Forecast | None:
        """The answer to the newest reading."""
        return self.patient.latest

    @property
    def runtime(self) -> str:
        """Which artifact runs, and why no better one does."""
        return self.model.runtime

    def feed(self, event: Event) -> Forecast | None:
        """Take one event. Feeding the last event again changes nothing, and gives the same answer."""
        return self._feed(event, wanted=True)

    def run(self, events: Iterable[Event], since: int | None = None) -> Iterator[Forecast]:
        """Feed every event, and yield the answers; with `since`, only those to readings from that time on."""
        for event in events:
            if since is not None and event.time < since:
                self._feed(event, wanted=False)
            elif forecast := self.feed(event):
                yield forecast

    def _feed(self, event: Event, wanted: bool) -> Forecast | None:
        patient = self.patient
        if not event.is_reading:
            patient.history.add(event)
            return None
        if patient.latest and (event.time, event.value) == (patient.latest.time, patient.latest.glucose):
            return patient.latest
        status, moment = patient.read(event, self.adapt)
        if moment and (wanted or patient.correction or patient.warning.stands(event.time)):
            answer = self._answer(event, status, moment)
            patient.latest = replace(answer, low_warning=patient.update_warning(answer))
            return patient.latest
        # Either the model cannot run, or what it says would leave no mark.
        if moment or (status is Status.STALE_GLUCOSE and patient.is_newest(event)):
            patient.update_warning(Forecast(event.time, event.utc_offset_min, event.value, status))
        return patient.refusal(event, status) if wanted else None

    def _answer(self, reading: Event, status: Status, moment: Moment) -> Forecast:
        """Give all of the answer to a new reading but its warning."""
        iob = round(moment.iob(), 3) + 0.0 if moment.insulin_age_s <= DAY else None
        cob = round(moment.cob(), 1) if moment.age_s(Kind.CARBS) <= 7 * DAY else None
        answer = Forecast(reading.time, reading.utc_offset_min, reading.value, status, iob, cob)
        if status.is_refusal:
            return answer
        self.error = None
        try:
            with np.errstate(all="ignore"):
                return self._with_curves(answer, moment)
        except Exception as error:  # a runtime may raise anything, and the reading must still get its warning
            self.error = repr(error)
            return replace(answer, status=Status.MODEL_ERROR)

    def _with_curves(self, answer: Forecast, moment: Moment) -> Forecast:
        inputs, outputs, is_unfamiliar = self.model.predict(moment)
        if not np.isfinite(outputs).all():
            raise FloatingPointError("the model gave no finite number")
        if is_unfamiliar and answer.status in (Status.OK, Status.NO_INSULIN_DATA):
            answer = replace(answer, status=Status.UNFAMILIAR_INPUT)
        correction = self.patient.correction
        if correction is None:
            return replace(answer, values=tuple(self._levels(moment, outputs[: len(self._to_steps)])))
        changes, probability = correction.apply(inputs, outputs)
        values, p10, p90 = map(tuple, self._levels(moment, changes))
        if self.adapt:
            correction.learn(moment, inputs, outputs)
        return replace(answer, values=values, p10=p10, p90=p90, low_probability=round(probability, 4))

    def _levels(self, moment: Moment, changes: Array) -> list[Any]:
        levels = moment.glucose + changes @ self._to_steps
        return (np.rint(np.minimum(np.maximum(levels, FLOOR_MG_DL), CEILING_MG_DL) * 100) / 100).tolist()

    def snapshot(self) -> bytes:
        """All that the events so far have left behind, for `restore`."""
        return self.patient.snapshot(self.horizon_min)

    def restore(self, snapshot: bytes) -> None:
        """Go on from a snapshot. From one of another model, the history, the habits and the warning carry over."""
        self.patient = self.patient.restored(snapshot, self.horizon_min)
