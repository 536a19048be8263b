"""Support vector regression with a Gaussian kernel, one machine for each horizon.

    change = sum over the support vectors v of weight(v) exp(-gamma |inputs - v|^2) + bias

The machines share gamma and one table of vectors, so that a rig computes each kernel value once.

The settings are our choice. Each horizon's changes are fitted in units of their standard deviation, with scikit-learn's
epsilon of 0.1. The rows are limited by default, as training time grows with their square and a rig keeps most of them.
"""

from __future__ import annotations

import numpy as np
from sklearn.svm import SVR

from glucast.arrays import pack, unpack
from glucast_train.families.horizons import each_horizon
from glucast_train.families.protocol import Fitted, Task, predict_row_by_row

_CACHE_MB = 500

predict = predict_row_by_row


def fit(task: Task) -> Fitted:
    """Fit the machines, and keep the training rows that any of them uses as a support vector."""
    training = task.data.training
    horizons = len(task.data.output_min)
    start = unpack(task.start.data) if task.start else None
    total_variance = float(training.inputs.var(axis=0).sum())
    gamma = float(start["gamma"]) if start else 1 / max(total_variance, 1)

    row_weights = np.zeros((len(training.inputs), horizons))
    bias = np.zeros(horizons)
    for horizon in each_horizon(task):
        if not len(horizon.targets):
            continue
        unit_mg_dl = max(float(horizon.targets.std()), 1)  # so that one penalty suits every horizon
        machine = SVR(C=task.settings["penalty"], gamma=gamma, cache_size=_CACHE_MB)
        machine.fit(horizon.inputs, horizon.targets / unit_mg_dl)
        fitted_rows = np.flatnonzero(np.isfinite(training.changes[:, horizon.column]))
        row_weights[fitted_rows[machine.support_], horizon.column] = machine.dual_coef_[0] * unit_mg_dl
        bias[horizon.column] = machine.intercept_[0] * unit_mg_dl

    is_support = row_weights.any(axis=1)
    vectors = training.inputs[is_support]
    weights = row_weights[is_support].astype(np.float32)
    if start:
        vectors = np.vstack([start["vectors"], vectors])
        weights = np.vstack([start["weights"], weights])
        bias += start["bias"]
    arrays = {"vectors": vectors, "weights": weights, "bias": bias, "gamma": gamma}
    return Fitted(pack(arrays), found={"support_vectors": len(vectors)})
