"""A net as a TFLite flatbuffer, in ai-edge-litert or the older tflite-runtime."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError, missing_extra
from glucast.model.bundle import Artifact
from glucast.model.runtimes.machine import SOFT_FLOAT, this_machine
from glucast.model.runtimes.protocol import Predict
from glucast.model.runtimes.quiet import quiet_start

WITHOUT_TFLITE = ("linux-armv6", SOFT_FLOAT, "linux-x86")  # neither package is published for these

# The packages that have an interpreter, best first, each with what to add to the message if it does not load.
_ADVICE_BY_PACKAGE = {
    "ai_edge_litert": "",
    "tflite_runtime": ": it needs numpy<2",
}


@quiet_start()
def load(artifact: Artifact, xnnpack: bool = True) -> Predict:
    """Load the flatbuffer into an interpreter with one thread, and give the function that runs it.

    Args:
        artifact: A "tflite" artifact. Its details may give the flatbuffer's `input_units` and `output_units`.
        xnnpack: Whether the interpreter may use XNNPACK's kernels. If not, it uses only its built-in ones.

    Raises:
        GlucastError: No TFLite package is installed and loads.
    """
    module = _import_interpreter()
    kernels = module.OpResolverType.AUTO if xnnpack else module.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = module.Interpreter(model_content=artifact.data, num_threads=1, experimental_op_resolver_type=kernels)
    interpreter.allocate_tensors()
    input_index = interpreter.get_input_details()[0]["index"]
    output_index = interpreter.get_output_details()[0]["index"]
    input_units = np.array(artifact.details.get("input_units", 1), np.float32)
    output_units = np.array(artifact.details.get("output_units", 1), np.float32)

    def predict(row: Array) -> Array:
        interpreter.set_tensor(input_index, row[np.newaxis] / input_units)
        interpreter.invoke()
        return interpreter.get_tensor(output_index)[0] * output_units

    return predict


def _import_interpreter() -> Any:
    broken = []
    for package, advice in _ADVICE_BY_PACKAGE.items():
        try:
            return importlib.import_module(f"{package}.interpreter")  # noqa: TID251
        except ImportError as error:
            is_absent = isinstance(error, ModuleNotFoundError) and (error.name or "").startswith(package)
            if not is_absent:
                broken.append(f"{package} is installed and does not load ({error}){advice}")
    if broken:
        raise GlucastError("; ".join(broken))
    if this_machine() in WITHOUT_TFLITE:
        raise GlucastError(f"there is no TFLite runtime for {this_machine()}: use trees or the bundled model")
    raise missing_extra("a TFLite runtime", "tflite")
