"""Runs a Keras net on all of a trace's readings at once, since a call for each reading takes several times as long."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from glucast.events import Event
from glucast.features.tracker import feature_rows
from glucast.model.adaptation import plain_context
from glucast.model.calibration import Calibration
from glucast.model.loaded_model import LoadedModel, Prediction
from glucast.state.moment import Moment
from glucast_train.pipeline import predict_outputs


class BatchedModel(LoadedModel):
    """A calibrated net that has its outputs ready for an adapting forecaster that is fed these very events.

    The forecaster's correction and warning run as they always do.
    """

    def __init__(self, model: LoadedModel, events: Iterable[Event]) -> None:
        vars(self).update(vars(model))  # to load the net again would take seconds
        bundle = model.bundle
        rows = feature_rows(events, bundle.recipe, bundle.curve)
        raw = predict_outputs(bundle, bundle.scaling.apply(rows.features))
        calibration = Calibration(bundle.adaptation or {}, bundle.output_min)
        outputs = calibration.apply(raw, rows.glucose[:, np.newaxis], rows.projected[:, np.newaxis])
        self._ready = dict(zip(rows.times.tolist(), zip(rows.features, outputs)))

    def predict(self, moment: Moment) -> Prediction:
        """Give what `LoadedModel.predict` would."""
        row, outputs = self._ready[moment.time]
        context = plain_context(moment.glucose, moment.projected, moment.day_fraction)
        return Prediction(outputs, context, self.bundle.scaling.is_unfamiliar(row))
