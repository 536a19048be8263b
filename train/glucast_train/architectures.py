"""The papers' nets, each as a function that lists its layers for `glucast.model.runtimes.keras` to build.

A net takes a flat row, and gives one change in glucose for each horizon. Some sizes are given in `models.py`.

    paper        the paper's own sizes                    our choice, as the paper gives none
    Bhimireddy   all but those on the right               the TCN's, and the size 3 of the CNN encoder's filters
    Wang         none                                     all
    Midroni      those of the two-layer LSTM              the GRUs', which copy the LSTM's
    Aliberti     all                                      none
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Callable

Layers = list[dict[str, Any]]  # each is {"layer": a Keras layer's name, and then its arguments}


@dataclass(frozen=True)
class NetShape:
    """The sizes that a net is built for. Each method but `hidden` gives layers of those sizes, to be joined with `+`.

    Attributes:
        steps: The steps of the window.
        channels: The inputs at each step.
        outputs: The number of horizons.
        width: A factor on the size of every hidden layer.
    """

    steps: int
    channels: int
    outputs: int
    width: float = 1.0

    def hidden(self, size: int) -> int:
        """Scale a hidden layer's size by the width."""
        return max(round(size * self.width), 2)

    def sequence(self) -> Layers:
        """Reshape the flat row to (steps, channels)."""
        return _layer("Reshape", target_shape=[self.steps, self.channels])

    def recurrent(self, cell: str, units: int, **arguments: Any) -> Layers:
        """Give a layer of the Keras class `cell`, such as LSTM."""
        return _layer(cell, units=self.hidden(units), **arguments)

    def convolution(self, filters: int, kernel_size: int, padding: str = "same", **arguments: Any) -> Layers:
        """Give a convolution along time, with ReLU."""
        filters = self.hidden(filters)
        return _layer(
            "Conv1D", filters=filters, kernel_size=kernel_size, padding=padding, activation="relu", **arguments
        )

    def pooling(self) -> Layers:
        """Halve the steps by taking the larger of each pair."""
        if self.steps == 1:
            return []
        # Pooling pairs would drop the newest step of an odd window, so the oldest is dropped first.
        crop = _layer("Cropping1D", cropping=[1, 0]) if self.steps % 2 else []
        return crop + _layer("MaxPooling1D", pool_size=2)

    def dense(self, units: int, activation: str = "relu", dropout: float = 0) -> Layers:
        """Give a hidden dense layer, followed by dropout at the given rate."""
        return _layer("Dense", units=self.hidden(units), activation=activation) + _dropout(dropout)

    def output(self) -> Layers:
        """Give the last layer, which is linear."""
        return _layer("Dense", units=self.outputs)


Architecture = Callable[[NetShape], Layers]


def lstm(shape: NetShape, bidirectional: bool = False) -> Layers:
    """List one LSTM layer and four narrowing dense layers."""
    recurrent = shape.recurrent("LSTM", units=128, bidirectional=bidirectional)
    return shape.sequence() + recurrent + _narrowing_head(shape, last_units=20)


def conv_plus_lstm(shape: NetShape) -> Layers:
    """List a convolution that mixes the channels of each step, an LSTM layer and four narrowing dense layers."""
    mixing = shape.convolution(filters=32, kernel_size=1)
    return shape.sequence() + mixing + shape.recurrent("LSTM", units=128) + _narrowing_head(shape, last_units=16)


def tcn(shape: NetShape) -> Layers:
    """List residual blocks of two causal convolutions, with the dilation doubling until they see the whole window.

    Its default window is 30 minutes, since on a single step a TCN is only a dense net.
    """
    filters = 64

    def block(dilation: int, shortcut: Layers) -> Layers:
        convolution = shape.convolution(filters, kernel_size=2, padding="causal", dilation_rate=dilation)
        return _layer("Residual", branch=convolution + convolution, shortcut=shortcut)

    # Only the first block changes the number of channels, so only its shortcut needs a layer.
    layers = shape.sequence() + block(1, shortcut=_layer("Conv1D", filters=shape.hidden(filters), kernel_size=1))
    dilation = 2
    while 2 * dilation - 1 < shape.steps:  # the steps that the blocks so far can see
        layers += block(dilation, shortcut=[])
        dilation *= 2
    newest_step = _layer("Cropping1D", cropping=[shape.steps - 1, 0]) + _layer("Flatten")
    return layers + newest_step + shape.output()


def seq2seq(shape: NetShape, units: int, bidirectional: bool = False) -> Layers:
    """List an LSTM encoder, and an LSTM decoder with one step for each horizon."""
    encoder = shape.recurrent("LSTM", units, bidirectional=bidirectional)
    return shape.sequence() + encoder + _decoder(shape, units, dense_units=150, bidirectional=bidirectional)


def seq2seq_cnn_lstm(shape: NetShape) -> Layers:
    """List a convolutional encoder, and an LSTM decoder with one step for each horizon."""
    encoder = _convolve_and_pool(shape, filters=(128, 64)) + _layer("Flatten")
    return encoder + _decoder(shape, units=200, dense_units=100)


def cnn(shape: NetShape) -> Layers:
    """List two convolutions, pooling and a dense layer."""
    return _convolve_and_pool(shape, filters=(32, 32)) + _layer("Flatten") + shape.dense(units=64) + shape.output()


def one_layer(shape: NetShape, cell: str, units: int, **arguments: Any) -> Layers:
    """List a single recurrent layer of the Keras class `cell`."""
    return shape.sequence() + shape.recurrent(cell, units, **arguments) + shape.output()


def stacked_lstm(shape: NetShape) -> Layers:
    """List two LSTM layers."""
    return shape.sequence() + _two_lstms(shape) + shape.output()


def cnn_lstm(shape: NetShape) -> Layers:
    """List a convolution, pooling, two LSTM layers and a dense layer."""
    return _convolve_and_pool(shape, filters=(32,)) + _two_lstms(shape) + shape.dense(units=32) + shape.output()


def convlstm(shape: NetShape) -> Layers:
    """List a cell that steps from one chunk of the window to the next, and whose gates convolve along each chunk."""
    dividing_sizes = [size for size in (2, 3, 4) if size < shape.steps and shape.steps % size == 0]
    chunk_steps = max(dividing_sizes, default=1)
    chunks = _layer("Reshape", target_shape=[shape.steps // chunk_steps, chunk_steps, shape.channels])
    cell = _layer("ConvLSTM1D", filters=shape.hidden(32), kernel_size=3, padding="same")
    return chunks + cell + _layer("Flatten") + shape.output()


def two_layers(shape: NetShape, cell: str, bidirectional: bool = False) -> Layers:
    """List two recurrent layers of the Keras class `cell`, each with dropout, and a dense layer."""
    first = shape.recurrent(cell, units=64, return_sequences=True, bidirectional=bidirectional) + _dropout(rate=0.2)
    second = shape.recurrent(cell, units=64, bidirectional=bidirectional) + _dropout(rate=0.2)
    return shape.sequence() + first + second + shape.dense(units=32) + shape.output()


def feed_forward(shape: NetShape) -> Layers:
    """List one hidden layer of sigmoid units."""
    return shape.dense(units=100, activation="sigmoid") + shape.output()


def _layer(name: str, **arguments: Any) -> Layers:
    return [{"layer": name, **arguments}]


def _dropout(rate: float) -> Layers:
    return _layer("Dropout", rate=rate) if rate else []


def _narrowing_head(shape: NetShape, last_units: int) -> Layers:
    return (
        shape.dense(units=150, dropout=0.2)
        + shape.dense(units=100, dropout=0.15)
        + shape.dense(units=50)
        + shape.dense(units=last_units)
        + shape.output()
    )


def _decoder(shape: NetShape, units: int, dense_units: int, bidirectional: bool = False) -> Layers:
    cells = shape.recurrent("LSTM", units, return_sequences=True, bidirectional=bidirectional)
    at_each_step = shape.dense(dense_units) + _layer("Dense", units=1)
    return _layer("RepeatVector", n=shape.outputs) + cells + at_each_step + _layer("Flatten")


def _convolve_and_pool(shape: NetShape, filters: Sequence[int]) -> Layers:
    layers = shape.sequence()
    for count in filters:
        layers += shape.convolution(count, kernel_size=3)
    return layers + shape.pooling()


def _two_lstms(shape: NetShape) -> Layers:
    return shape.recurrent("LSTM", units=64, return_sequences=True) + shape.recurrent("LSTM", units=64)
