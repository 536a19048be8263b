"""The loss, and gradient descent on it. All of it is numpy, so the plain install can train."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import CONTEXT, RECENT
from glucast.model.runtimes.monotone import Weights, forward, sigmoid
from glucast_train.personal.net import gradient, keep_monotone
from glucast_train.personal.physiology import added_doses

# The outputs, in minutes, and the weight of each in the loss. All constants here were chosen on validation data.
HORIZON_WEIGHTS = {5: 0.5, 10: 0.5, 15: 0.7, 20: 1, 30: 2.5, 45: 1.5, 60: 2.5, 90: 1, 120: 0.7, 180: 0.3, 240: 0.3}
_HUBER, _BAND_WEIGHT, _LOW_WEIGHTS = 3, 0.5, np.array([1, 0.3, 0.5], np.float32)
# An added dose that has less than this share of its textbook effect is penalised.
_LEAST_EFFECT, _EFFECT_WEIGHT, _TRIED_SHARE = 0.6, 0.15, 0.2
_DROPOUT, _HABIT_NOISE = 0.2, 0.3  # the noise keeps the net from recognising people by their habits
_WARM_UP_SHARE, _NOISE_ROWS = 0.05, 4096


class Course(NamedTuple):
    """What a net learns from. Changes and effects are in units of each horizon's usual change."""

    inputs: Array
    changes: Array
    lows: Array
    shares: Array  # of the draws that each row gets
    effects: Array  # of each dose input
    horizon_weights: Array


class Pace(NamedTuple):
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float


def descend(start: Weights, course: Course, pace: Pace, random: np.random.Generator) -> dict[str, Array]:
    """AdamW (Loshchilov and Hutter, 2019), with a linear warm-up and decay."""
    weights = {name: array.copy() for name, array in start.items()}
    means, squares = ({name: np.zeros_like(array) for name, array in start.items()} for _ in range(2))
    batches, size = _batches(course.shares, pace, random), pace.batch_size
    # Drawing noise afresh for every batch would take as long as the step.
    dropouts = (random.random((_NOISE_ROWS + size, start["first"].shape[1])) >= _DROPOUT) / np.float32(1 - _DROPOUT)
    noise = np.zeros((_NOISE_ROWS + size, course.inputs.shape[1]), np.float32)
    noise[:, len(RECENT) : CONTEXT] = random.normal(0, _HABIT_NOISE, (len(noise), CONTEXT - len(RECENT)))
    for step, batch in enumerate(batches, 1):
        noise_at, dropout_at = random.integers(_NOISE_ROWS, size=2)
        inputs, dropout = course.inputs[batch] + noise[noise_at:][:size], dropouts[dropout_at:][:size]
        added = added_doses(int(np.ceil(size * _TRIED_SHARE)), random)
        slopes = loss_gradient(weights, course, batch, inputs, dropout, added)
        done = (step - 0.5) / len(batches)
        rate = pace.learning_rate * min(done / _WARM_UP_SHARE, (1 - done) / (1 - _WARM_UP_SHARE))
        unbiased = (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
        for name, slope in slopes.items():
            means[name] += 0.1 * (slope - means[name])
            squares[name] += 0.001 * (slope * slope - squares[name])
            if not name.endswith("bias"):
                weights[name] *= 1 - rate * pace.weight_decay
            weights[name] -= rate * unbiased * means[name] / (np.sqrt(squares[name]) + 1e-8)
        keep_monotone(weights)
    return weights


def _batches(shares: Array, pace: Pace, random: np.random.Generator) -> Array:
    """Each row comes as near its share of the draws as whole numbers allow."""
    draws = max(round(pace.epochs * len(shares) / pace.batch_size), 1) * pace.batch_size
    rows = (np.cumsum(shares) / shares.sum()).searchsorted((np.arange(draws) + random.uniform(0.01, 0.99)) / draws)
    return random.permutation(rows).reshape(-1, pace.batch_size)


def loss_gradient(
    weights: Weights, course: Course, batch: Array, inputs: Array, dropout: Array, added: Array
) -> dict[str, Array]:
    """The first rows of the batch run twice: as they are, and with a dose added."""
    size, tried = len(batch), len(added)
    inputs, dropout = np.concatenate([inputs, inputs[:tried]]), np.concatenate([dropout, dropout[:tried]])
    inputs[size:, CONTEXT:] += added
    ran = forward(weights, inputs, dropout)
    edge = 3 * course.changes.shape[1]
    curves, no_low = ran.outputs[:, :edge].reshape(size + tried, 3, -1), ran.outputs[:size, edge:]
    changes, lows = course.changes[batch], course.lows[batch, : no_low.shape[1]]
    by_curve = np.zeros_like(curves)
    by_curve[:size, 0] = 2 * np.clip(curves[:size, 0] - changes, -_HUBER, _HUBER)
    by_curve[:size, 1] = _BAND_WEIGHT * ((curves[:size, 1] > changes) - 0.1)  # the pinball loss
    by_curve[:size, 2] = _BAND_WEIGHT * ((curves[:size, 2] > changes) - 0.9)
    by_curve[:size] = np.where(np.isnan(changes)[:, None], 0, by_curve[:size] * (course.horizon_weights / size))
    shortfall = np.minimum(curves[size:] - curves[:tried] - _LEAST_EFFECT * (added @ course.effects)[:, None], 0)
    by_curve[size:] = shortfall * np.array([[2], [2 / 3], [2 / 3]]) * (_EFFECT_WEIGHT / shortfall[:, 0].size)
    by_curve[:tried] -= by_curve[size:]
    by_output = np.zeros_like(ran.outputs)
    by_output[:, :edge] = by_curve.reshape(size + tried, -1)
    by_output[:size, edge:] = np.nan_to_num(lows - sigmoid(-no_low)) * (_LOW_WEIGHTS[: lows.shape[1]] / size)
    return gradient(weights, inputs, dropout, ran, by_output)
