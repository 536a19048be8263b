"""A net at full precision, in Keras, for the workstation.

The artifact holds weights, and its details a list of layers. Keras's own files can name code to import, so they are
not used: a bundle can only choose among the layers and arguments below.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glucast.arrays import Array, pack, unpack
from glucast.errors import GlucastError, require
from glucast.model.bundle import Artifact
from glucast.model.runtimes.protocol import Predict
from glucast.model.runtimes.quiet import quiet_start

# A layer is {"layer": the name of a Keras layer, **its arguments}, with "bidirectional": true to run it both ways.
# {"layer": "Residual", "branch": layers, "shortcut": layers} is the ReLU of the sum of those two paths.
Layer = Mapping[str, Any]

_RECURRENT_LAYERS = frozenset({"LSTM", "GRU", "SimpleRNN", "ConvLSTM1D"})
_ALLOWED_LAYERS = _RECURRENT_LAYERS | {
    "Dense",
    "Conv1D",
    "MaxPooling1D",
    "Cropping1D",
    "Dropout",
    "Flatten",
    "Reshape",
    "RepeatVector",
}
_ALLOWED_ARGUMENTS = {
    "units",
    "filters",
    "kernel_size",
    "dilation_rate",
    "padding",
    "pool_size",
    "cropping",
    "activation",
    "return_sequences",
    "rate",
    "target_shape",
    "n",
}


@quiet_start()
def load(artifact: Artifact) -> Predict:
    """Rebuild the net, and give the function that runs it as a TensorFlow graph.

    Raises:
        GlucastError: TensorFlow is not installed, or a layer is not allowed.
    """
    try:
        tensorflow = require("tensorflow", "train")
    except GlucastError as error:
        raise GlucastError(f"on a rig, use the bundle that `glucast convert` writes. Unconverted, {error}") from error
    net = rebuild(artifact, batch_size=1)
    graph = tensorflow.function(net, autograph=False).get_concrete_function(tensorflow.TensorSpec(net.input_shape))

    def predict(row: Array) -> Array:
        batch = tensorflow.constant(row[np.newaxis], "float32")
        return graph(batch).numpy()[0]

    return predict


def rebuild(artifact: Artifact, batch_size: int | None = None, unroll: bool = False) -> Any:
    """Give the trained `keras.Model` of an artifact. The other arguments are those of `build`."""
    net = build(artifact.details["layers"], artifact.details["inputs"], batch_size, unroll)
    weights = unpack(artifact.data)
    net.set_weights([weights[str(index)] for index in range(len(weights))])
    return net


def packed_weights(net: Any) -> bytes:
    """Give the weights of a `keras.Model` as the data of an artifact."""
    return pack({str(index): weights for index, weights in enumerate(net.get_weights())})


def build(layers: Sequence[Layer], inputs: int, batch_size: int | None = None, unroll: bool = False) -> Any:
    """Build an untrained `keras.Model`, which takes scaled rows of shape (rows, inputs).

    Args:
        layers: The layers, from the input to the output.
        inputs: The width of a row.
        batch_size: A fixed number of rows, or None for any number.
        unroll: Whether recurrent layers are written out step by step, with no loop.

    Raises:
        GlucastError: Keras is not installed, or a layer is not allowed.
    """
    keras = require("keras", "train")
    rows = keras.Input((inputs,), batch_size=batch_size)
    return keras.Model(rows, _apply_layers(keras, layers, rows, unroll))


def _apply_layers(keras: Any, layers: Sequence[Layer], tensor: Any, unroll: bool) -> Any:
    for layer in layers:
        if layer["layer"] == "Residual":
            branch = _apply_layers(keras, layer["branch"], tensor, unroll)
            shortcut = _apply_layers(keras, layer["shortcut"], tensor, unroll)
            tensor = keras.layers.ReLU()(keras.layers.Add()([branch, shortcut]))
        else:
            tensor = _make_layer(keras, layer, unroll)(tensor)
    return tensor


def _make_layer(keras: Any, layer: Layer, unroll: bool) -> Any:
    arguments = dict(layer)
    name = arguments.pop("layer")
    is_bidirectional = arguments.pop("bidirectional", False)
    are_arguments_allowed = _ALLOWED_ARGUMENTS.issuperset(arguments) and all(map(_is_plain, arguments.values()))
    if name not in _ALLOWED_LAYERS or not are_arguments_allowed:
        raise GlucastError(f"this glucast cannot build the layer {layer}")
    if name in _RECURRENT_LAYERS:
        arguments["unroll"] = unroll
    keras_layer = getattr(keras.layers, name)(**arguments)
    return keras.layers.Bidirectional(keras_layer) if is_bidirectional else keras_layer


def _is_plain(value: object) -> bool:
    """Tell whether an argument is a number, a string or a shape. Keras would read a mapping as an object to import."""
    if isinstance(value, (list, tuple)):
        return all(isinstance(item, int) for item in value)
    return isinstance(value, (int, float, str))
