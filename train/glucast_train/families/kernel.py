"""Support vector regression with a Gaussian kernel, one machine for each horizon."""

from __future__ import annotations

import numpy as np
from sklearn.svm import SVR

from glucast.arrays import pack, unpack
from glucast_train.families import Fitted, Task


def fit(task: Task) -> Fitted:
    vectors, outputs = task.data.training.inputs, len(task.data.output_min)
    start = unpack(task.start.data) if task.start else None
    gamma = float(start["gamma"]) if start else 1 / max(float(vectors.var(axis=0).sum()), 1)
    weights, bias = np.zeros((len(vectors), outputs)), np.zeros(outputs)
    for column, (inputs, changes, _, _) in enumerate(task.each_horizon()):
        if not len(changes):
            continue
        unit_mg_dl = max(float(changes.std()), 1)
        machine = SVR(C=task.settings["penalty"], gamma=gamma, cache_size=500).fit(inputs, changes / unit_mg_dl)
        known = np.flatnonzero(np.isfinite(task.data.training.changes[:, column]))
        weights[known[machine.support_], column] = machine.dual_coef_[0] * unit_mg_dl
        bias[column] = machine.intercept_[0] * unit_mg_dl
    vectors, weights = vectors[weights.any(axis=1)], weights[weights.any(axis=1)].astype(np.float32)
    if start:
        vectors, weights = np.vstack([start["vectors"], vectors]), np.vstack([start["weights"], weights])
        bias += start["bias"]
    arrays = {"vectors": vectors, "weights": weights, "bias": bias, "gamma": gamma}
    return Fitted(pack(arrays), found={"support_vectors": len(vectors)})
