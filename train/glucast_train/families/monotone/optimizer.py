"""Training one net by AdamW (Loshchilov and Hutter, 2019). With g for the gradient of the loss at step t:

    m += (1 - beta1) (g - m)
    v += (1 - beta2) (g^2 - v)
    w *= 1 - rate * weight_decay                                          except for the biases
    w -= rate * sqrt(1 - beta2^t) / (1 - beta1^t) * m / (sqrt(v) + epsilon)
    w  = max(w, 0)                                                        on the paths from the doses

The rate rises linearly through a warm-up, and then falls linearly to 0. The update is written out here because
autograd's own Adam has no weight decay, no schedule and no place for the last line, and works in float64.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import autograd
import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import CONTEXT_WIDTH, RECENT_NAMES
from glucast.model.runtimes.monotone import Weights
from glucast_train.families.monotone.loss import Batch, Objective, loss
from glucast_train.families.monotone.net import keep_monotone
from glucast_train.families.monotone.physiology import draw_probe_doses

# Drawing noise afresh for every batch would take as long as the step, so each takes a random stretch of one pool.
_NOISE_POOL_ROWS = 4096


class TrainingSet(NamedTuple):
    """What a net learns from.

    Attributes:
        inputs: Scaled rows, of shape (rows, inputs).
        changes: In typical changes, of shape (rows, horizons). NaN is unknown.
        lows: The probability that a low followed, of shape (rows, the net's spans). NaN is unknown.
        sample_weights: How often each row is drawn, in proportion, of shape (rows,).
    """

    inputs: Array
    changes: Array
    lows: Array
    sample_weights: Array


@dataclass(frozen=True)
class OptimizerSettings:
    """The hyperparameters of training. The defaults are Adam's usual ones, or were chosen on validation data."""

    epochs: int
    batch_size: int
    learning_rate: float  # at its peak
    weight_decay: float
    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8
    warm_up_fraction: float = 0.05  # of the steps
    dropout_rate: float = 0.2
    baseline_noise: float = 0.3  # on the patient baseline's inputs, so that the net cannot recognise people by them
    probed_fraction: float = 0.2  # of a batch's rows, which run again with a probe dose


def train_net(
    start: Weights, data: TrainingSet, objective: Objective, settings: OptimizerSettings, rng: np.random.Generator
) -> dict[str, Array]:
    """Train a copy of the net `start`, and give its weights."""
    weights = {name: array.copy() for name, array in start.items()}
    optimizer = _AdamW(weights, settings)
    gradients_of_loss = autograd.grad(loss)
    batch_rows = _draw_batch_rows(data.sample_weights, settings, rng)
    batches = _noisy_batches(data, batch_rows, hidden_units=start["first"].shape[1], settings=settings, rng=rng)
    for step, batch in enumerate(batches, 1):
        # autograd's derivative of tanh divides by cosh squared. Far from 0 that overflows, and rightly gives 0.
        with np.errstate(over="ignore"):
            gradients = gradients_of_loss(weights, batch, objective)
        optimizer.update(weights, gradients, step, _learning_rate(step, len(batch_rows), settings))
        keep_monotone(weights)
    return weights


class _AdamW:
    def __init__(self, weights: Weights, settings: OptimizerSettings) -> None:
        self._settings = settings
        self._means = {name: np.zeros_like(array) for name, array in weights.items()}
        self._mean_squares = {name: np.zeros_like(array) for name, array in weights.items()}

    def update(self, weights: dict[str, Array], gradients: Weights, step: int, rate: float) -> None:
        settings = self._settings
        bias_correction = (1 - settings.beta2**step) ** 0.5 / (1 - settings.beta1**step)
        for name, gradient in gradients.items():
            mean = self._means[name]
            mean_square = self._mean_squares[name]
            mean += (1 - settings.beta1) * (gradient - mean)
            mean_square += (1 - settings.beta2) * (gradient * gradient - mean_square)
            if not name.endswith("bias"):
                weights[name] *= 1 - rate * settings.weight_decay
            weights[name] -= rate * bias_correction * mean / (np.sqrt(mean_square) + settings.epsilon)


def _learning_rate(step: int, steps: int, settings: OptimizerSettings) -> float:
    fraction_done = (step - 0.5) / steps
    rising = fraction_done / settings.warm_up_fraction
    falling = (1 - fraction_done) / (1 - settings.warm_up_fraction)
    return settings.learning_rate * min(rising, falling)


def _draw_batch_rows(sample_weights: Array, settings: OptimizerSettings, rng: np.random.Generator) -> Array:
    """Give the rows of every batch, of shape (steps, batch size).

    This is systematic sampling: each row is drawn as near to its expected number of times as whole numbers allow.
    """
    steps = max(round(settings.epochs * len(sample_weights) / settings.batch_size), 1)
    draws = steps * settings.batch_size
    cumulative = np.cumsum(sample_weights) / sample_weights.sum()
    offset = rng.uniform(0.01, 0.99)  # clear of the ends, where rounding could point past the last row
    rows = cumulative.searchsorted((np.arange(draws) + offset) / draws)
    return rng.permutation(rows).reshape(steps, settings.batch_size)


def _noisy_batches(
    data: TrainingSet, batch_rows: Array, hidden_units: int, settings: OptimizerSettings, rng: np.random.Generator
) -> Iterator[Batch]:
    size = settings.batch_size
    pool_rows = _NOISE_POOL_ROWS + size
    is_kept = rng.random((pool_rows, hidden_units)) >= settings.dropout_rate
    dropout_pool = is_kept / np.float32(1 - settings.dropout_rate)
    noise_pool = np.zeros((pool_rows, data.inputs.shape[1]), np.float32)
    baseline_inputs = noise_pool[:, len(RECENT_NAMES) : CONTEXT_WIDTH]
    baseline_inputs[:] = rng.normal(0, settings.baseline_noise, baseline_inputs.shape)
    for rows in batch_rows:
        noise_start, dropout_start = rng.integers(_NOISE_POOL_ROWS, size=2)
        yield Batch(
            inputs=data.inputs[rows] + noise_pool[noise_start : noise_start + size],
            changes=data.changes[rows],
            lows=data.lows[rows],
            dropout=dropout_pool[dropout_start : dropout_start + size],
            probe_doses=draw_probe_doses(math.ceil(size * settings.probed_fraction), rng),
        )
