"""One step of each recurrent layer, written so that it quantizes well. Only the converter's process imports this.

Keras's own cells quantize badly: its ConvLSTM stays half in float, and its GRU holds the constant 1, which the 16x8
quantizer damages where two loops share it. Every conversion is scored against Keras, which checks these cells.

With input x, last output h, kernel W, recurrent kernel U, bias b, the layer's activation `act` and its recurrent
activation `gate`, the next output h' is:

    SimpleRNN    h' = act(x W + b + h U)

    LSTM         i, f, g, o = x W + b + h U, split in four
                 c' = gate(f) c + gate(i) act(g)
                 h' = gate(o) act(c')

    ConvLSTM1D   as the LSTM, with convolutions in place of x W and h U

    GRU          xz, xr, xn = x W + b[0], and hz, hr, hn = h U + b[1], each split in three
                 z = gate(xz + hz)
                 n = act(xn + gate(xr + hr) hn)
                 h' = n - z n + z h, which is (1 - z) n + z h without the 1
"""

from __future__ import annotations

from typing import Any, Callable

import keras
import tensorflow as tf

Tensors = list[Any]
# From the Keras layer, its weights, one step's input and the states, to the next states. The first state is the output.
Cell = Callable[[Any, Tensors, Any, Tensors], Tensors]


def _simple_rnn_step(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, bias = weights
    [output] = states
    return [layer.activation(inputs @ kernel + bias + output @ recurrent_kernel)]


def _lstm_step(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, bias = weights
    output, cell_state = states
    return _apply_lstm_gates(layer, inputs @ kernel + bias + output @ recurrent_kernel, cell_state)


def _conv_lstm_step(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, bias = weights
    output, cell_state = states
    from_input = keras.ops.conv(inputs, kernel, padding=layer.padding, dilation_rate=layer.dilation_rate) + bias
    from_output = keras.ops.conv(output, recurrent_kernel, padding="same")
    return _apply_lstm_gates(layer, from_input + from_output, cell_state)


def _apply_lstm_gates(layer: Any, preactivations: Any, cell_state: Any) -> Tensors:
    input_gate, forget_gate, candidate, output_gate = tf.split(preactivations, 4, axis=-1)
    gate = layer.recurrent_activation
    cell_state = gate(forget_gate) * cell_state + gate(input_gate) * layer.activation(candidate)
    output = gate(output_gate) * layer.activation(cell_state)
    return [output, cell_state]


def _gru_step(layer: Any, weights: Tensors, inputs: Any, states: Tensors) -> Tensors:
    kernel, recurrent_kernel, biases = weights
    [output] = states
    input_update, input_reset, input_candidate = tf.split(inputs @ kernel + biases[0], 3, axis=1)
    state_update, state_reset, state_candidate = tf.split(output @ recurrent_kernel + biases[1], 3, axis=1)
    reset = layer.recurrent_activation(input_reset + state_reset)
    candidate = layer.activation(input_candidate + reset * state_candidate)
    update = layer.recurrent_activation(input_update + state_update)
    return [candidate - update * candidate + update * output]


# By the name of the Keras layer.
CELLS: dict[str, Cell] = {
    "SimpleRNN": _simple_rnn_step,
    "LSTM": _lstm_step,
    "ConvLSTM1D": _conv_lstm_step,
    "GRU": _gru_step,
}
