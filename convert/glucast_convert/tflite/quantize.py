"""TensorFlow's converter. It can crash, so only the child process imports this."""

from __future__ import annotations

from typing import Any

import tensorflow as tf

from glucast.arrays import Array

_OPERATORS = tf.lite.OpsSet
_INTEGER_OPERATORS = {
    "int8": _OPERATORS.TFLITE_BUILTINS_INT8,
    "16x8": _OPERATORS.EXPERIMENTAL_TFLITE_BUILTINS_ACTIVATIONS_INT16_WEIGHTS_INT8,
}


def to_flatbuffer(graph: Any, precision: str, calibration: Array) -> bytes:
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph])
    # A scale for each unit needs FULLY_CONNECTED version 12, which tflite-runtime 2.14 cannot load.
    converter._experimental_disable_per_channel_quantization_for_dense_layers = True
    if precision != "float32":
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if precision == "float16":
        converter.target_spec.supported_types = [tf.float16]
    if precision in _INTEGER_OPERATORS:
        converter.representative_dataset = lambda: ([row[None]] for row in calibration)
        # The loop itself has no integer form. Whatever else stays in float is read from the flatbuffer and reported.
        converter.target_spec.supported_ops = [_INTEGER_OPERATORS[precision], _OPERATORS.TFLITE_BUILTINS]
    return converter.convert()
