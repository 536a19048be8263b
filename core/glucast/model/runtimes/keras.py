"""A net at full precision, in Keras, for the workstation.

The artifact holds weights, and its details a list of layers. Keras's own files can name code to import, so they are
not used: a bundle can only choose among the layers and arguments below.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glucast.arrays import pack, unpack
from glucast.errors import GlucastError, require
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict

Layer = Mapping[str, Any]  # {"layer": a Keras layer's name, **its arguments}

_RECURRENT = frozenset({"LSTM", "GRU", "SimpleRNN", "ConvLSTM1D"})
_LAYERS = _RECURRENT | {
    "Dense",
    "Conv1D",
    "MaxPooling1D",
    "Cropping1D",
    "Dropout",
    "Flatten",
    "Reshape",
    "RepeatVector",
}
_ARGUMENTS = frozenset(
    {"units", "filters", "kernel_size", "dilation_rate", "padding", "pool_size", "cropping", "activation"}
    | {"return_sequences", "rate", "target_shape", "n"}
)


def load(artifact: Artifact) -> Predict:
    try:
        tensorflow = require("tensorflow", "train")
    except GlucastError as error:
        raise GlucastError(f"on a rig, use the bundle that `glucast convert` writes. Unconverted, {error}") from error
    net = rebuild(artifact, batch_size=1)
    call = tensorflow.function(net, autograph=False).get_concrete_function(tensorflow.TensorSpec(net.input_shape))
    return lambda row: call(tensorflow.constant(row[np.newaxis], "float32")).numpy()[0]


def rebuild(artifact: Artifact, batch_size: int | None = None, unroll: bool = False) -> Any:
    """The trained `keras.Model`, from flat scaled rows to flat outputs."""
    net = build(artifact.details["layers"], artifact.details["inputs"], batch_size, unroll)
    weights = unpack(artifact.data)
    net.set_weights([weights[str(index)] for index in range(len(weights))])
    return net


def packed_weights(net: Any) -> bytes:
    return pack({str(index): weights for index, weights in enumerate(net.get_weights())})


def build(layers: Sequence[Layer], inputs: int, batch_size: int | None = None, unroll: bool = False) -> Any:
    keras = require("keras", "train")
    rows = keras.Input((inputs,), batch_size=batch_size)
    return keras.Model(rows, _through(keras, layers, rows, unroll))


def _through(keras: Any, layers: Sequence[Layer], flow: Any, unroll: bool) -> Any:
    for layer in layers:
        if layer["layer"] == "Residual":
            branch, shortcut = (_through(keras, layer[path], flow, unroll) for path in ("branch", "shortcut"))
            flow = keras.layers.ReLU()(keras.layers.Add()([branch, shortcut]))
        else:
            flow = _make(keras, layer, unroll)(flow)
    return flow


def _make(keras: Any, layer: Layer, unroll: bool) -> Any:
    arguments = dict(layer)
    name, bidirectional = arguments.pop("layer"), arguments.pop("bidirectional", False)
    if name not in _LAYERS or not _ARGUMENTS.issuperset(arguments) or not all(map(_is_plain, arguments.values())):
        raise GlucastError(f"this glucast cannot build the layer {layer}")
    if name in _RECURRENT:
        arguments["unroll"] = unroll
    made = getattr(keras.layers, name)(**arguments)
    return keras.layers.Bidirectional(made) if bidirectional else made


def _is_plain(value: object) -> bool:
    """Keras reads a mapping as an object to import."""
    if isinstance(value, (list, tuple)):
        return all(isinstance(item, int) for item in value)
    return isinstance(value, (int, float, str))
