"""A family is a module with `fit(task) -> Fitted`, imported when one of its models is trained."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact
from glucast.model.runtimes import load_artifact
from glucast_train.data.dataset import Data, Examples
from glucast_train.options import Options
from glucast_train.progress import progress
from glucast_train.settings import Settings


class Task(NamedTuple):
    data: Data
    settings: Settings
    options: Options
    start: Artifact | None = None  # the model to go on from

    def unexplained(self) -> tuple[Examples, Examples]:
        """Training and validation examples, less what `start` forecasts: for a model that is added to it."""
        training, validation = self.data.training, self.data.validation
        if self.start is None:
            return training, validation
        return (
            training._replace(changes=training.changes - run_rows(self.start, training.inputs)),
            validation._replace(changes=validation.changes - run_rows(self.start, validation.inputs)),
        )

    def each_horizon(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Training inputs and unexplained changes, then validation's, of the rows that have a reading there."""
        training, validation = self.unexplained()
        with progress("horizons", len(self.data.output_min), self.options.progress) as advance:
            for column, minutes in enumerate(self.data.output_min):
                yield (*_known(training, column), *_known(validation, column))
                advance(f"{minutes} min")

    def use_gpu(self, is_there: bool, library: str) -> bool:
        if self.options.device == "gpu" and not is_there:
            raise GlucastError(f"{library} finds no GPU here; --device cpu trains without one")
        return is_there and self.options.device != "cpu"


class Fitted(NamedTuple):
    data: bytes
    details: Mapping[str, Any] = {}  # for the runtime
    found: Mapping[str, Any] = {}  # what the fit chose or learned, for people to read
    output_scale: float = 1.0


def run_rows(artifact: Artifact, inputs: Array) -> Array:
    """An artifact's outputs for many scaled rows."""
    if artifact.runtime == "keras":
        from glucast_train.families.nets import run_stored

        return run_stored(artifact, inputs)
    predict = load_artifact(artifact)
    return np.array([predict(row) for row in inputs])


def relative_error(forecast: Array, changes: Array) -> float:
    """RMSE over that of persistence, averaged over the horizons, so that the far ones do not drown the near."""
    known = np.isfinite(changes)
    model, persistence = ((np.where(known, errors, 0) ** 2).sum(axis=0) for errors in (forecast - changes, changes))
    return float(np.sqrt(model / np.maximum(persistence, 1))[known.any(axis=0)].mean())


def _known(examples: Examples, column: int) -> tuple[Array, Array]:
    known = np.isfinite(examples.changes[:, column])
    return examples.inputs[known], examples.changes[known, column]
