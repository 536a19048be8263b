"""The baselines: persistence, a linear trend and ridge regression."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, pack, unpack
from glucast.errors import GlucastError
from glucast.forecast import STEP_MIN
from glucast_train.families import Fitted, Task

_PENALTIES = (0.1, 1.0, 10.0, 100.0, 1000.0, 10000.0)


def fit(task: Task) -> Fitted:
    if task.settings["rule"] == "trend":
        return _trend(task)
    columns, penalties = zip(*(_ridge(*examples) for examples in task.each_horizon()))
    table = np.array(columns).T
    arrays = {"weights": table[:-1], "bias": table[-1]}
    if task.start:
        arrays = {name: array + arrays[name] for name, array in unpack(task.start.data).items()}
    return Fitted(pack(arrays), found={"penalty": dict(zip(map(str, task.data.output_min), penalties))})


def _trend(task: Task) -> Fitted:
    """The least-squares slope of the window. A window of one reading has none, which is persistence."""
    if task.start:
        raise GlucastError(f"{task.options.model} learns nothing, so it cannot be personalised")
    scaling = task.data.scaling
    minutes = STEP_MIN * (np.arange(len(scaling.mean)) - (len(scaling.mean) - 1) / 2)
    per_mg_dl = np.outer(minutes / max(minutes @ minutes, 1), task.data.output_min)
    return Fitted(pack({"weights": per_mg_dl * scaling.scale[:, np.newaxis], "bias": scaling.mean @ per_mg_dl}))


def _ridge(inputs: Array, changes: Array, held_inputs: Array, held_changes: Array) -> tuple[Array, float]:
    """The weights and then the bias, with the penalty that does best on validation data."""
    design, held = (np.column_stack([rows, np.ones(len(rows))]) for rows in (inputs, held_inputs))
    gram, moments = design.T @ design, design.T @ changes
    fits = [(np.linalg.solve(gram + penalty * np.eye(len(gram)), moments), penalty) for penalty in _PENALTIES]
    return min(fits, key=lambda fit: float(np.sum((held @ fit[0] - held_changes) ** 2)))
