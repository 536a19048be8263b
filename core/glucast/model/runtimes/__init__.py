"""Runtimes run the artifacts of a bundle, and `start` chooses the best one that works on this machine.

To add a runtime, write a module that meets the `Runtime` protocol, and enter it in `RUNTIMES`. If it calls native
code, which can crash the process, enter it in `NATIVE` too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.errors import GlucastError
from glucast.model.bundle import Artifact, Bundle
from glucast.model.outputs import CURVE_COUNT
from glucast.model.runtimes.protocol import Predict, Runtime

__all__ = ["NATIVE", "RUNTIMES", "Predict", "RunningArtifact", "Runtime", "load_artifact", "start"]


def _import_linear() -> Runtime:
    from glucast.model.runtimes import linear

    return linear


def _import_monotone() -> Runtime:
    from glucast.model.runtimes import monotone

    return monotone


def _import_kernel() -> Runtime:
    from glucast.model.runtimes import kernel

    return kernel


def _import_latent() -> Runtime:
    from glucast.model.runtimes import latent

    return latent


def _import_trees() -> Runtime:
    from glucast.model.runtimes import trees

    return trees


def _import_keras() -> Runtime:
    from glucast.model.runtimes import keras

    return keras


def _import_tflite() -> Runtime:
    from glucast.model.runtimes import tflite

    return tflite


def _import_compiled() -> Runtime:
    from glucast.model.runtimes import compiled

    return compiled


# By the name that artifacts store. Each function imports its own runtime, so that the daemon loads only what it uses.
RUNTIMES = {
    "linear": _import_linear,
    "monotone": _import_monotone,
    "kernel": _import_kernel,
    "latent": _import_latent,
    "trees": _import_trees,
    "keras": _import_keras,
    "tflite": _import_tflite,
    "compiled": _import_compiled,
}
NATIVE = ("tflite", "compiled")  # these can take the whole process down, so a child process tries them first


class RunningArtifact(NamedTuple):
    """An artifact that is loaded, and has passed its check.

    Attributes:
        artifact: The artifact.
        predict: The function that runs it on one scaled row.
        passed_over: For each better artifact of the bundle, why it cannot run here.
    """

    artifact: Artifact
    predict: Predict
    passed_over: tuple[str, ...]


def start(bundle: Bundle) -> RunningArtifact:
    """Start the first of a bundle's artifacts that runs here and reproduces the workstation's outputs.

    Raises:
        GlucastError: None does. The message gives the reason for each.
    """
    reasons: list[str] = []
    for artifact in bundle.artifacts:
        try:
            if artifact.runtime in NATIVE:
                _try_in_child(bundle, artifact)
            predict = _load_and_check(bundle, artifact)
        except Exception as error:  # a runtime may raise anything at an artifact that it cannot run
            reasons.append(f"{artifact}: {error}")
        else:
            return RunningArtifact(artifact, predict, tuple(reasons))
    raise GlucastError(f"the {bundle.model} bundle cannot run here. " + "; ".join(reasons))


def load_artifact(artifact: Artifact) -> Predict:
    """Load an artifact in this process, without checking its outputs.

    Raises:
        GlucastError: Its runtime is unknown. The runtime itself may raise any error.
    """
    if artifact.runtime not in RUNTIMES:
        raise GlucastError("this glucast has no such runtime; a newer one may")
    import_runtime = RUNTIMES[artifact.runtime]
    return import_runtime().load(artifact)


def _try_in_child(bundle: Bundle, artifact: Artifact) -> None:
    from glucast.model.runtimes.probe import probe

    probe(lambda: _load_and_check(bundle, artifact))


def _load_and_check(bundle: Bundle, artifact: Artifact) -> Predict:
    predict = load_artifact(artifact)
    # Each result is copied, since a runtime may use the same memory for the next.
    outputs = np.array([np.array(predict(row)) for row in bundle.check_inputs])
    if outputs.shape != artifact.expected.shape or outputs.shape[1] < len(bundle.output_min):
        raise GlucastError("its outputs have the wrong shape")
    differences = np.abs(outputs - artifact.expected) * bundle.output_scale
    worst_mg_dl = differences.max()
    if not worst_mg_dl <= artifact.tolerance:  # which NaN fails too
        raise GlucastError(f"it computes wrongly here, {worst_mg_dl:.3g} mg/dL from the workstation's result")
    # A few mg/dL are little for a curve, but as log odds they would span nearly every probability.
    worst_log_odds = differences[:, CURVE_COUNT * len(bundle.output_min) :].max(initial=0)
    if worst_log_odds > artifact.details.get("log_odds_tolerance", artifact.tolerance):
        raise GlucastError(f"it computes wrongly here, {worst_log_odds:.3g} in log odds from the workstation's result")
    return predict
