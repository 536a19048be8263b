"""One model's run over one person's span, adapting as a rig does, and all the scores that the benchmark takes of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, Kind
from glucast.forecast import Forecast, Status
from glucast.forecaster import Forecaster
from glucast.lows import days_with_readings
from glucast.model.loaded_model import LoadedModel
from glucast.online.low_warning import LowWarning
from glucast.readings import Readings
from glucast.trace import Trace
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.metrics.gaps import GapScores, score_after_gaps
from glucast_evaluate.metrics.lows import RULES, LowScores, score_lows
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.protocol import outside
from glucast_evaluate.protocol.pairs import ForecastTable
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.bundled_model.benchmark.batched import RUNTIMES, BatchedModel
from glucast_train.bundled_model.warning import warned_at
from glucast_train.data.augmentation import every_15_minutes

HORIZONS_MIN = (30, 60, 120)
THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)


class Span(NamedTuple):
    """The events that a model is fed, and the first second that is scored."""

    trace: Trace
    start: int


class Result(NamedTuple):
    """How one model did for one person.

    Attributes:
        scores: As `glucast evaluate` gives them, at those of `HORIZONS_MIN` that the model reaches.
        threshold: The model's own threshold for a warning.
        by_threshold: Its warnings at that one, and at each of `THRESHOLDS`.
        held_rules: The warnings of each simple rule, when they are held as long as the model's are.
        after_long_gap: The first hour after gaps of over an hour, such as a change of sensor, by minutes ahead.
    """

    scores: Scores
    threshold: float
    by_threshold: Mapping[float, LowScores]
    held_rules: Mapping[str, LowScores]
    after_long_gap: Mapping[int, GapScores]


def first_days(trace: Trace) -> Span:
    """Cut out an outside person's test."""
    return Span(*outside.first_days(trace))


def last_days(trace: Trace) -> Span:
    """Feed the whole trace, and score its test span."""
    return Span(trace, split(trace).test_start)


def cgm_alone(trace: Trace) -> Span:
    """Do as `last_days` does, with nothing but the readings."""
    return last_days(replace(trace, events=tuple(event for event in trace.events if event.kind is Kind.GLUCOSE)))


def slow_sensor(trace: Trace) -> Span:
    """Do as `last_days` does, with a reading every 15 minutes."""
    return last_days(replace(trace, events=tuple(every_15_minutes(trace.events))))


def first_day(trace: Trace) -> Span:
    """Feed and score the 24 hours from the first reading."""
    start = int(real_readings(trace).times[0])
    events = tuple(event for event in trace.events if start <= event.arrival < start + DAY)
    return Span(replace(trace, events=events), start)


def after_first_day(trace: Trace) -> Span:
    """Feed the whole trace, and score all but its first day, or raise a `GlucastError` if that leaves under a day."""
    readings = real_readings(trace)
    if days_with_readings(readings.times) < 2:
        raise GlucastError(f"{trace.person or 'the trace'} has under 2 days of readings, which is too few to score")
    return Span(trace, int(readings.times[0]) + DAY)


class _RecordedWarning(LowWarning):
    """Keeps all that the forecaster tells its warning, so that it can be replayed at another threshold."""

    def __init__(self, threshold: float) -> None:
        super().__init__(threshold)
        self.updates: list[tuple[Forecast, float]] = []

    def update(self, answer: Forecast, projected_mg_dl: float) -> bool:
        self.updates.append((answer, projected_mg_dl))
        return super().update(answer, projected_mg_dl)


def score_span(model: LoadedModel, span: Span) -> Result:
    """Run a new forecaster over a span, and score it.

    Raises:
        GlucastError: The model failed at some reading, which would otherwise pass for persistence.
    """
    trace = span.trace
    if model.bundle.artifacts[0].runtime in RUNTIMES:
        model = BatchedModel(model, trace.events)
    horizons_min = [minutes for minutes in HORIZONS_MIN if minutes <= model.bundle.output_min[-1]]
    forecaster = Forecaster(model, horizon_min=horizons_min[-1])
    warning = _RecordedWarning(forecaster.patient.warning.threshold)
    forecaster.patient.warning = warning
    evaluation = evaluate_forecasts(forecaster.run(trace.events), trace, span.start, horizons_min=horizons_min)
    if Status.MODEL_ERROR in evaluation.scores.statuses:
        raise GlucastError(f"{model.bundle.model} failed on the readings of {evaluation.person}")

    answers = evaluation.answers
    readings = answers.readings
    thresholds = sorted({*THRESHOLDS, warning.threshold})
    pairs = [evaluation.pairs[minutes] for minutes in evaluation.scores.horizons]
    return Result(
        scores=evaluation.scores,
        threshold=warning.threshold,
        by_threshold={each: score_lows(readings, _replay(warning.updates, each, answers)) for each in thresholds},
        held_rules={name: score_lows(readings, hold(readings, rule(readings))) for name, rule in RULES.items()},
        after_long_gap=score_after_gaps(readings, pairs, gap_s=HOUR),
    )


def _replay(updates: Sequence[tuple[Forecast, float]], threshold: float, answers: ForecastTable) -> Array:
    """Tell whether a warning would have stood at each scored reading. One that got no timely answer has none."""
    warning = LowWarning(threshold)
    warned_times = [answer.time for answer, projected in updates if warning.update(answer, projected)]
    return np.isin(answers.readings.times, warned_times) & np.isfinite(answers.low_warning)


def hold(readings: Readings, warned: Array) -> Array:
    """Pass a rule's warnings, of shape (readings,), through the model's `LowWarning`, as probabilities of 0 or 1."""
    return warned_at(readings, warned.astype(float).tolist(), readings.values, threshold=1)
