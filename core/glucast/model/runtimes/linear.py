"""A linear model, in numpy: outputs = row weights + bias.

The artifact holds the arrays `weights`, of shape (inputs, outputs), and `bias`, of shape (outputs,).
"""

from __future__ import annotations

from glucast.arrays import unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.protocol import Predict


def load(artifact: Artifact) -> Predict:
    """Unpack the weights, and give the function that applies them to a row."""
    arrays = unpack(artifact.data)
    weights = arrays["weights"]
    bias = arrays["bias"]
    return lambda row: row @ weights + bias
