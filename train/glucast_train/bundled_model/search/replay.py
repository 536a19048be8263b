"""Runs a model over rows that are already built, with the calibration and the online correction of a rig."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.features.tracker import FeatureRows
from glucast.model.bundle import Bundle
from glucast.model.calibration import Calibration
from glucast.online.correction import ResidualCorrection
from glucast.readings import Readings
from glucast_train.pipeline import predict_outputs


class Replayed(NamedTuple):
    """What a rig would have said to one person.

    Attributes:
        rows: The rows that it was given.
        readings: The person's readings.
        curves: Changes from the reading in mg/dL, of shape (rows, 3, horizons): the forecast, its p10 and its p90.
        probabilities: That of each risk, of shape (rows, risks).
    """

    rows: FeatureRows
    readings: Readings
    curves: Array
    probabilities: Array


def calibrated_outputs(bundle: Bundle, rows: FeatureRows) -> Array:
    """Give a model's outputs before the online correction, of shape (rows, outputs)."""
    assert bundle.adaptation is not None
    outputs = predict_outputs(bundle, bundle.scaling.apply(rows.features))
    calibration = Calibration(bundle.adaptation, bundle.output_min)
    return calibration.apply(outputs, rows.glucose[:, np.newaxis], rows.projected[:, np.newaxis])


def replay(bundle: Bundle, rows: FeatureRows, readings: Readings) -> Replayed:
    """Run the default model over one person's rows, adapting as it goes."""
    assert bundle.adaptation is not None
    contexts = bundle.scaling.apply(rows.features)[:, : bundle.adaptation["context"]]
    correction = ResidualCorrection(bundle.adaptation, bundle.output_min)
    corrected = []
    for time, glucose, context, outputs in zip(
        rows.times.tolist(), rows.glucose.tolist(), contexts, calibrated_outputs(bundle, rows)
    ):
        corrected.append(correction.apply(context, outputs))
        correction.learn(time, glucose, context, outputs, readings)
    curves, probabilities = zip(*corrected)
    return Replayed(rows, readings, np.array(curves), np.array(probabilities))
