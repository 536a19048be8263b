"""A linear map, in numpy."""

from __future__ import annotations

from glucast.arrays import unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict


def load(artifact: Artifact) -> Predict:
    arrays = unpack(artifact.data)
    weights, bias = arrays["weights"], arrays["bias"]
    return lambda row: row @ weights + bias
