"""One fit of the ablation of Midroni et al. (2018)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Bundle
from glucast.model.runtimes.trees import Forest
from glucast.trace import Trace
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.protocol.split import split
from glucast_train.data.dataset import Examples, prepare
from glucast_train.data.rows import rows_of
from glucast_train.families import Task
from glucast_train.fit import family_of
from glucast_train.models import settings_for
from glucast_train.options import Options
from glucast_train.studies.scoring import Done, as_forecasts, rows_to_score, scores_of


def ablate(trace: Trace, options: Options, start: Bundle | None) -> Done:
    """It makes no bundle. A bundle adds a change to the current reading, which a model with no CGM must not know."""
    settings = settings_for(options)
    data = prepare([trace], options, settings)
    usual_mg_dl = None if "glucose@0" in data.names else data.training.glucose.mean()

    def offset(glucose: Array) -> Array:
        """From the level that the model starts at, up to the current reading."""
        return (glucose - (glucose if usual_mg_dl is None else usual_mg_dl))[:, np.newaxis]

    def rebased(examples: Examples) -> Examples:
        return examples._replace(changes=examples.changes + offset(examples.glucose))

    task = Task(replace(data, training=rebased(data.training), validation=rebased(data.validation)), settings, options)
    forest = Forest(**unpack(family_of(options.model).fit(task).data))

    def changes(inputs: Array, glucose: Array) -> Array:
        return np.array([forest.predict(row) for row in inputs]) - offset(glucose)

    test_start, held = split(trace, options.test_days).test_start, data.validation
    rows = rows_to_score(rows_of(trace, data.recipe, data.curve), test_start)
    forecasts = as_forecasts(rows, changes(data.scaling.apply(rows.features), rows.glucose), data.output_min)
    splits = np.bincount(forest.feature[forest.left != forest.right], minlength=len(data.names))
    result = {
        "test": scores_of(evaluate_forecasts(forecasts, trace, test_start, None, data.output_min)),
        "validation_rmse": rmse(held.changes, changes(held.inputs, held.glucose)),
        "inputs": len(data.names),
        "splits": dict(zip(data.names, splits.tolist())),
    }
    return Done(result)
