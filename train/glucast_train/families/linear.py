"""The baselines, whose forecast is linear in the inputs: changes = inputs weights + bias.

The `trend` rule learns nothing. With t for the times of the window's readings g, centred on 0, it extends their
least-squares line, so the change at horizon h is h (t . g) / (t . t). A window of one reading gives persistence.

The `ridge` rule solves (X'X + penalty I) w = X'y for each horizon, where X is the inputs with a column of ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array, pack, unpack
from glucast.errors import GlucastError
from glucast.forecast import STEP_MIN
from glucast_train.families.horizons import HorizonExamples, each_horizon
from glucast_train.families.protocol import Fitted, Task, predict_row_by_row

_PENALTIES = (0.1, 1.0, 10.0, 100.0, 1000.0, 10000.0)

predict = predict_row_by_row


class _RidgeSolution(NamedTuple):
    coefficients: Array  # the weights, and then the bias
    penalty: float
    validation_error: float


def fit(task: Task) -> Fitted:
    """Fit by the model's `rule`."""
    return _fit_trend(task) if task.settings["rule"] == "trend" else _fit_ridge(task)


def _fit_trend(task: Task) -> Fitted:
    if task.start:
        raise GlucastError(f"{task.options.model} learns nothing, so it cannot be personalised")
    scaling = task.data.scaling
    steps = len(scaling.mean)
    times_min = STEP_MIN * (np.arange(steps) - (steps - 1) / 2)
    slope_weights = times_min / max(times_min @ times_min, 1)
    weights = np.outer(slope_weights, task.data.output_min)
    # Those weights are for readings in mg/dL, and the model's inputs are scaled.
    return Fitted(pack({"weights": weights * scaling.scale[:, np.newaxis], "bias": scaling.mean @ weights}))


def _fit_ridge(task: Task) -> Fitted:
    solutions = {horizon.minutes: _best_ridge(horizon) for horizon in each_horizon(task)}
    coefficients = np.array([solution.coefficients for solution in solutions.values()]).T
    weights = coefficients[:-1]
    bias = coefficients[-1]
    if task.start:
        start = unpack(task.start.data)
        weights = start["weights"] + weights
        bias = start["bias"] + bias
    penalties = {str(minutes): solution.penalty for minutes, solution in solutions.items()}
    return Fitted(pack({"weights": weights, "bias": bias}), found={"penalty": penalties})


def _best_ridge(horizon: HorizonExamples) -> _RidgeSolution:
    """Solve for every penalty, and keep the solution that does best on validation data."""
    design = _with_ones(horizon.inputs)
    validation_design = _with_ones(horizon.validation_inputs)
    gram = design.T @ design
    moments = design.T @ horizon.targets
    solutions = []
    for penalty in _PENALTIES:
        coefficients = np.linalg.solve(gram + penalty * np.eye(len(gram)), moments)
        error = float(np.sum((validation_design @ coefficients - horizon.validation_targets) ** 2))
        solutions.append(_RidgeSolution(coefficients, penalty, error))
    return min(solutions, key=lambda solution: solution.validation_error)


def _with_ones(inputs: Array) -> Array:
    return np.column_stack([inputs, np.ones(len(inputs))])
