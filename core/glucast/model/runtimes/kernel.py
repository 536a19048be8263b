"""Support vector regression with a Gaussian kernel, in numpy. All outputs share one set of vectors."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict


def load(artifact: Artifact) -> Predict:
    arrays = {name: array.astype(float) for name, array in unpack(artifact.data).items()}
    vectors, weights, bias, gamma = (arrays[name] for name in ("vectors", "weights", "bias", "gamma"))
    squared_norms = (vectors**2).sum(axis=1)

    def predict(row: Array) -> Array:
        row = row.astype(float)
        return np.exp(-gamma * (squared_norms - 2 * (vectors @ row) + row @ row)) @ weights + bias

    return predict
