"""A Keras net as a TensorFlow graph whose recurrent layers are loops that the TFLite converter can quantize.

Unrolling would repeat some twenty operators for every step, which outweighs what int8 saves on the weights.
Keras's own loop hands the sequence through unchanged, and the converter's calibration crashes on any such loop.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import keras
import tensorflow as tf

from glucast.arrays import Array

Tensors = list[Any]


def rolled_graph(net: Any) -> Any:
    """From one row to its outputs. The net's layers are changed for good."""
    for layer in net.layers:
        is_pair = isinstance(layer, keras.layers.Bidirectional)
        for part in (layer.forward_layer, layer.backward_layer) if is_pair else (layer,):
            if isinstance(part, keras.layers.RNN):
                part.inner_loop = partial(_loop, part, part.get_weights())
        if isinstance(layer, keras.layers.RepeatVector):
            layer.call = partial(_repeated, layer.n)
    return tf.function(net, autograph=False).get_concrete_function(tf.TensorSpec(net.input_shape))


def _repeated(count: int, inputs: Any) -> Any:
    """Without TILE, which tflite-runtime 2.14 loads but cannot run on 16-bit numbers."""
    return tf.expand_dims(tf.gather(inputs, [0] * count), 0)


def _loop(layer: Any, weights: list[Array], sequences: Any, initial_state: Any, **_: Any) -> tuple[Any, Any, Tensors]:
    """The steps lie on a ring that turns once, so that every pass changes every variable of the loop."""
    count, cell = sequences.shape[1], _CELLS[type(layer).__name__]
    states = [tf.zeros(state.shape) for state in tf.nest.flatten(initial_state)]
    ring = tf.reshape(sequences, sequences.shape[1:])
    if count == 1:  # the states are constant, so the recurrent weights drop out
        states = cell(layer, [tf.constant(array) for array in weights], ring, states)
        return states[0], tf.expand_dims(states[0], 0), states
    outputs = [tf.zeros((count, *states[0].shape[1:]))] if layer.return_sequences else []

    def step(left: Any, ring: Any, states: Tensors, outputs: Tensors) -> tuple[Any, Any, Tensors, Tensors]:
        front, back = (ring[:-1], ring[-1:]) if layer.go_backwards else (ring[:1], ring[1:])
        # Weights from outside would become variables of the loop. The quantizers then leave them in float or
        # damage them, and tflite-runtime 2.14 computes wrongly with those in float16.
        constants = [tf.constant(array) for array in weights]
        states = cell(layer, constants, back if layer.go_backwards else front, states)
        outputs = [tf.concat([earlier[1:], states[0]], 0) for earlier in outputs]
        return left - 1, tf.concat([back, front], 0), states, outputs

    # A countdown, since the 16x8 quantizer fails on a comparison.
    _, _, states, outputs = tf.while_loop(lambda left, *_: tf.cast(left, tf.bool), step, (count, ring, states, outputs))
    return states[0], tf.expand_dims(outputs[0] if outputs else states[0], 0), states


def _simple_cell(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, bias = weights
    return [layer.activation(inputs @ kernel + bias + states[0] @ recurrent_kernel)]


def _lstm_cell(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, bias = weights
    return _remember(layer, inputs @ kernel + bias + states[0] @ recurrent_kernel, states[1])


def _conv_lstm_cell(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, bias = weights
    seen = keras.ops.conv(inputs, kernel, padding=layer.padding, dilation_rate=layer.dilation_rate) + bias
    return _remember(layer, seen + keras.ops.conv(states[0], recurrent_kernel, padding="same"), states[1])


def _remember(layer: Any, signals: Any, memory: Any) -> Tensors:
    take, keep, news, show = tf.split(signals, 4, -1)
    gate = layer.recurrent_activation
    memory = gate(keep) * memory + gate(take) * layer.activation(news)
    return [gate(show) * layer.activation(memory), memory]


def _gru_cell(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    (kernel, recurrent_kernel, biases), (output,) = weights, states
    keep, reset, news = tf.split(inputs @ kernel + biases[0], 3, 1)
    keep_before, reset_before, news_before = tf.split(output @ recurrent_kernel + biases[1], 3, 1)
    gate = layer.recurrent_activation
    news = layer.activation(news + gate(reset + reset_before) * news_before)
    kept = gate(keep + keep_before)
    return [news - kept * news + kept * output]


# Keras's own cells quantize badly: its ConvLSTM stays half in float, and its GRU holds the constant 1, which the
# 16x8 quantizer damages where two loops share it. Every conversion checks these against Keras.
_CELLS = {"SimpleRNN": _simple_cell, "LSTM": _lstm_cell, "ConvLSTM1D": _conv_lstm_cell, "GRU": _gru_cell}
