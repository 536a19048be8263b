"""The default model: an ensemble of small nets, in numpy, whose outputs can only rise with the dose inputs.

A row of inputs is the context c, followed by the doses d. The scaling signs each dose so that more of it means higher
glucose: carbs are positive and insulin is negative. With s for the logistic sigmoid, one net computes

    hidden     = swish(c first + first_bias)              where swish(x) = x s(x)
    a, b, g    = hidden second + second_bias              split into three groups of columns
    free       = swish(a)                                 which no dose reaches
    saturating = 2 s(b + d to_saturating) - 1             a dose effect that levels off, shifted by the context
    scaled     = s(g) (d to_scaled)                       a linear dose effect, scaled by the context
    outputs    = [free, saturating, scaled] head + c skip + bias

`to_saturating`, `to_scaled` and the rows of `head` that follow the free units are never negative. Every path from a
dose to an output is therefore a rising function, whatever the context: insulin cannot raise a forecast, and carbs
cannot lower one. The ensemble gives the mean of its nets' outputs, multiplied by `output_units`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact
from glucast.model.runtimes.protocol import Predict

# The arrays that the formulas above name. A matrix has the shape (inputs, outputs), and a bias (1, outputs). The
# weights of an ensemble have one more axis in front, for its nets.
Weights = Mapping[str, Array]

_STORED_TYPE = "<f4"


class _UnitGroups(NamedTuple):
    """Where each kind of unit lies in a net's second layer."""

    free: slice
    saturating: slice
    scaled: slice


def run_net(weights: Weights, inputs: Array, xp: ModuleType = np, dropout: Array | None = None) -> Array:
    """Compute the forward pass of one net, or of each net of an ensemble.

    The rig, the training and the converter all run this function. It writes to no array, so that a library can
    differentiate it.

    Args:
        weights: The weights of one net or of an ensemble.
        inputs: Scaled features, of shape (rows, context + doses).
        xp: The array module: `numpy`, or autograd's or TensorFlow's version of it.
        dropout: In training, a factor for each hidden unit, of shape (rows, hidden units).

    Returns:
        The outputs before `output_units` scales them, of shape (rows, outputs), or (nets, rows, outputs).
    """
    context_width = weights["first"].shape[-2]
    context = inputs[:, :context_width]
    doses = inputs[:, context_width:]

    first_layer = context @ weights["first"] + weights["first_bias"]
    hidden = first_layer * sigmoid(first_layer, xp)
    if dropout is not None:
        hidden = hidden * dropout
    second_layer = hidden @ weights["second"] + weights["second_bias"]

    groups = _unit_groups(weights)
    a = second_layer[..., groups.free]
    b = second_layer[..., groups.saturating]
    g = second_layer[..., groups.scaled]
    shifted_b = b + doses @ weights["to_saturating"]
    gates = sigmoid(xp.concatenate([a, shifted_b, g], axis=-1), xp)  # one call is faster than three

    free = gates[..., groups.free] * a
    saturating = 2 * gates[..., groups.saturating] - 1
    scaled = gates[..., groups.scaled] * (doses @ weights["to_scaled"])
    units = xp.concatenate([free, saturating, scaled], axis=-1)
    return units @ weights["head"] + context @ weights["skip"] + weights["bias"]


def sigmoid(values: Array, xp: ModuleType = np) -> Array:
    """Compute 1 / (1 + exp(-x)) by way of tanh, which unlike exp cannot overflow."""
    return xp.tanh(values * 0.5) * 0.5 + 0.5


def _unit_groups(weights: Weights) -> _UnitGroups:
    """Find the three groups of units from the shapes of the weights."""
    first_scaled = weights["head"].shape[-2] - weights["to_scaled"].shape[-1]
    first_saturating = first_scaled - weights["to_saturating"].shape[-1]
    return _UnitGroups(slice(first_saturating), slice(first_saturating, first_scaled), slice(first_scaled, None))


def dose_paths(weights: Weights) -> tuple[Array, ...]:
    """Give views of all the weights that lie between a dose and an output. None of them may be negative."""
    first_saturating = _unit_groups(weights).saturating.start
    return weights["to_saturating"], weights["to_scaled"], weights["head"][..., first_saturating:, :]


def to_artifact(weights: Weights, expected: Array) -> Artifact:
    """Store an ensemble as one run of float32 numbers, with the names and shapes in the artifact's details.

    Args:
        weights: The ensemble's weights, and `output_units` of shape (outputs,).
        expected: The ensemble's outputs for the bundle's check inputs, of shape (rows, outputs).
    """
    data = b"".join(array.astype(_STORED_TYPE).tobytes() for array in weights.values())
    shapes = [[name, list(array.shape)] for name, array in weights.items()]
    return Artifact("monotone", data, expected, details={"shapes": shapes})


def from_artifact(artifact: Artifact) -> dict[str, Array]:
    """Give back what `to_artifact` stored, as read-only views of its bytes, so that the rig holds the weights once."""
    names, shapes = zip(*artifact.details["shapes"])
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = np.split(np.frombuffer(artifact.data, _STORED_TYPE), ends[:-1])
    return {name: part.reshape(shape) for name, part, shape in zip(names, parts, shapes)}


def load(artifact: Artifact) -> Predict:
    """Load an ensemble, and refuse one in which a dose could act the wrong way."""
    weights = from_artifact(artifact)
    if any((path < 0).any() for path in dose_paths(weights)):
        raise ValueError("a weight would let insulin raise a forecast, or carbs lower it")
    output_units = weights.pop("output_units")
    net_count = len(weights["head"])
    averaging = np.full(net_count, 1 / net_count, np.float32)

    def predict(row: Array) -> Array:
        by_net = run_net(weights, row[np.newaxis])[:, 0]
        return averaging @ by_net * output_units

    return predict
