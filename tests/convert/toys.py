"""Untrained models in bundles, with random weights and validation data that they forecast well."""

from dataclasses import replace

import numpy as np

from builders import linear_bundle
from glucast.arrays import pack
from glucast.model.bundle import Artifact
from glucast.model.runtimes import keras
from glucast.model.runtimes.trees import Forest

WIDTH = linear_bundle().check_inputs.shape[1]
OUTPUTS = 3


def rows(count=120, seed=0):
    return np.random.default_rng(seed).normal(size=(count, WIDTH)).astype(np.float32)


def random_forest(trees=9, depth=3):
    rng = np.random.default_rng(0)
    size = 2 ** (depth + 1) - 1
    nodes = np.arange(trees * size)
    place = nodes % size
    is_leaf = place >= size // 2
    return Forest(
        roots=nodes[::size],
        output=np.arange(trees) % OUTPUTS,
        feature=rng.integers(WIDTH, size=len(nodes)),
        threshold=rng.normal(size=len(nodes)).astype(np.float32),
        missing_left=rng.random(len(nodes)) < 0.5,
        left=np.where(is_leaf, nodes, nodes + place + 1),
        right=np.where(is_leaf, nodes, nodes + place + 2),
        value=rng.normal(size=len(nodes)).astype(np.float32),
    )


def forest_bundle(forest=None, inputs=None):
    forest = forest or random_forest()
    if inputs is None:
        inputs = rows()
        inputs[rows(seed=1) > 1] = np.nan
    outputs = np.array([forest.predict(row) for row in inputs])
    return _bundle("xgboost", Artifact("trees", pack(forest._asdict()), outputs[:8]), inputs, outputs)


def layer(name, /, **arguments):
    return {"layer": name, **arguments}


def net_bundle(*layers):
    """The layers get 11 steps of 2 channels, and a dense layer follows them."""
    layers = [layer("Reshape", target_shape=[WIDTH // 2, 2]), *layers, layer("Flatten"), layer("Dense", units=OUTPUTS)]
    net = keras.build(layers, WIDTH)
    rng = np.random.default_rng(0)
    fan_in = [np.prod(array.shape[:-1]) + 10 for array in net.get_weights()]
    net.set_weights([rng.normal(0, 2 / count**0.5, array.shape) for array, count in zip(net.get_weights(), fan_in)])
    outputs = np.array(net(rows()))
    artifact = Artifact("keras", keras.packed_weights(net), outputs[:8], details={"layers": layers, "inputs": WIDTH})
    return _bundle("lstm", artifact, rows(), outputs)


def _bundle(model, artifact, inputs, outputs):
    glucose = np.linspace(50, 250, len(inputs))
    targets = glucose[:, None] + 10 * outputs + np.random.default_rng(1).normal(0, 15, outputs.shape)
    attachments = {
        "calibration": pack({"inputs": inputs}),
        "validation": pack({"inputs": inputs, "glucose": glucose, "targets": targets}),
    }
    return replace(
        linear_bundle(),
        model=model,
        output_scale=10.0,
        check_inputs=inputs[:8],
        artifacts=(artifact,),
        attachments=attachments,
    )
