"""What a worker does: fit one model to one person, and score it on that person's test span."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, Callable, NamedTuple, Optional

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import HOUR
from glucast.features.tracker import Rows
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, STEP_MIN, Forecast, Status
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation, evaluate_forecasts
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.protocol.pairs import Answers
from glucast_evaluate.protocol.split import split
from glucast_train.data.rows import rows_of
from glucast_train.fit import personalise, predict, train
from glucast_train.models import find_model
from glucast_train.options import Options

_LEAD_IN_S = 2 * HOUR  # OhioT1DM's first test points are forecast from before the test file


class Done(NamedTuple):
    result: dict[str, Any]  # JSON
    bundle: Bundle | None = None


Work = Callable[[Trace, Options, Optional[Bundle]], Done]  # the bundle is one to start from


def fit_and_score(trace: Trace, options: Options, start: Bundle | None) -> Done:
    bundle = personalise(start, [trace], options) if start else train([trace], options)
    test_start = split(trace, options.test_days).test_start
    forecasts = _forecasts(bundle, trace, test_start, options.horizon_min)
    evaluation = evaluate_forecasts(
        forecasts, trace, test_start, None, range(STEP_MIN, options.horizon_min + 1, STEP_MIN)
    )
    result = {
        "test": scores_of(evaluation),
        "walk_forward": walk_forward(evaluation.answers),
        "validation": bundle.validation,
        "found": bundle.settings.get("found", {}),
    }
    return Done(result, bundle)


def _forecasts(bundle: Bundle, trace: Trace, test_start: int, horizon_min: int) -> Iterable[Forecast]:
    """Those of a forecaster. A model that keeps no state can take the rows that training built, all at once."""
    if find_model(bundle.model).family == "personal":
        return Forecaster(bundle, horizon_min=horizon_min).run(trace.events, test_start - _LEAD_IN_S)
    rows = rows_to_score(rows_of(trace, bundle.recipe, bundle.curve), test_start)
    return as_forecasts(rows, predict(bundle, bundle.scaling.apply(rows.features)), bundle.output_min)


def rows_to_score(rows: Rows, test_start: int) -> Rows:
    if not (rows.times >= test_start).any():
        raise GlucastError("the test span has no reading that a forecast can start from")
    return Rows(*(column[rows.times >= test_start - _LEAD_IN_S] for column in rows))


def as_forecasts(rows: Rows, changes: Array, output_min: Sequence[int]) -> list[Forecast]:
    steps = np.arange(STEP_MIN, output_min[-1] + 1, STEP_MIN)
    curves = np.array([np.interp(steps, [0, *output_min], [0, *row]) for row in changes]) + rows.glucose[:, np.newaxis]
    values = np.clip(curves, FLOOR_MG_DL, CEILING_MG_DL).round(2).tolist()
    return [
        Forecast(time, 0, glucose, Status.OK, values=tuple(curve))
        for time, glucose, curve in zip(rows.times.tolist(), rows.glucose.tolist(), values)
    ]


def scores_of(evaluation: Evaluation) -> dict[str, Any]:
    """By minutes. Each has `points`, and the same scores for `model` and for `persistence`."""
    horizon_min = evaluation.answers.horizons_min[-1]
    if horizon_min not in evaluation.scores.horizons:
        raise GlucastError(f"the test span has no reading with another {horizon_min} minutes later")
    return {str(minutes): asdict(scores) for minutes, scores in evaluation.scores.horizons.items()}


def walk_forward(answers: Answers) -> dict[str, Any]:
    """Bhimireddy et al. (2020): forecast an hour, be given that hour, and forecast the next."""
    times = answers.readings.times
    origins = times[np.unique((times - times[0]) // HOUR, return_index=True)[1]]
    scores = {}
    for pairs in map(answers.pairs, answers.horizons_min):
        hourly = np.isin(pairs.times, origins)
        if hourly.any():
            curves = {"model": pairs.forecast, "persistence": pairs.persistence}
            errors = {name: {"rmse": rmse(pairs.truth[hourly], curve[hourly])} for name, curve in curves.items()}
            scores[str(pairs.horizon_min)] = {"points": int(hourly.sum()), **errors}
    return scores
