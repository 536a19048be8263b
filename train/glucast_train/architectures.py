"""The nets, as lists of layers for `glucast.model.runtimes.keras`.

docs/papers.md says which sizes are the papers' own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Layers = list[dict[str, Any]]


@dataclass(frozen=True)
class Shape:
    steps: int
    channels: int
    outputs: int
    width: float = 1.0

    def hidden(self, size: int) -> int:
        return max(round(size * self.width), 2)

    def sequence(self) -> Layers:
        return _layer("Reshape", target_shape=[self.steps, self.channels])

    def recurrent(self, cell: str, units: int, **arguments: Any) -> Layers:
        return _layer(cell, units=self.hidden(units), **arguments)

    def convolution(self, filters: int, kernel_size: int, padding: str = "same", **arguments: Any) -> Layers:
        sizes = {"filters": self.hidden(filters), "kernel_size": kernel_size}
        return _layer("Conv1D", **sizes, padding=padding, activation="relu", **arguments)

    def pooling(self) -> Layers:
        if self.steps == 1:
            return []
        # Pooling pairs would drop the newest step of an odd window.
        oldest_dropped = _layer("Cropping1D", cropping=[1, 0]) if self.steps % 2 else []
        return oldest_dropped + _layer("MaxPooling1D", pool_size=2)

    def dense(self, units: int, activation: str = "relu", dropout: float = 0) -> Layers:
        return _layer("Dense", units=self.hidden(units), activation=activation) + _dropout(dropout)

    def output(self) -> Layers:
        return _layer("Dense", units=self.outputs)


def _layer(name: str, **arguments: Any) -> Layers:
    return [{"layer": name, **arguments}]


def _dropout(rate: float) -> Layers:
    return _layer("Dropout", rate=rate) if rate else []


def _funnel(shape: Shape, last: int) -> Layers:
    narrowing = shape.dense(150, dropout=0.2) + shape.dense(100, dropout=0.15) + shape.dense(50) + shape.dense(last)
    return narrowing + shape.output()


def lstm(shape: Shape, bidirectional: bool = False) -> Layers:
    return shape.sequence() + shape.recurrent("LSTM", 128, bidirectional=bidirectional) + _funnel(shape, 20)


def conv_plus_lstm(shape: Shape) -> Layers:
    return shape.sequence() + shape.convolution(32, 1) + shape.recurrent("LSTM", 128) + _funnel(shape, 16)


def tcn(shape: Shape) -> Layers:
    """Residual blocks of two causal convolutions, with the dilation doubling until they see the whole window."""
    layers, dilation = shape.sequence(), 1
    while dilation == 1 or 2 * dilation - 1 < shape.steps:
        shortcut = _layer("Conv1D", filters=shape.hidden(64), kernel_size=1) if dilation == 1 else []
        branch = shape.convolution(64, 2, "causal", dilation_rate=dilation) * 2
        layers += _layer("Residual", branch=branch, shortcut=shortcut)
        dilation *= 2
    return layers + _layer("Cropping1D", cropping=[shape.steps - 1, 0]) + _layer("Flatten") + shape.output()


def _decoder(shape: Shape, units: int, dense: int, bidirectional: bool = False) -> Layers:
    cells = shape.recurrent("LSTM", units, return_sequences=True, bidirectional=bidirectional)
    each_step = shape.dense(dense) + _layer("Dense", units=1)
    return _layer("RepeatVector", n=shape.outputs) + cells + each_step + _layer("Flatten")


def seq2seq(shape: Shape, units: int, bidirectional: bool = False) -> Layers:
    encoder = shape.recurrent("LSTM", units, bidirectional=bidirectional)
    return shape.sequence() + encoder + _decoder(shape, units, 150, bidirectional)


def _convolved(shape: Shape, filters: Sequence[int]) -> Layers:
    return shape.sequence() + [layer for count in filters for layer in shape.convolution(count, 3)] + shape.pooling()


def seq2seq_cnn_lstm(shape: Shape) -> Layers:
    return _convolved(shape, (128, 64)) + _layer("Flatten") + _decoder(shape, 200, 100)


def cnn(shape: Shape) -> Layers:
    return _convolved(shape, (32, 32)) + _layer("Flatten") + shape.dense(64) + shape.output()


def one_layer(shape: Shape, cell: str, units: int, **arguments: Any) -> Layers:
    return shape.sequence() + shape.recurrent(cell, units, **arguments) + shape.output()


def _stack(shape: Shape) -> Layers:
    return shape.recurrent("LSTM", 64, return_sequences=True) + shape.recurrent("LSTM", 64)


def stacked_lstm(shape: Shape) -> Layers:
    return shape.sequence() + _stack(shape) + shape.output()


def cnn_lstm(shape: Shape) -> Layers:
    return _convolved(shape, (32,)) + _stack(shape) + shape.dense(32) + shape.output()


def convlstm(shape: Shape) -> Layers:
    """The window is cut into chunks. The cell steps from chunk to chunk, and its gates convolve along each."""
    chunk = next(size for size in (4, 3, 2, 1) if shape.steps % size == 0 and (size < shape.steps or size == 1))
    chunks = _layer("Reshape", target_shape=[shape.steps // chunk, chunk, shape.channels])
    cell = _layer("ConvLSTM1D", filters=shape.hidden(32), kernel_size=3, padding="same")
    return chunks + cell + _layer("Flatten") + shape.output()


def two_layers(shape: Shape, cell: str, bidirectional: bool = False) -> Layers:
    first = shape.recurrent(cell, 64, return_sequences=True, bidirectional=bidirectional) + _dropout(0.2)
    second = shape.recurrent(cell, 64, bidirectional=bidirectional) + _dropout(0.2)
    return shape.sequence() + first + second + shape.dense(32) + shape.output()


def feed_forward(shape: Shape) -> Layers:
    return shape.dense(100, "sigmoid") + shape.output()
