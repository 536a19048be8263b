"""The forecaster that every command and the daemon use.

A reading takes these steps:

1. `PatientState.read` adds it to the history, and gives its status and the `Moment`: the history as seen from it.
2. `LoadedModel.predict` turns the moment into a row of features, runs the model on it, and calibrates the result.
3. `ResidualCorrection` corrects the outputs for this person, and learns from earlier forecasts.
4. The changes at the model's few horizons become a glucose value for every 5 minutes.
5. `LowWarning` decides whether to warn. It does so even if there is no forecast.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, Event, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, STEP_MIN, Forecast, Status, check_horizon
from glucast.model.bundle import Bundle, load_bundle
from glucast.model.loaded_model import LoadedModel
from glucast.model.outputs import RISKS
from glucast.patient import PatientState
from glucast.state.moment import Moment

# With no event of the kind for this long, nothing is being logged: what is on board is then unknown, and not zero.
_INSULIN_KNOWN_S = DAY
_CARBS_KNOWN_S = 7 * DAY


class Forecaster:
    """Feed it one person's events as they become known; each glucose reading gives a forecast or a refusal.

    It reads no clock: the same events in the same order give the same forecasts.

    It joins `model`, which never changes, to `patient`, which holds all that does. Neither is part of the public API.

    Args:
        bundle: The model to run, or None for the one that ships with glucast. Given another forecaster's `model` in
            the place of a bundle, this forecaster shares that and nothing else.
        horizon_min: How many minutes ahead to forecast, or None for the bundle's default.
        low_threshold: The probability of a low at which the warning starts, or None for the bundle's own.
        adapt: Whether to go on learning about the person. If it is False from the start, not even their usual doses
            are learned.

    Attributes:
        bundle: The bundle that runs.
        horizon_min: How many minutes ahead it forecasts.
        adapt: Set this to False, at any time, to hold fixed all that it has learned about the person.
        error: Why the model failed when it last ran, or None if it did not.

    Raises:
        GlucastError: The bundle cannot run on this machine, or the horizon or the threshold is out of range.
    """

    def __init__(
        self,
        bundle: Bundle | LoadedModel | None = None,
        *,
        horizon_min: int | None = None,
        low_threshold: float | None = None,
        adapt: bool = True,
    ) -> None:
        if bundle is None:
            bundle = load_bundle()
        self.model = bundle if isinstance(bundle, LoadedModel) else LoadedModel(bundle)
        self.bundle = self.model.bundle
        self.horizon_min = self.bundle.default_horizon_min if horizon_min is None else horizon_min
        check_horizon(self.horizon_min, self.bundle.output_min[-1])
        self.adapt = adapt
        self.error: str | None = None
        if low_threshold is None:
            low_threshold = _default_low_threshold(self.bundle)
        self.patient = PatientState(self.bundle, low_threshold)
        self._horizons_to_steps = _interpolation_matrix(self.bundle.output_min, self.horizon_min)

    @property
    def latest(self) -> Forecast | None:
        """The answer to the newest reading, or None before the first."""
        return self.patient.latest

    @property
    def runtime(self) -> str:
        """Which of the bundle's artifacts runs, and why no better one does, in words."""
        return self.model.runtime

    def feed(self, event: Event) -> Forecast | None:
        """Take one event. Feeding the last event again changes nothing, and gives the same answer.

        Returns:
            A forecast or a refusal if the event is a glucose reading, and otherwise None. A model that fails raises
            nothing here: the answer has the status `MODEL_ERROR`, and `error` says why.
        """
        return self._feed(event, is_answer_wanted=True)

    def run(self, events: Iterable[Event], since: int | None = None) -> Iterator[Forecast]:
        """Feed every event, and yield the answers to the readings.

        Args:
            events: The events, in the order in which they became known.
            since: If given, only the readings from this time on are answered, in seconds since 1970. The earlier
                events still count, so the answers are the same as without it.
        """
        for event in events:
            if since is not None and event.time < since:
                self._feed(event, is_answer_wanted=False)
            elif forecast := self.feed(event):
                yield forecast

    def snapshot(self) -> bytes:
        """Give all that the events so far have left behind, for `restore`."""
        return self.patient.snapshot(self.horizon_min)

    def restore(self, snapshot: bytes) -> None:
        """Go on from a snapshot. From one of another model, the history, the baseline and the warning carry over.

        Raises:
            GlucastError: The snapshot is damaged. The forecaster is then unchanged.
        """
        self.patient = self.patient.restored(snapshot, self.horizon_min)

    def _feed(self, event: Event, is_answer_wanted: bool) -> Forecast | None:
        patient = self.patient
        if not event.is_reading:
            patient.history.add(event)
            return None
        if patient.is_resent(event):
            return patient.latest

        status, moment = patient.read(event, self.adapt)
        if moment is None:
            # No forecast starts from this reading. But a source that is always late must still get its warnings.
            if status is Status.STALE_GLUCOSE and patient.history.is_newest(event):
                patient.update_warning(_bare_answer(event, status))
            return patient.refusal(event, status) if is_answer_wanted else None

        # The model's result reaches later answers only through the correction, or through a warning that stands.
        affects_later_answers = patient.correction is not None or patient.warning.stands(event.time)
        if not is_answer_wanted and not affects_later_answers:
            patient.update_warning(_bare_answer(event, status))
            return None

        answer = self._answer(event, status, moment)
        patient.latest = replace(answer, low_warning=patient.update_warning(answer, moment.projected))
        return patient.latest

    def _answer(self, reading: Event, status: Status, moment: Moment) -> Forecast:
        """Give the answer to a new reading, complete but for its warning."""
        # Adding zero turns -0.0 into 0.0.
        iob = round(moment.iob(), 3) + 0.0 if moment.insulin_age_s <= _INSULIN_KNOWN_S else None
        cob = round(moment.cob(), 1) if moment.age_s(Kind.CARBS) <= _CARBS_KNOWN_S else None
        answer = Forecast(reading.time, reading.utc_offset_min, reading.value, status, iob=iob, cob=cob)
        if status.is_refusal:
            return answer
        self.error = None
        try:
            with np.errstate(all="ignore"):
                return self._add_forecast(answer, moment)
        except Exception as error:  # a runtime may raise anything, and the reading must still get its warning
            self.error = repr(error)
            return replace(answer, status=Status.MODEL_ERROR)

    def _add_forecast(self, answer: Forecast, moment: Moment) -> Forecast:
        """Run the model, and give the answer with its values, and with its band and probabilities if it has those."""
        outputs, context, is_unfamiliar = self.model.predict(moment)
        if not np.isfinite(outputs).all():
            raise FloatingPointError("the model gave no finite number")
        if is_unfamiliar and answer.status in (Status.OK, Status.NO_INSULIN_DATA):
            answer = replace(answer, status=Status.UNFAMILIAR_INPUT)

        correction = self.patient.correction
        if correction is None:
            changes = outputs[: len(self.bundle.output_min)]
            return replace(answer, values=tuple(self._glucose_by_step(moment, changes)))

        corrected = correction.apply(context, outputs)
        values, p10, p90 = self._glucose_by_step(moment, corrected.curves)
        if self.adapt:
            correction.learn(moment.time, moment.glucose, context, outputs, moment.readings)
        probabilities: dict[str, Any] = {
            risk.name: round(each, 4) for risk, each in zip(RISKS, corrected.probabilities)
        }
        return replace(answer, values=tuple(values), p10=tuple(p10), p90=tuple(p90), **probabilities)

    def _glucose_by_step(self, moment: Moment, changes: Array) -> list[Any]:
        """Turn changes of shape (..., horizons) into glucose to 0.01 mg/dL, as lists of shape (..., steps)."""
        glucose = moment.glucose + changes @ self._horizons_to_steps
        in_sensor_range = np.minimum(np.maximum(glucose, FLOOR_MG_DL), CEILING_MG_DL)
        return (np.rint(in_sensor_range * 100) / 100).tolist()


def _bare_answer(reading: Event, status: Status) -> Forecast:
    return Forecast(reading.time, reading.utc_offset_min, reading.value, status)


def _default_low_threshold(bundle: Bundle) -> float:
    """Give the bundle's own threshold. A model with no probability of a low has none, and any will do for it."""
    if bundle.adaptation is None:
        return 1
    return bundle.adaptation.get("low_threshold", 1)


def _interpolation_matrix(output_min: Sequence[int], horizon_min: int) -> Array:
    """Make the matrix, of shape (horizons, steps), that joins the model's horizons with straight lines.

    The first line starts from no change at the time of the reading.
    """
    steps_min = np.arange(STEP_MIN, horizon_min + 1, STEP_MIN)
    knots_min = [0, *output_min]
    return np.array([np.interp(steps_min, knots_min, [0, *one_hot]) for one_hot in np.eye(len(output_min))])
