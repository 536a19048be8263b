"""Makes a Keras net into a TensorFlow graph whose recurrent layers are loops that the TFLite converter can quantize.

Unrolling would repeat some twenty operators for every step, which outweighs what int8 saves on the weights. Keras's own
loop hands the sequence from pass to pass unchanged, and the converter's calibration crashes on any such loop. In the
loop here every pass changes every variable: the sequence is rotated by one step, so that the next input is always at
the same end.

Only the converter's process imports this.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from glucast.arrays import Array
from glucast_convert.tflite.cells import CELLS, Tensors


class _LoopResult(NamedTuple):
    """What Keras expects of a recurrent layer's `inner_loop`."""

    last_output: Any
    outputs: Any  # (1, steps, ...), with only the last step unless the layer returns sequences
    states: Tensors


def to_rolled_graph(net: Any) -> Any:
    """Trace a `keras.Model` with a batch size of 1 into a concrete function. Its layers are changed for good."""
    for layer in net.layers:
        for recurrent in _recurrent_parts(layer):
            recurrent.inner_loop = partial(_run_loop, recurrent, recurrent.get_weights())
        if isinstance(layer, keras.layers.RepeatVector):
            layer.call = partial(_repeat_vector, layer.n)
    return tf.function(net, autograph=False).get_concrete_function(tf.TensorSpec(net.input_shape))


def _recurrent_parts(layer: Any) -> list[Any]:
    if isinstance(layer, keras.layers.Bidirectional):
        return [layer.forward_layer, layer.backward_layer]
    return [layer] if isinstance(layer, keras.layers.RNN) else []


def _repeat_vector(count: int, inputs: Any) -> Any:
    """Repeat without TILE, which tflite-runtime 2.14 loads but cannot run on 16-bit numbers."""
    return tf.expand_dims(tf.gather(inputs, [0] * count), 0)


def _run_loop(layer: Any, weights: list[Array], sequences: Any, initial_state: Any, **_unused: Any) -> _LoopResult:
    """Stand in for the layer's `inner_loop`, for one sequence `(1, steps, ...)` and states that start at zero."""
    steps = sequences.shape[1]
    cell = CELLS[type(layer).__name__]
    states = [tf.zeros(state.shape) for state in tf.nest.flatten(initial_state)]
    sequence = tf.reshape(sequences, sequences.shape[1:])
    if steps == 1:  # no loop is needed, and with constant states the recurrent weights drop out
        states = cell(layer, _as_constants(weights), sequence, states)
        return _LoopResult(states[0], tf.expand_dims(states[0], 0), states)

    # Every step's output so far, in a list that is empty if only the last is wanted: a loop variable cannot be None.
    history = []
    if layer.return_sequences:
        history.append(tf.zeros((steps, *states[0].shape[1:])))

    def has_steps_left(steps_left: Any, *_others: Any) -> Any:
        return tf.cast(steps_left, tf.bool)  # a countdown, since the 16x8 quantizer fails on a comparison

    def step(steps_left: Any, sequence: Any, states: Tensors, history: Tensors) -> tuple[Any, Any, Tensors, Tensors]:
        cut = -1 if layer.go_backwards else 1
        front = sequence[:cut]
        back = sequence[cut:]
        inputs = back if layer.go_backwards else front
        # The constants are made in here. From outside they would become variables of the loop, which the quantizers
        # leave in float or damage, and with which in float16 tflite-runtime 2.14 computes wrongly.
        states = cell(layer, _as_constants(weights), inputs, states)
        history = [tf.concat([outputs[1:], states[0]], 0) for outputs in history]
        return steps_left - 1, tf.concat([back, front], 0), states, history

    _, _, states, history = tf.while_loop(has_steps_left, step, (steps, sequence, states, history))
    outputs = history[0] if layer.return_sequences else states[0]
    return _LoopResult(states[0], tf.expand_dims(outputs, 0), states)


def _as_constants(weights: list[Array]) -> Tensors:
    return [tf.constant(array) for array in weights]
