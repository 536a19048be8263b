"""A bundle that is ready to run: its recipe is made, and one of its artifacts is loaded and checked."""

from __future__ import annotations

from typing import NamedTuple

from glucast.arrays import Array
from glucast.features import make_recipe
from glucast.model import runtimes
from glucast.model.adaptation import is_calibrated, plain_context
from glucast.model.bundle import Bundle
from glucast.model.calibration import Calibration
from glucast.state.moment import Moment


class Prediction(NamedTuple):
    """What a model gave for one moment.

    Attributes:
        outputs: The flat outputs that outputs.py lays out, with changes in mg/dL. They are calibrated if the bundle is.
        context: What the online correction may learn from, of shape (context,). No recent dose changes it.
        is_unfamiliar: Whether a feature lay far outside the training data.
    """

    outputs: Array
    context: Array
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
        settings = bundle.adaptation or {}
        self._context_inputs = int(settings.get("context", 0))
        self._calibration = Calibration(settings, bundle.output_min) if is_calibrated(settings) else None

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
        if self._calibration is not None:
            outputs = self._calibration.apply(outputs, moment.glucose, moment.projected)
        if self._context_inputs:
            context = inputs[: self._context_inputs]
        else:
            context = plain_context(moment.glucose, moment.projected, moment.day_fraction)
        return Prediction(outputs, context, self.bundle.scaling.is_unfamiliar(row))
