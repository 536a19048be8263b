"""The loop of the families that fit one regression for each horizon.

They personalise by addition: a second model is fitted to the residuals of the first, and the result is their sum.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact
from glucast_train.data.examples import Examples
from glucast_train.families.protocol import Task, predict_row_by_row
from glucast_train.progress import progress


class HorizonExamples(NamedTuple):
    """The regression of one horizon, over the rows that have a reading there. When personalising there may be none.

    Attributes:
        column: The horizon's position among the model's outputs.
        minutes: The horizon.
        inputs: Scaled training rows, of shape (rows, inputs).
        targets: Their changes in mg/dL, less what the task's `start` forecasts, of shape (rows,).
        validation_inputs: As `inputs`, for the validation spans.
        validation_targets: As `targets`, for the validation spans.
    """

    column: int
    minutes: int
    inputs: Array
    targets: Array
    validation_inputs: Array
    validation_targets: Array


def each_horizon(task: Task) -> Iterator[HorizonExamples]:
    """Give each horizon's regression in turn, under a progress bar."""
    training = task.data.training
    validation = task.data.validation
    training_residuals = _residuals(training, task.start)
    validation_residuals = _residuals(validation, task.start)
    with progress("horizons", len(task.data.output_min), task.options.progress) as advance:
        for column, minutes in enumerate(task.data.output_min):
            in_training = np.isfinite(training_residuals[:, column])
            in_validation = np.isfinite(validation_residuals[:, column])
            yield HorizonExamples(
                column=column,
                minutes=minutes,
                inputs=training.inputs[in_training],
                targets=training_residuals[in_training, column],
                validation_inputs=validation.inputs[in_validation],
                validation_targets=validation_residuals[in_validation, column],
            )
            advance(f"{minutes} min")


def _residuals(examples: Examples, start: Artifact | None) -> Array:
    if start is None:
        return examples.changes
    return examples.changes - predict_row_by_row(start, examples.inputs)
