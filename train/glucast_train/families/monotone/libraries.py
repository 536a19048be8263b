"""The two libraries that can take the gradients: autograd on the plain install, and TensorFlow, which can use a GPU."""

from __future__ import annotations

import ctypes
from contextlib import nullcontext
from importlib.util import find_spec
from types import ModuleType
from typing import Any, Callable, NamedTuple

import autograd
import autograd.numpy
import numpy as np

from glucast.arrays import Array
from glucast.model.runtimes.monotone import Weights
from glucast.model.runtimes.quiet import quiet_start

Step = Callable[..., Any]


class Library(NamedTuple):
    """One way to run a step of training.

    Attributes:
        name: Its name in the setting `library`.
        device: "cpu" or "gpu".
        xp: Its own version of numpy.
        gradients: Takes a scalar function of the weights and the weights, and gives the gradient of each.
        compile: Makes a function of arrays ready to be called many times.
    """

    name: str
    device: str
    xp: ModuleType
    gradients: Callable[[Callable[[Weights], Array], Weights], Weights]
    compile: Callable[[Step], Step]


def choose_library(name: str, device: str) -> Library:
    """Give the library for the setting `library` and one of `DEVICES`. With no GPU, it uses the CPU.

    Raises:
        ModuleNotFoundError: TensorFlow was asked for by name, and is not installed.
    """
    if name == "tensorflow":
        return _tensorflow(device)
    # TensorFlow takes seconds to import, so it is asked about a GPU only where there may be one.
    may_have_gpu = device == "gpu" or (device == "auto" and _has_cuda_driver())
    if name == "auto" and may_have_gpu and find_spec("tensorflow"):
        library = _tensorflow(device)
        if library.device == "gpu":
            return library
    return _autograd()


def _has_cuda_driver() -> bool:
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def _autograd() -> Library:
    def gradients(function: Callable[[Weights], Array], weights: Weights) -> Weights:
        # The derivative of tanh divides by cosh squared. Far from 0 that overflows, and rightly gives 0.
        with np.errstate(over="ignore"):
            return autograd.grad(function)(weights)

    return Library("autograd", "cpu", autograd.numpy, gradients, compile=lambda step: step)


def _tensorflow(wanted_device: str) -> Library:
    with quiet_start():
        import tensorflow as tf

        has_gpu = bool(tf.config.list_physical_devices("GPU"))
    device = "gpu" if has_gpu and wanted_device != "cpu" else "cpu"

    def gradients(function: Callable[[Weights], Array], weights: Weights) -> Weights:
        with tf.GradientTape() as tape:
            tape.watch(weights)
            value = function(weights)
        return tape.gradient(value, weights)

    def compile_step(step: Step) -> Step:
        def on_device(*arguments: Any) -> Any:
            with tf.device(f"/{device.upper()}:0"):
                return step(*arguments)

        compiled = tf.function(on_device, autograph=False, jit_compile=True)

        def run(*arguments: Any) -> Any:
            is_first_call = not compiled.experimental_get_tracing_count()
            with quiet_start() if is_first_call else nullcontext():  # the compiler announces itself
                return compiled(*arguments)

        return run

    return Library("tensorflow", device, tf.experimental.numpy, gradients, compile_step)
