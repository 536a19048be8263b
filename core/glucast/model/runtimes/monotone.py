"""An ensemble of small nets whose outputs can only rise with the dose inputs, in numpy.

The context passes through two free layers. Doses, signed so that each raises glucose, reach the outputs only through
weights that are never negative and through rising functions, which the context shifts or gates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict

Weights = Mapping[str, Array]  # of one net, or of several along a first axis


class Pass(NamedTuple):
    """The outputs, and the values on the way that training needs."""

    hidden_gate: Array
    hidden: Array
    kept: Array  # the hidden units after dropout
    gate: Array
    gated: Array
    units: Array
    outputs: Array


def forward(weights: Weights, inputs: Array, dropout: Array | None = None) -> Pass:
    """Rows are the last axis but one. The units are free (swish), saturating (sigmoid) and scaled (a gated dose)."""
    context, doses = inputs[:, : weights["first"].shape[-2]], inputs[:, weights["first"].shape[-2] :]
    before = context @ weights["first"] + weights["first_bias"]
    hidden_gate = sigmoid(before)
    hidden = before * hidden_gate
    kept = hidden if dropout is None else hidden * dropout
    mixed = kept @ weights["second"] + weights["second_bias"]
    free, saturating, scaled = kinds_of_unit(weights)
    mixed[..., saturating] += doses @ weights["to_saturating"]
    gate, gated = sigmoid(mixed), np.full_like(mixed, 2)
    gated[..., free], gated[..., scaled] = mixed[..., free], doses @ weights["to_scaled"]
    units = gate * gated
    units[..., saturating] -= 1
    outputs = units @ weights["head"] + context @ weights["skip"] + weights["bias"]
    return Pass(hidden_gate, hidden, kept, gate, gated, units, outputs)


def kinds_of_unit(weights: Weights) -> tuple[slice, slice, slice]:
    scaled = weights["head"].shape[-2] - weights["to_scaled"].shape[-1]
    saturating = scaled - weights["to_saturating"].shape[-1]
    return slice(saturating), slice(saturating, scaled), slice(scaled, None)


def dose_paths(weights: Weights) -> tuple[Array, Array, Array]:
    """Views of the weights that must not be negative."""
    return weights["to_saturating"], weights["to_scaled"], weights["head"][..., kinds_of_unit(weights)[1].start :, :]


def sigmoid(values: Array) -> Array:
    result = np.tanh(values * 0.5)  # unlike exp, this cannot overflow
    result *= 0.5
    result += 0.5
    return result


def to_artifact(weights: Weights, expected: Array) -> Artifact:
    data = b"".join(array.astype("<f4").tobytes() for array in weights.values())
    return Artifact(
        "monotone", data, expected, details={"shapes": [[name, [*weights[name].shape]] for name in weights]}
    )


def from_artifact(artifact: Artifact) -> dict[str, Array]:
    """Views of its bytes, so that the rig holds the weights only once."""
    names, shapes = zip(*artifact.details["shapes"])
    parts = np.split(np.frombuffer(artifact.data, "<f4"), np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
    return {name: part.reshape(shape) for name, part, shape in zip(names, parts, shapes)}


def load(artifact: Artifact) -> Predict:
    weights = from_artifact(artifact)
    if any((path < 0).any() for path in dose_paths(weights)):
        raise ValueError("a weight would let insulin raise a forecast, or carbs lower it")
    members = len(weights["head"])
    shares, units_mg_dl = np.full(members, 1 / members, np.float32), weights.pop("output_units")
    return lambda row: shares @ forward(weights, row[None]).outputs[:, 0] * units_mg_dl
