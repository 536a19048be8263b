"""One member of the ensemble: its first weights and its gradient. The runtime holds the forward pass."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import CONTEXT, MonotoneRecipe
from glucast.model.runtimes.monotone import Pass, Weights, dose_paths, kinds_of_unit

DOSES = len(MonotoneRecipe.names) - CONTEXT
_HIDDEN, _FREE, _SATURATING, _SCALED = 128, 64, 32, 16
_NO_LOW_LOG_ODDS = (3, 3.5, 2.5)


def new_net(horizons: int, width: float, random: np.random.Generator) -> dict[str, Array]:
    hidden, free, saturating, scaled = (max(round(size * width), 1) for size in (_HIDDEN, _FREE, _SATURATING, _SCALED))
    units, bias = free + saturating + scaled, np.concatenate([np.repeat([0, -1, 1], horizons), _NO_LOW_LOG_ODDS])

    def layer(inputs: int, outputs: int, gain: float = 1) -> Array:
        return random.standard_normal((inputs, outputs)) * gain / np.sqrt(inputs)

    weights = {
        "first": layer(CONTEXT, hidden),
        "first_bias": np.zeros((1, hidden)),
        "second": layer(hidden, units),
        "second_bias": np.zeros((1, units)),
        "to_saturating": layer(DOSES, saturating, 0.7),
        "to_scaled": layer(DOSES, scaled, 0.7),
        "head": layer(units, len(bias), 0.1),
        "skip": np.zeros((CONTEXT, len(bias))),
        "bias": bias[None],
    }
    keep_monotone(weights)
    return {name: array.astype(np.float32) for name, array in weights.items()}


def keep_monotone(weights: Weights) -> None:
    for path in dose_paths(weights):
        np.maximum(path, 0, out=path)


def gradient(weights: Weights, inputs: Array, dropout: Array, ran: Pass, by_output: Array) -> dict[str, Array]:
    """Of a loss by each weight, from its gradient by each output."""
    context, doses = inputs[:, :CONTEXT], inputs[:, CONTEXT:]
    free, saturating, scaled = kinds_of_unit(weights)
    by_gated = (by_output @ weights["head"].T) * ran.gate
    by_mixed = by_gated * ran.gated * (1 - ran.gate)
    by_mixed[:, free] += by_gated[:, free]
    by_before = (by_mixed @ weights["second"].T) * dropout * (ran.hidden_gate + ran.hidden * (1 - ran.hidden_gate))
    return {
        "first": context.T @ by_before,
        "first_bias": by_before.sum(axis=0, keepdims=True),
        "second": ran.kept.T @ by_mixed,
        "second_bias": by_mixed.sum(axis=0, keepdims=True),
        "to_saturating": doses.T @ by_mixed[:, saturating],
        "to_scaled": doses.T @ by_gated[:, scaled],
        "head": ran.units.T @ by_output,
        "skip": context.T @ by_output,
        "bias": by_output.sum(axis=0, keepdims=True),
    }
