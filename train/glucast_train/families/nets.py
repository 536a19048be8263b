"""The papers' nets, in Keras on TensorFlow.

With e for the error of a forecast change, and s for the root mean square change at its horizon, both in mg/dL:

    mse      (e / s)^2
    mae      |e| / s
    epsilon  max(|e| - 5, 0) / s

The loss is the mean of one of these over a batch's rows and horizons, where an unknown target gives e = 0. Dividing by
s makes the horizons count alike. A net keeps the weights of its best epoch on validation data.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any, Callable

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact
from glucast.model.runtimes.keras import build, packed_weights, rebuild
from glucast.model.runtimes.quiet import quiet_start
from glucast_train.architectures import Layers, NetShape
from glucast_train.families.protocol import Fitted, Task
from glucast_train.progress import progress
from glucast_train.validation import relative_error

with quiet_start():
    import keras
    import tensorflow as tf

    _HAS_GPU = bool(tf.config.list_physical_devices("GPU"))

_OUTPUT_SCALE_MG_DL = 32.0  # keeps the outputs near 1
_EPSILON_MG_DL = 5  # Midroni et al. (2018)
_FINE_TUNING_RATE = 0.3  # as a fraction of the learning rate
_LARGEST_GRADIENT_NORM = 1.0
_EARLY_STOPPING_ROWS = 3000  # of validation data; ten days of one person
_CHUNK_ROWS = 3000  # bounds the memory of a pass
_ONE_AT_A_TIME = threading.Lock()  # Keras's seeds are global, and a Dask worker may run several fits

LOSSES: dict[str, Callable[[Any, Any], Any]] = {
    "mse": lambda error, spread: tf.square(error / spread),
    "mae": lambda error, spread: tf.abs(error) / spread,
    "epsilon": lambda error, spread: tf.nn.relu(tf.abs(error) - _EPSILON_MG_DL) / spread,
}


def fit(task: Task) -> Fitted:
    """Train a net from random weights, or when personalising from the original's."""
    device = "GPU" if task.use_gpu(_HAS_GPU, "TensorFlow") else "CPU"
    layers = task.start.details["layers"] if task.start else _new_layers(task)
    input_count = len(task.data.names)
    with _ONE_AT_A_TIME, tf.device(f"/{device}:0"):
        keras.backend.clear_session(free_memory=False)
        keras.utils.set_random_seed(task.options.seed)
        # Unrolled cells are faster on a CPU, while a GPU has kernels for whole sequences.
        net = build(layers, input_count, unroll=device == "CPU")
        if task.start:
            net.set_weights(rebuild(task.start).get_weights())
        epochs = _train(net, task)
    return Fitted(
        data=packed_weights(net),
        details={"inputs": input_count, "layers": layers},
        found={"device": device.lower(), "parameters": net.count_params(), **epochs},
        output_scale=_OUTPUT_SCALE_MG_DL,
    )


def predict(artifact: Artifact, inputs: Array) -> Array:
    """Run a stored net on many rows at once."""
    with _ONE_AT_A_TIME:
        return _run(rebuild(artifact, unroll=True), inputs)


def _run(net: Any, inputs: Array) -> Array:
    starts = range(0, len(inputs), _CHUNK_ROWS)
    return np.concatenate([net(inputs[start : start + _CHUNK_ROWS]).numpy() for start in starts])


def _new_layers(task: Task) -> Layers:
    assert task.architecture
    data = task.data
    steps = data.recipe["steps"] if data.scaling.projection is None else 1  # components have no order in time
    shape = NetShape(
        steps=steps, channels=len(data.names) // steps, outputs=len(data.output_min), width=task.settings["width"]
    )
    return task.architecture(shape)


def _train(net: Any, task: Task) -> dict[str, int]:
    """Leave the net with the weights of its best epoch, and tell which that was and how many there were."""
    settings = task.settings
    training = task.data.training
    validation = task.data.validation.thin(_EARLY_STOPPING_ROWS)
    batch_size = min(settings["batch_size"], len(training.times))
    batches = _endless_batches(len(training.times), batch_size, task.options.seed)
    steps_an_epoch = settings["epoch_steps"] or len(training.times) // batch_size
    train_step = _trace_train_step(net, task, batch_size)

    best_error = np.inf
    best_epoch = 0
    best_weights = None
    with progress("epochs", settings["epochs"], task.options.progress) as advance:
        for epoch in range(1, settings["epochs"] + 1):
            for _ in range(steps_an_epoch):
                rows = next(batches)
                train_step(tf.constant(training.inputs[rows]), tf.constant(training.changes[rows]))
            error = relative_error(_run(net, validation.inputs) * _OUTPUT_SCALE_MG_DL, validation.changes)
            if error < best_error:
                best_error = error
                best_epoch = epoch
                best_weights = net.get_weights()
            advance(f"validation {best_error:.3f} of persistence")
            is_out_of_patience = 0 < settings["patience"] <= epoch - best_epoch
            if is_out_of_patience or not np.isfinite(error):
                break
    if best_weights is None:
        raise GlucastError(f"{task.options.model} diverged in its first epoch: lower its learning_rate")
    net.set_weights(best_weights)
    return {"epochs": epoch, "best_epoch": best_epoch}


def _endless_batches(row_count: int, batch_size: int, seed: int) -> Iterator[Array]:
    """Give the rows of whole batches, shuffled anew for each pass."""
    rng = np.random.default_rng(seed)
    used_rows = row_count - row_count % batch_size
    while True:
        yield from rng.permutation(row_count)[:used_rows].reshape(-1, batch_size)


def _trace_train_step(net: Any, task: Task, batch_size: int) -> Callable[[Array, Array], None]:
    """Compile one step. Keras's own `fit` traces three functions, which takes longer than a small net trains."""
    learning_rate = task.settings["learning_rate"] * (_FINE_TUNING_RATE if task.start else 1)
    optimizer_class = type(keras.optimizers.get(task.settings["optimizer"]))
    optimizer = optimizer_class(learning_rate, global_clipnorm=_LARGEST_GRADIENT_NORM)
    optimizer.build(net.trainable_variables)
    loss = LOSSES[task.settings["loss"]]
    spread_mg_dl = _rms_by_horizon(task.data.training.changes)

    def train_step(inputs: Any, changes: Any) -> None:
        is_known = tf.math.is_finite(changes)
        with tf.GradientTape() as tape:
            error = tf.where(is_known, net(inputs, training=True) * _OUTPUT_SCALE_MG_DL - changes, 0.0)
            mean_loss = tf.reduce_mean(loss(error, spread_mg_dl))
        optimizer.apply(tape.gradient(mean_loss, net.trainable_variables), net.trainable_variables)

    inputs_spec = tf.TensorSpec((batch_size, net.input_shape[1]))
    changes_spec = tf.TensorSpec((batch_size, len(spread_mg_dl)))
    return tf.function(train_step, autograph=False).get_concrete_function(inputs_spec, changes_spec)


def _rms_by_horizon(changes: Array) -> Array:
    counts = np.maximum(np.isfinite(changes).sum(axis=0), 1)
    rms = np.sqrt(np.nansum(changes**2, axis=0) / counts)
    return np.maximum(rms, 1).astype(np.float32)
