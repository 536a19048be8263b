"""What a worker does: fit one model to one person, and score it on that person's test span."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any, Callable, NamedTuple, Optional

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import HOUR
from glucast.features.tracker import FeatureRows
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, STEP_MIN, Forecast, Status
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation, evaluate_forecasts
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.protocol.pairs import ForecastTable
from glucast_evaluate.protocol.split import split
from glucast_train.data.rows import rows_of, select_rows
from glucast_train.models import find_model
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import personalise, predict, train

_LEAD_IN_S = 2 * HOUR  # OhioT1DM's first test points are forecast from before the test file


class FitOutcome(NamedTuple):
    """The outcome of one fit.

    Attributes:
        result: Its scores as JSON, or its `error`.
        bundle: The model, if there is one to keep.
    """

    result: dict[str, Any]
    bundle: Bundle | None = None


# It takes a person, the options, and a bundle to start from or None. Its name is part of a kept fit's key.
Work = Callable[[Trace, TrainingOptions, Optional[Bundle]], FitOutcome]


def fit_and_score(trace: Trace, options: TrainingOptions, start: Bundle | None) -> FitOutcome:
    """Train a model on one person, or personalise `start`, and score it at every step up to the horizon."""
    bundle = personalise(start, [trace], options) if start else train([trace], options)
    if not find_model(bundle.model).is_bundled:  # no paper's model adapts, or has a band
        bundle = replace(bundle, adaptation=None)
    test_start = split(trace, options.test_days).test_start
    forecasts = _forecast_test_span(bundle, trace, test_start, options.horizon_min)
    every_step_min = range(STEP_MIN, options.horizon_min + 1, STEP_MIN)
    evaluation = evaluate_forecasts(forecasts, trace, test_start, None, every_step_min)
    result = {
        "test": scores_by_horizon(evaluation),
        "walk_forward": _score_walk_forward(evaluation.answers),
        "validation": bundle.validation,
        "found": bundle.settings.get("found", {}),
    }
    return FitOutcome(result, bundle)


def rows_to_score(rows: FeatureRows, test_start: int) -> FeatureRows:
    """Keep the rows of the test span and of the lead-in before it, or raise `GlucastError` if the span has none."""
    if not (rows.times >= test_start).any():
        raise GlucastError("the test span has no reading that a forecast can start from")
    return select_rows(rows, rows.times >= test_start - _LEAD_IN_S)


def as_forecasts(rows: FeatureRows, changes: Array, output_min: Sequence[int]) -> list[Forecast]:
    """Turn a model's changes in mg/dL, of shape (rows, horizons), into the curves that a `Forecaster` would give."""
    steps_min = np.arange(STEP_MIN, output_min[-1] + 1, STEP_MIN)
    changes_by_step = np.array([np.interp(steps_min, [0, *output_min], [0, *row]) for row in changes])
    curves = np.clip(changes_by_step + rows.glucose[:, np.newaxis], FLOOR_MG_DL, CEILING_MG_DL).round(2)
    return [
        Forecast(time=time, utc_offset_min=0, glucose=glucose, status=Status.OK, values=tuple(curve))
        for time, glucose, curve in zip(rows.times.tolist(), rows.glucose.tolist(), curves.tolist())
    ]


def scores_by_horizon(evaluation: Evaluation) -> dict[str, Any]:
    """Give JSON by the horizon's minutes. Each has `points`, and the same scores for `model` and for `persistence`."""
    horizon_min = evaluation.answers.horizons_min[-1]
    if horizon_min not in evaluation.scores.horizons:
        raise GlucastError(f"the test span has no reading with another {horizon_min} minutes later")
    return {str(minutes): asdict(scores) for minutes, scores in evaluation.scores.horizons.items()}


def _forecast_test_span(bundle: Bundle, trace: Trace, test_start: int, horizon_min: int) -> Iterable[Forecast]:
    if bundle.adaptation is not None:  # it learns as it goes, so it must see the events one by one
        return Forecaster(bundle, horizon_min=horizon_min).run(trace.events, test_start - _LEAD_IN_S)
    # A model that keeps no state gives the same forecasts for the rows that training built, all at once.
    rows = rows_to_score(rows_of(trace, bundle.recipe, bundle.curve), test_start)
    return as_forecasts(rows, predict(bundle, bundle.scaling.apply(rows.features)), bundle.output_min)


def _score_walk_forward(answers: ForecastTable) -> dict[str, Any]:
    """Score as Bhimireddy et al. (2020) do: forecast an hour, be given that hour, and forecast the next."""
    times = answers.readings.times
    _, first_of_each_hour = np.unique((times - times[0]) // HOUR, return_index=True)
    scores = {}
    for minutes in answers.horizons_min:
        pairs = answers.pairs(minutes)
        is_hourly = np.isin(pairs.times, times[first_of_each_hour])
        if is_hourly.any():
            truth = pairs.truth[is_hourly]
            scores[str(minutes)] = {
                "points": int(is_hourly.sum()),
                "model": {"rmse": rmse(truth, pairs.forecast[is_hourly])},
                "persistence": {"rmse": rmse(truth, pairs.persistence[is_hourly])},
            }
    return scores
