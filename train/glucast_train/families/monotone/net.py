"""One net of the ensemble: its first weights, the layout of its outputs, and the constraint on its weights."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.model.runtimes.monotone import Weights, dose_paths
from glucast_train.families.monotone.inputs import RISK_LOSS_WEIGHTS
from glucast_train.families.monotone.physiology import DOSE_UNITS

# The sizes of the layers at `width` 1.
_HIDDEN_UNITS = 128
_FREE_UNITS = 64
_SATURATING_UNITS = 32
_SCALED_UNITS = 16

# A new net is close to persistence, with a band of one typical change on either side, and thinks lows rare.
_INITIAL_CURVES = (0, -1, 1)
_INITIAL_NO_LOW_LOG_ODDS = 3
_DOSE_GAIN = 0.7
_HEAD_GAIN = 0.1


def initial_weights(inputs: int, horizons: int, width: float, rng: np.random.Generator) -> dict[str, Array]:
    """Draw a new net's weights in float32, under the names that `glucast.model.runtimes.monotone` explains."""

    def units(count: int) -> int:
        return max(round(count * width), 1)

    def matrix(rows: int, columns: int, gain: float = 1) -> Array:
        return rng.standard_normal((rows, columns)) * gain / np.sqrt(rows)

    context = inputs - len(DOSE_UNITS)
    hidden = units(_HIDDEN_UNITS)
    saturating = units(_SATURATING_UNITS)
    scaled = units(_SCALED_UNITS)
    second = units(_FREE_UNITS) + saturating + scaled
    bias = np.concatenate(
        [np.repeat(_INITIAL_CURVES, horizons), np.full(len(RISK_LOSS_WEIGHTS), _INITIAL_NO_LOW_LOG_ODDS)]
    )
    weights = {
        "first": matrix(context, hidden),
        "first_bias": np.zeros((1, hidden)),
        "second": matrix(hidden, second),
        "second_bias": np.zeros((1, second)),
        "to_saturating": matrix(len(DOSE_UNITS), saturating, _DOSE_GAIN),
        "to_scaled": matrix(len(DOSE_UNITS), scaled, _DOSE_GAIN),
        "head": matrix(second, len(bias), _HEAD_GAIN),
        "skip": np.zeros((context, len(bias))),
        "bias": bias[np.newaxis],
    }
    for name, floor in weight_floors(weights).items():
        weights[name] = np.maximum(weights[name], floor)
    return {name: array.astype(np.float32) for name, array in weights.items()}


def weight_floors(weights: Weights) -> dict[str, Array]:
    """Give the least value of each weight, in the arrays that have one: 0 on a path from a dose to an output."""
    floors = {name: np.full(array.shape, -np.inf, np.float32) for name, array in weights.items()}
    for path in dose_paths(floors):
        path[:] = 0
    return {name: floor for name, floor in floors.items() if floor.max() == 0}
