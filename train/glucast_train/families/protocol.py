"""The contract between the training pipeline and a family of models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Callable, Protocol

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact
from glucast.model.runtimes import load_artifact
from glucast_train.architectures import Architecture
from glucast_train.data.dataset import Dataset
from glucast_train.data.spec import DataSpec
from glucast_train.options import Settings, TrainingOptions


@dataclass(frozen=True)
class Task:
    """What a family is asked to fit.

    Attributes:
        data: The scaled examples.
        settings: The model's hyperparameters, with the user's changes.
        options: Gives the seed, the device and whether to show progress.
        start: The trained model to go on from, when personalising.
        architecture: The layers of the model, if it is a Keras net.
        is_validation_fit: Whether a refit follows, so that this fit only serves to score and may be a cheaper one.
    """

    data: Dataset
    settings: Settings
    options: TrainingOptions
    start: Artifact | None = None
    architecture: Architecture | None = None
    is_validation_fit: bool = False

    def use_gpu(self, has_gpu: bool, library: str) -> bool:
        """Decide between the GPU and the CPU, and raise `GlucastError` if the user asked for a GPU that is absent."""
        if self.options.device == "gpu" and not has_gpu:
            raise GlucastError(f"{library} finds no GPU here; --device cpu trains without one")
        return has_gpu and self.options.device != "cpu"


@dataclass(frozen=True)
class Fitted:
    """A trained model, in the form that its runtime loads.

    Attributes:
        data: The artifact's bytes.
        details: JSON that the runtime needs beside them.
        found: JSON for people to read, of what the fit chose or learned.
        output_scale: The mg/dL that one unit of output stands for.
        context_inputs: How many inputs, from the first, hold no recent dose and suit the online correction.
    """

    data: bytes
    details: Mapping[str, Any] = field(default_factory=dict)
    found: Mapping[str, Any] = field(default_factory=dict)
    output_scale: float = 1.0
    context_inputs: int = 0


class Family(Protocol):
    """One way to fit models. A family is a module that has these two functions."""

    def fit(self, task: Task) -> Fitted:
        """Fit a model to `task.data.training`. The same task gives the same model.

        If `task.start` is set, the result must be the whole personalised model, and not only an addition to that one.
        """

    def predict(self, artifact: Artifact, inputs: Array) -> Array:
        """Run a model on scaled rows of shape (rows, inputs), and give its runtime's outputs as (rows, outputs)."""


@dataclass(frozen=True)
class FamilySpec:
    """What the pipeline knows of a family without importing it, and so without its libraries.

    Attributes:
        load: Imports the family.
        runtime: The name in `glucast.model.runtimes.RUNTIMES` that runs what it fits.
        data: What it needs of its examples.
        converted_by: What `glucast convert` takes its models through, if a rig cannot run them as they are.
        refits: Whether a model is fitted again with the validation spans included, once it has been scored on them.
        gate_rows: The most validation rows that its bundles carry, on which `convert` judges a conversion.
    """

    load: Callable[[], Family]
    runtime: str
    data: DataSpec
    converted_by: str | None = None
    refits: bool = False
    gate_rows: int = 4000


def predict_row_by_row(artifact: Artifact, inputs: Array) -> Array:
    """Run a model through the rig's own runtime. This is the `predict` of a family that has no faster way."""
    predict = load_artifact(artifact)
    return np.array([predict(row) for row in inputs])
