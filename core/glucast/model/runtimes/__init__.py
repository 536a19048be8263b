"""Runtimes run artifacts. Each is a module with `load(artifact) -> Predict`, imported when a bundle needs it."""

from __future__ import annotations

import importlib
from typing import Callable, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact, Bundle

Predict = Callable[[Array], Array]  # one scaled float32 row in, one flat row of outputs out

RUNTIMES = {
    "linear": "glucast.model.runtimes.linear",
    "monotone": "glucast.model.runtimes.monotone",
    "kernel": "glucast.model.runtimes.kernel",
    "latent": "glucast.model.runtimes.latent",
    "trees": "glucast.model.runtimes.trees",
    "keras": "glucast.model.runtimes.keras",
    "tflite": "glucast.model.runtimes.tflite",
    "compiled": "glucast.model.runtimes.compiled",
}
NATIVE = ("tflite", "compiled")  # these can take the whole process down, so a child tries them first


class Running(NamedTuple):
    artifact: Artifact
    predict: Predict
    passed_over: tuple[str, ...]  # why each better artifact cannot run here


def load_artifact(artifact: Artifact) -> Predict:
    if artifact.runtime not in RUNTIMES:
        raise GlucastError("this glucast has no such runtime; a newer one may")
    return importlib.import_module(RUNTIMES[artifact.runtime]).load(artifact)


def start(bundle: Bundle) -> Running:
    """Start the best artifact that runs here and reproduces the workstation's outputs."""
    reasons: list[str] = []
    for artifact in bundle.artifacts:
        try:
            predict = _start_native(bundle, artifact) if artifact.runtime in NATIVE else _checked(bundle, artifact)
        except Exception as error:  # a runtime may raise anything at an artifact that it cannot run
            reasons.append(f"{artifact}: {error}")
        else:
            return Running(artifact, predict, tuple(reasons))
    raise GlucastError(f"the {bundle.model} bundle cannot run here. " + "; ".join(reasons))


def _start_native(bundle: Bundle, artifact: Artifact) -> Predict:
    from glucast.model.runtimes.probe import probe

    probe(lambda: _checked(bundle, artifact))
    return _checked(bundle, artifact)


def _checked(bundle: Bundle, artifact: Artifact) -> Predict:
    predict = load_artifact(artifact)
    outputs = np.array([np.array(predict(row)) for row in bundle.check_inputs])
    if outputs.shape != artifact.expected.shape or outputs.shape[1] < len(bundle.output_min):
        raise GlucastError("its outputs have the wrong shape")
    worst_mg_dl = np.abs(outputs - artifact.expected).max() * bundle.output_scale
    if not worst_mg_dl <= artifact.tolerance:
        raise GlucastError(f"it computes wrongly here, {worst_mg_dl:.3g} mg/dL from the workstation's result")
    return predict
