"""Nets become a TFLite flatbuffer."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, unpack
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.keras import rebuild
from glucast.model.runtimes.tflite import WITHOUT_TFLITE, load
from glucast_convert.child import converter
from glucast_convert.family import Built
from glucast_convert.targets import BoardTarget

RUNTIME = "tflite"
PRECISIONS: tuple[str, ...] = ("float32", "float16", "dynamic", "int8", "16x8")
KEEPS_ORIGINAL = False

_INTEGER = ("int8", "16x8")
_HEADROOM = 1.5


def check_target(target: BoardTarget) -> None:
    if target.machine in WITHOUT_TFLITE:
        raise GlucastError(
            f"a net cannot run on {target.description}, which has no TFLite runtime. Use the bundled model or one "
            "trained with --model glucast, which need only numpy, or train with --model xgboost and convert that"
        )


def build(bundle: Bundle, precision: str, target: BoardTarget) -> Built:
    from glucast_convert.tflite.flatbuffer import contents, stripped

    calibration = bundle.check_inputs[:0]
    if precision in _INTEGER:
        if "calibration" not in bundle.attachments:
            raise GlucastError("it holds no training windows to calibrate on: train it again")
        calibration = _with_headroom(unpack(bundle.attachments["calibration"])["inputs"])
    data = stripped(converter.call(_flatbuffer, bundle.artifacts[0], precision, calibration))
    held, notes = contents(data), []
    if precision in _INTEGER:
        left = ", ".join(f"{count} {name}" for name, count in held.float_operators.items())
        notes.append(f"These operators are left in float: {left}." if left else "All arithmetic is in integers.")
        between_steps = ", and so is the recurrent state between two steps" if "WHILE" in held.operators else ""
        notes.append(f"The row and the outputs are handed over as float32{between_steps}.")
    if precision == "dynamic":
        share = held.float_constant_bytes / (4 * held.constant_bytes - 3 * held.float_constant_bytes)
        notes.append(f"Activations are left in float, and so are {share:.0%} of the weights (biases, small layers).")
    return Built(data, held._asdict(), tuple(notes))


def _with_headroom(rows: Array) -> Array:
    """The rows, and each again further from the mean. An integer net cannot forecast a rise or a fall steeper than
    any that it gave during calibration, and a few hundred windows seldom hold the steepest."""
    return np.concatenate([rows, np.clip(_HEADROOM * rows, rows.min(), rows.max())])


def original_outputs(artifact: Artifact, rows: Array) -> Array:
    return rebuild(artifact).predict_on_batch(rows)


def converted_outputs(artifact: Artifact, rows: Array, target: BoardTarget) -> Array:
    """With the kernels that the board will use: on 32-bit ARM they are TFLite's own, which round integers otherwise."""
    predict = load(artifact, xnnpack=target.machine != "linux-armv7")
    return np.array([predict(row) for row in rows])


def _flatbuffer(original: Artifact, precision: str, calibration: Array) -> bytes:
    from glucast_convert.tflite.quantize import to_flatbuffer
    from glucast_convert.tflite.rolled import rolled_graph

    return to_flatbuffer(rolled_graph(rebuild(original, batch_size=1)), precision, calibration)
