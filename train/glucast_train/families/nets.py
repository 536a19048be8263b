"""Nets, in Keras on TensorFlow."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any, Callable

import keras
import numpy as np
import tensorflow as tf

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact
from glucast.model.runtimes.keras import build, packed_weights, rebuild
from glucast_train.architectures import Layers, Shape
from glucast_train.families import Fitted, Task, relative_error
from glucast_train.models import find_model
from glucast_train.progress import progress

OUTPUT_SCALE_MG_DL = 32.0
_EPSILON_MG_DL = 5  # Midroni et al. (2018)
_FINE_TUNING = 0.3  # of the learning rate
_STOPPING_ROWS = 3000  # of validation data; ten days of one person
_CHUNK_ROWS = 3000
_ONE_AT_A_TIME = threading.Lock()  # Keras's seeds are global, and a Dask worker may run several fits

# Of the error and the spread of each horizon's changes, both in mg/dL. The spread makes the horizons count alike.
LOSSES: dict[str, Callable[[Any, Any], Any]] = {
    "mse": lambda error, spread: tf.square(error / spread),
    "mae": lambda error, spread: tf.abs(error) / spread,
    "epsilon": lambda error, spread: tf.nn.relu(tf.abs(error) - _EPSILON_MG_DL) / spread,
}


def fit(task: Task) -> Fitted:
    device = "GPU" if task.use_gpu(bool(tf.config.list_physical_devices("GPU")), "TensorFlow") else "CPU"
    layers, inputs = task.start.details["layers"] if task.start else _layers(task), len(task.data.names)
    with _ONE_AT_A_TIME, tf.device(f"/{device}:0"):
        keras.backend.clear_session(free_memory=False)
        keras.utils.set_random_seed(task.options.seed)
        unroll = device == "CPU"  # faster there, while a GPU has kernels for whole sequences
        net = build(layers, inputs, unroll=unroll)
        if task.start:
            net.set_weights(rebuild(task.start).get_weights())
        found = {"device": device.lower(), "parameters": net.count_params(), **_train(net, task)}
    return Fitted(packed_weights(net), {"inputs": inputs, "layers": layers}, found, OUTPUT_SCALE_MG_DL)


def run_stored(artifact: Artifact, inputs: Array) -> Array:
    with _ONE_AT_A_TIME:
        return _run(rebuild(artifact, unroll=True), inputs)


def _run(net: Any, inputs: Array) -> Array:
    return np.concatenate([net(inputs[at : at + _CHUNK_ROWS]).numpy() for at in range(0, len(inputs), _CHUNK_ROWS)])


def _layers(task: Task) -> Layers:
    data, architecture = task.data, find_model(task.options.model).architecture
    assert architecture
    steps = data.recipe["steps"] if data.scaling.projection is None else 1  # components have no order in time
    return architecture(Shape(steps, len(data.names) // steps, len(data.output_min), task.settings["width"]))


def _train(net: Any, task: Task) -> dict[str, int]:
    """Leave the net with the weights of its best epoch on validation data."""
    settings, training, held = task.settings, task.data.training, task.data.validation.thinned(_STOPPING_ROWS)
    size = min(settings["batch_size"], len(training.times))
    batches = _batches(len(training.times), size, task.options.seed)
    steps = settings["epoch_steps"] or len(training.times) // size
    step = _stepper(net, task, size)
    best_error, best_epoch, best_weights = np.inf, 0, None
    with progress("epochs", settings["epochs"], task.options.progress) as advance:
        for epoch in range(1, settings["epochs"] + 1):
            for _ in range(steps):
                batch = next(batches)
                step(tf.constant(training.inputs[batch]), tf.constant(training.changes[batch]))
            error = relative_error(_run(net, held.inputs) * OUTPUT_SCALE_MG_DL, held.changes)
            if error < best_error:
                best_error, best_epoch, best_weights = error, epoch, net.get_weights()
            advance(f"validation {best_error:.3f} of persistence")
            if not np.isfinite(error) or 0 < settings["patience"] <= epoch - best_epoch:
                break
    if best_weights is None:
        raise GlucastError(f"{task.options.model} diverged in its first epoch: lower its learning_rate")
    net.set_weights(best_weights)
    return {"epochs": epoch, "best_epoch": best_epoch}


def _batches(count: int, size: int, seed: int) -> Iterator[Array]:
    dice = np.random.default_rng(seed)
    while True:
        yield from dice.permutation(count)[: count - count % size].reshape(-1, size)


def _stepper(net: Any, task: Task, size: int) -> Callable[[Array, Array], None]:
    """One traced step. Keras's own `fit` traces three functions, which takes longer than a small net trains."""
    settings, changes = task.settings, task.data.training.changes
    rate = settings["learning_rate"] * (_FINE_TUNING if task.start else 1)
    optimizer = type(keras.optimizers.get(settings["optimizer"]))(rate, global_clipnorm=1.0)
    optimizer.build(net.trainable_variables)
    spread = np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(np.isfinite(changes).sum(axis=0), 1))
    loss, spread = LOSSES[settings["loss"]], np.maximum(spread, 1).astype(np.float32)

    def step(inputs: Any, changes: Any) -> None:
        known = tf.math.is_finite(changes)
        with tf.GradientTape() as tape:
            error = tf.where(known, net(inputs, training=True) * OUTPUT_SCALE_MG_DL - changes, 0.0)
            mean = tf.reduce_mean(loss(error, spread))
        optimizer.apply(tape.gradient(mean, net.trainable_variables), net.trainable_variables)

    batch = (tf.TensorSpec((size, width)) for width in (net.input_shape[1], changes.shape[1]))
    return tf.function(step, autograph=False).get_concrete_function(*batch)
