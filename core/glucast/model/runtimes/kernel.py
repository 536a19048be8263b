"""Support vector regression with a Gaussian kernel, in numpy. For a row x,

    outputs = sum over i of exp(-gamma |x - vectors[i]|^2) weights[i] + bias

All outputs share one set of support vectors. The artifact holds the arrays `vectors` of shape (vectors, inputs),
`weights` of shape (vectors, outputs), `bias` of shape (outputs,), and the number `gamma`.
"""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.protocol import Predict


def load(artifact: Artifact) -> Predict:
    """Unpack the support vectors, and give the function that evaluates the formula above in float64."""
    arrays = unpack(artifact.data)
    vectors = arrays["vectors"].astype(float)
    weights = arrays["weights"].astype(float)
    bias = arrays["bias"].astype(float)
    gamma = arrays["gamma"].astype(float)
    squared_norms = (vectors**2).sum(axis=1)

    def predict(row: Array) -> Array:
        row = row.astype(float)
        squared_distances = squared_norms - 2 * (vectors @ row) + row @ row
        return np.exp(-gamma * squared_distances) @ weights + bias

    return predict
