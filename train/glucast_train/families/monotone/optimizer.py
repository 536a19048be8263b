"""Training one net by AdamW (Loshchilov and Hutter, 2019). With g for the gradient of the loss at step t:

    m += (1 - beta1) (g - m)
    v += (1 - beta2) (g^2 - v)
    w *= 1 - rate * weight_decay                                          except for the biases
    w -= rate * sqrt(1 - beta2^t) / (1 - beta1^t) * m / (sqrt(v) + epsilon)
    w  = max(w, 0)                                                        on the paths from the doses

The rate rises linearly through a warm-up, and then falls linearly to 0. The update is written out here so that both
libraries take the same steps. autograd's own Adam has no weight decay, no schedule and no place for the last line.
"""

from __future__ import annotations

from dataclasses import fields
from types import ModuleType
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model.runtimes.monotone import Weights
from glucast_train.families.monotone.batches import Batches
from glucast_train.families.monotone.libraries import Library
from glucast_train.families.monotone.loss import Batch, Objective, loss
from glucast_train.families.monotone.net import weight_floors
from glucast_train.options import Settings

# Adam's usual constants
_BETA1 = 0.9
_BETA2 = 0.999
_EPSILON = 1e-8
_WARM_UP_FRACTION = 0.05  # of the steps


class _State(NamedTuple):
    """w, m and v, each by the weight's name."""

    weights: Weights
    means: Weights
    mean_squares: Weights


class _Pace(NamedTuple):
    """The factors of one step, in float32."""

    kept: Array  # by the weight decay
    step_size: Array


class Trainer:
    """Trains nets of one shape. The library compiles its step once, for all of them.

    Args:
        example: Any such net.
        settings: Gives "learning_rate" at its peak, "weight_decay", and the fields of `Objective`.
        library: What takes the gradients.
    """

    def __init__(self, example: Weights, settings: Settings, library: Library) -> None:
        self._settings = settings
        self._library = library
        self._objective = Objective(**{field.name: settings[field.name] for field in fields(Objective)})
        self._floors = weight_floors(example)
        self._compiled_step = library.compile(self._step)

    def train(self, start: Weights, batches: Batches) -> dict[str, Array]:
        """Train on from the net `start`, which is left as it is, and give the new weights."""
        zeros = {name: np.zeros_like(array) for name, array in start.items()}
        state = _State(start, zeros, zeros)
        for step, batch in enumerate(batches, 1):
            state = self._compiled_step(state, batch, self._pace(step, len(batches)))
        return {name: np.array(state.weights[name]) for name in start}

    def _step(self, state: _State, batch: Batch, pace: _Pace) -> _State:
        xp = self._library.xp
        gradients = self._library.gradients(lambda weights: loss(weights, batch, self._objective, xp), state.weights)
        return _adamw(state, gradients, pace, self._floors, xp)

    def _pace(self, step: int, steps: int) -> _Pace:
        fraction_done = (step - 0.5) / steps
        rising = fraction_done / _WARM_UP_FRACTION
        falling = (1 - fraction_done) / (1 - _WARM_UP_FRACTION)
        rate = self._settings["learning_rate"] * min(rising, falling)
        bias_correction = (1 - _BETA2**step) ** 0.5 / (1 - _BETA1**step)
        kept = 1 - rate * self._settings["weight_decay"]
        return _Pace(np.array(kept, np.float32), np.array(rate * bias_correction, np.float32))


def _adamw(state: _State, gradients: Weights, pace: _Pace, floors: Weights, xp: ModuleType) -> _State:
    weights = {}
    means = {}
    mean_squares = {}
    for name, gradient in gradients.items():
        means[name] = _BETA1 * state.means[name] + (1 - _BETA1) * gradient
        mean_squares[name] = _BETA2 * state.mean_squares[name] + (1 - _BETA2) * gradient * gradient
        decayed = state.weights[name] if name.endswith("bias") else state.weights[name] * pace.kept
        stepped = decayed - pace.step_size * means[name] / (xp.sqrt(mean_squares[name]) + _EPSILON)
        weights[name] = xp.maximum(stepped, floors[name]) if name in floors else stepped
    return _State(weights, means, mean_squares)
