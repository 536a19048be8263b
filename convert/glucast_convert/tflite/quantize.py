"""Calls TensorFlow's converter. It can crash, so only the converter's process imports this."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from glucast.arrays import Array

_INTEGER_OPERATORS = {
    "int8": tf.lite.OpsSet.TFLITE_BUILTINS_INT8,
    "16x8": tf.lite.OpsSet.EXPERIMENTAL_TFLITE_BUILTINS_ACTIVATIONS_INT16_WEIGHTS_INT8,
}


def to_flatbuffer(graph: Any, precision: str, calibration: Array | None) -> bytes:
    """Convert a graph to a TFLite flatbuffer.

    Args:
        graph: A concrete function from one row `(1, inputs)` to its outputs.
        precision: One of `NetFamily.precisions`.
        calibration: For int8 and 16x8, the scaled rows `(rows, inputs)` that set the range of each activation.
    """
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph])
    # A scale for each unit needs FULLY_CONNECTED version 12, which tflite-runtime 2.14 cannot load.
    converter._experimental_disable_per_channel_quantization_for_dense_layers = True
    if precision != "float32":
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if precision == "float16":
        converter.target_spec.supported_types = [tf.float16]
    if precision in _INTEGER_OPERATORS:
        assert calibration is not None
        converter.representative_dataset = lambda: ([row[np.newaxis]] for row in calibration)
        # The loop itself has no integer form. Whatever else stays in float is read from the flatbuffer and reported.
        converter.target_spec.supported_ops = [_INTEGER_OPERATORS[precision], tf.lite.OpsSet.TFLITE_BUILTINS]
    return converter.convert()
