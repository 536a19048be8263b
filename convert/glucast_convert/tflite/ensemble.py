"""The family of the default model, whose ensemble becomes a TFLite flatbuffer with the numpy artifact behind it.

The graph is traced from `run_net`, a net at a time, so that each product is a FULLY_CONNECTED operator. An integer
tensor has one scale for all its columns, while the inputs differ in range and the outputs mix mg/dL with log odds. So
the flatbuffer has units of its own. The runtime divides by the artifact's `input_units` and multiplies by its
`output_units`, in float.
"""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np

from glucast.arrays import Array
from glucast.errors import missing_extra
from glucast.model.adaptation import is_calibrated
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.monotone import Weights, from_artifact, run_net
from glucast.model.runtimes.tflite import WITHOUT_TFLITE
from glucast_convert.converter import converter
from glucast_convert.family import BuiltModel, run_row_by_row
from glucast_convert.gate import read_validation
from glucast_convert.probes import emergencies, within_limits
from glucast_convert.targets import BoardTarget
from glucast_convert.tflite.nets import (
    CALIBRATED_PRECISIONS,
    INTEGER_PRECISIONS,
    NetFamily,
    finish_flatbuffer,
    training_rows,
)

# How much further from the mean the second copy of each calibration row lies. 16 bits have range to spare.
_HEADROOM = {"int8": 1.5, "16x8": 4}
_LARGE_MATRICES = ("first", "second", "head", "skip")
_LARGEST_INT8 = 127


class EnsembleFamily(NetFamily):
    """Converts the default model to the precisions of a net. Where that is impossible, it stays in numpy."""

    # These are hardly smaller than dynamic, and real people can lie outside the ranges that passed the gate.
    only_by_name = CALIBRATED_PRECISIONS
    keeps_original = True

    def reason_to_stay(self, bundle: Bundle, precision: str, target: BoardTarget) -> str | None:
        """Name what rules TFLite out: the board, the bundle, the precision or this install."""
        if target.machine in WITHOUT_TFLITE:
            return f"there is no TFLite runtime for {target.description}"
        if not is_calibrated(bundle.adaptation):
            return "it is from an earlier glucast"
        if "calibration" not in bundle.attachments or not read_validation(bundle):
            return "it holds no rows to quantize by and to check the result on"
        if precision not in ("auto", *self.precisions):
            return f"{precision} is for trees"
        for module in ("tensorflow", "ai_edge_litert"):
            if not find_spec(module):
                return str(missing_extra(module, "convert"))
        return None

    def build(self, bundle: Bundle, precision: str, target: BoardTarget) -> BuiltModel:
        """Make a flatbuffer, which is the same for every board."""
        weights = from_artifact(bundle.artifacts[0])
        output_units = weights.pop("output_units")
        input_units = np.ones(bundle.check_inputs.shape[1], np.float32)
        calibration = None
        if precision in CALIBRATED_PRECISIONS:
            calibration = _calibration_rows(bundle, _HEADROOM[precision])
            if precision == "int8":  # or the widest column would leave each of the others a few dozen steps
                output_ranges = np.abs(run_net(weights, calibration)).max(axis=(0, 1))
                input_ranges = np.abs(calibration).max(axis=0)
                input_units = np.maximum(input_ranges, np.median(input_ranges))  # real people may range wider
                output_units = output_units * output_ranges
                weights = _in_units(weights, input_units, output_ranges)
                calibration = calibration / input_units
        if precision in INTEGER_PRECISIONS:
            weights["bias"] = weights["bias"] - _mean_rounding_error(weights, training_rows(bundle) / input_units)
        model = finish_flatbuffer(converter.call(_convert_ensemble, weights, precision, calibration), precision)
        units = {"input_units": input_units.tolist(), "output_units": output_units.tolist()}
        return model._replace(details={**model.details, **units})

    def run_original(self, artifact: Artifact, rows: Array) -> Array:
        """Run the ensemble in numpy."""
        return run_row_by_row(artifact, rows)


def _calibration_rows(bundle: Bundle, headroom: float) -> Array:
    """Give rows that span what a rig may meet, since an integer tensor cuts off whatever lies beyond them."""
    validation = read_validation(bundle)
    assert validation
    rows = training_rows(bundle)
    exaggerated = within_limits(bundle, headroom * rows)
    return np.concatenate([rows, exaggerated, emergencies(bundle, validation.rows).inputs])


def _in_units(weights: Weights, input_units: Array, output_units: Array) -> dict[str, Array]:
    """Give the same nets, for inputs and outputs that are divided by these, of shape (inputs,) and (outputs,)."""
    context_units, dose_units = np.split(input_units[:, np.newaxis], [weights["first"].shape[1]])
    rescaled = dict(weights)
    for name in ("first", "skip"):
        rescaled[name] = rescaled[name] * context_units
    for name in ("to_saturating", "to_scaled"):
        rescaled[name] = rescaled[name] * dose_units
    for name in ("head", "skip", "bias"):
        rescaled[name] = rescaled[name] / output_units
    return rescaled


def _mean_rounding_error(weights: Weights, rows: Array) -> Array:
    """Give how far 8-bit weights shift each net's outputs on average, of shape (nets, 1, outputs)."""
    rounded = dict(weights)
    for name in _LARGE_MATRICES:
        steps = np.abs(weights[name]).max(axis=(1, 2), keepdims=True) / _LARGEST_INT8
        rounded[name] = steps * np.round(weights[name] / steps)
    return (run_net(rounded, rows) - run_net(weights, rows)).mean(axis=1, keepdims=True)


def _convert_ensemble(weights: Weights, precision: str, calibration: Array | None) -> bytes:
    # These import TensorFlow, so only in the converter's process.
    import tensorflow as tf

    from glucast_convert.tflite.quantize import to_flatbuffer

    nets = [{name: array[index] for name, array in weights.items()} for index in range(len(weights["head"]))]
    width = weights["first"].shape[1] + weights["to_scaled"].shape[1]

    def mean_of_nets(row: Array) -> Array:
        by_net = [run_net(net, row, tf.experimental.numpy) for net in nets]
        return tf.reduce_mean(tf.concat(by_net, axis=0), axis=0, keepdims=True)

    graph = tf.function(mean_of_nets, autograph=False).get_concrete_function(tf.TensorSpec((1, width)))
    return to_flatbuffer(graph, precision, calibration)
