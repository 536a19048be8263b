"""A bundle that is ready to run: its recipe is made, and one of its artifacts is loaded and checked."""

from __future__ import annotations

from typing import NamedTuple

from glucast.arrays import Array
from glucast.features import make_recipe
from glucast.model import runtimes
from glucast.model.bundle import Bundle
from glucast.state.moment import Moment


class Prediction(NamedTuple):
    """What a model was given for one moment, and what it gave.

    Attributes:
        inputs: The scaled row, of shape (inputs,).
        outputs: The flat outputs that outputs.py lays out, with changes in mg/dL.
        is_unfamiliar: Whether a feature lay far outside the training data.
    """

    inputs: Array
    outputs: Array
    is_unfamiliar: bool


class LoadedModel:
    """A running model. It knows of no person and never changes, so any number of forecasters can share it.

    Attributes:
        bundle: The bundle that it was loaded from.

    Raises:
        GlucastError: None of the bundle's artifacts runs on this machine.
    """

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self._running = runtimes.start(bundle)
        self._recipe = make_recipe(bundle.recipe, bundle.curve)

    @property
    def runtime(self) -> str:
        """Which artifact runs, and why no better one does, in words."""
        reasons = [f"passed over {reason}" for reason in self._running.passed_over]
        return "; ".join([str(self._running.artifact), *reasons])

    def predict(self, moment: Moment) -> Prediction:
        """Run the model on one moment. A faulty recipe or runtime may raise anything, or give NaN."""
        row = self._recipe.row(moment)
        inputs = self.bundle.scaling.apply(row)
        outputs = self._running.predict(inputs) * self.bundle.output_scale
        return Prediction(inputs, outputs, self.bundle.scaling.is_unfamiliar(row))
