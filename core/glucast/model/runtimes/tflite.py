"""A net as a TFLite flatbuffer, in ai-edge-litert or the older tflite-runtime."""

from __future__ import annotations

import importlib
from typing import Any

from glucast.arrays import Array
from glucast.errors import GlucastError, missing_extra
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict
from glucast.model.runtimes.machine import this_machine

WITHOUT_TFLITE = ("linux-armv6", "linux-x86")


def load(artifact: Artifact, xnnpack: bool = True) -> Predict:
    module = _interpreter_module()
    kernels = module.OpResolverType.AUTO if xnnpack else module.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = module.Interpreter(model_content=artifact.data, num_threads=1, experimental_op_resolver_type=kernels)
    interpreter.allocate_tensors()
    source, result = interpreter.get_input_details()[0]["index"], interpreter.get_output_details()[0]["index"]

    def predict(row: Array) -> Array:
        interpreter.set_tensor(source, row[None])
        interpreter.invoke()
        return interpreter.get_tensor(result)[0]

    return predict


def _interpreter_module() -> Any:
    broken = []
    for package, advice in (("ai_edge_litert", ""), ("tflite_runtime", ": it needs numpy<2")):
        try:
            return importlib.import_module(f"{package}.interpreter")
        except ImportError as error:
            if not (isinstance(error, ModuleNotFoundError) and (error.name or "").startswith(package)):
                broken.append(f"{package} is installed and does not load ({error}){advice}")
    if broken:
        raise GlucastError("; ".join(broken))
    if this_machine() in WITHOUT_TFLITE:
        raise GlucastError(f"there is no TFLite runtime for {this_machine()}: use trees or the bundled model")
    raise missing_extra("a TFLite runtime", "tflite")
