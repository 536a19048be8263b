"""A bundle that is ready to run."""

from __future__ import annotations

from typing import NamedTuple

from glucast.arrays import Array
from glucast.features import make_recipe
from glucast.model import runtimes
from glucast.model.bundle import Bundle
from glucast.state.moment import Moment


class Prediction(NamedTuple):
    inputs: Array  # the scaled row of features
    outputs: Array  # the change in mg/dL at each of the bundle's horizons, then any band and log odds
    is_unfamiliar: bool  # whether an input lay far outside the training data


class LoadedModel:
    """It knows of no person and never changes, so any number of forecasters can share it."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self._running = runtimes.start(bundle)
        self._recipe = make_recipe(bundle.recipe, bundle.curve)

    @property
    def runtime(self) -> str:
        """Name the artifact that runs, and why no better one does."""
        return "; ".join([str(self._running.artifact), *(f"passed over {why}" for why in self._running.passed_over)])

    def predict(self, moment: Moment) -> Prediction:
        """Run the model on one moment. A faulty recipe or runtime may raise anything, or give NaN."""
        row = self._recipe.row(moment)
        inputs = self.bundle.scaling.apply(row)
        outputs = self._running.predict(inputs) * self.bundle.output_scale
        return Prediction(inputs, outputs, self.bundle.scaling.is_unfamiliar(row))
