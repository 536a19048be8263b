"""One fit of the ablation of Midroni et al. (2018): trees that see only some sources of data.

A bundle's model forecasts a change from the current reading, which a model with no CGM must not know. So such a model
forecasts the difference from the person's mean glucose instead, and this fit stops short of making a bundle.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Bundle
from glucast.model.runtimes.trees import Forest
from glucast.trace import Trace
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.metrics.accuracy import rmse
from glucast_train.data.dataset import prepare
from glucast_train.data.examples import Examples
from glucast_train.data.people import load_people
from glucast_train.data.rows import rows_of
from glucast_train.families.protocol import Task
from glucast_train.models import find_model, settings_for
from glucast_train.options import TrainingOptions
from glucast_train.studies.scoring import FitOutcome, as_forecasts, rows_to_score, scores_by_horizon


def ablate(trace: Trace, options: TrainingOptions, start: Bundle | None) -> FitOutcome:
    """Fit and score trees on the inputs that the setting `only` leaves, and count the splits on each input."""
    settings = settings_for(options)
    family = find_model(options.model).family
    people = load_people([trace], family.data, options, settings)
    data = prepare(people, family.data, options, settings)
    has_cgm = "glucose@0" in data.names
    mean_mg_dl = data.training.glucose.mean()

    def offsets(glucose: Array) -> Array:
        """Give each reading's height above the level that the model forecasts from, of shape (rows, 1)."""
        level = glucose if has_cgm else mean_mg_dl
        return (glucose - level)[:, np.newaxis]

    def rebase(examples: Examples) -> Examples:
        return examples._replace(changes=examples.changes + offsets(examples.glucose))

    rebased = replace(data, training=rebase(data.training), validation=rebase(data.validation))
    forest = Forest(**unpack(family.load().fit(Task(rebased, settings, options)).data))

    def forecast_changes(inputs: Array, glucose: Array) -> Array:
        return np.array([forest.predict(row) for row in inputs]) - offsets(glucose)

    test_start = people[0].split.test_start
    test_rows = rows_to_score(rows_of(trace, data.recipe, data.curve), test_start)
    test_changes = forecast_changes(data.scaling.apply(test_rows.features), test_rows.glucose)
    forecasts = as_forecasts(test_rows, test_changes, data.output_min)
    validation = data.validation
    is_split = forest.left != forest.right
    split_counts = np.bincount(forest.feature[is_split], minlength=len(data.names))
    result = {
        "test": scores_by_horizon(evaluate_forecasts(forecasts, trace, test_start, None, data.output_min)),
        "validation_rmse": rmse(validation.changes, forecast_changes(validation.inputs, validation.glucose)),
        "inputs": len(data.names),
        "splits": dict(zip(data.names, split_counts.tolist())),
    }
    return FitOutcome(result)
