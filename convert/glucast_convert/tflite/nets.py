"""The family of Keras nets, which become a TFLite flatbuffer."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glucast.arrays import Array, unpack
from glucast.errors import GlucastError
from glucast.model.adaptation import is_calibrated
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.keras import rebuild
from glucast.model.runtimes.tflite import WITHOUT_TFLITE, load
from glucast_convert.converter import converter
from glucast_convert.family import BuiltModel, ConvertibleFamily
from glucast_convert.probes import steep_falls
from glucast_convert.targets import BoardTarget

if TYPE_CHECKING:
    from glucast_convert.tflite.flatbuffer import FlatbufferContents

INTEGER_PRECISIONS = ("dynamic", "int8", "16x8")  # their weights have 8 bits
CALIBRATED_PRECISIONS = ("int8", "16x8")  # their activations are integers, whose ranges come from sample rows
_HEADROOM = 1.5  # how much further from the mean the second copy of each calibration row lies
_FLOAT32_BYTES = 4


class NetFamily(ConvertibleFamily):
    """Converts Keras nets to TFLite.

    `float16` and `dynamic` shrink only the weights, to 16-bit floats and to 8-bit integers. `int8` and `16x8` have
    8-bit weights, and activations of 8 and of 16 bits.

    The row, the outputs and a recurrent state between two steps are always handed over as float32. In `int8` the cell
    still rounds its state at every step, so those errors add up along the window.
    """

    runtime = "tflite"
    precisions = ("float32", "float16", "dynamic", "int8", "16x8")
    keeps_original = False

    def check_target(self, target: BoardTarget) -> None:
        """Refuse a board for which no TFLite runtime is published."""
        if target.machine in WITHOUT_TFLITE:
            raise GlucastError(
                f"a net cannot run on {target.description}, which has no TFLite runtime. Use the bundled model or one "
                "trained with --model glucast, which need only numpy, or train with --model xgboost and convert that"
            )

    def build(self, bundle: Bundle, precision: str, target: BoardTarget) -> BuiltModel:
        """Make a flatbuffer, which is the same for every board, and say what in it is left in float."""
        calibration = _calibration_rows(bundle) if precision in CALIBRATED_PRECISIONS else None
        return finish_flatbuffer(converter.call(_convert_net, bundle.artifacts[0], precision, calibration), precision)

    def run_original(self, artifact: Artifact, rows: Array) -> Array:
        """Run the net in Keras."""
        return rebuild(artifact).predict_on_batch(rows)

    def run_converted(self, artifact: Artifact, rows: Array, target: BoardTarget) -> Array:
        """Run it with the board's kernels. On 32-bit ARM they are TFLite's own, which round unlike XNNPACK's."""
        predict = load(artifact, xnnpack=target.machine != "linux-armv7")
        return np.array([predict(row) for row in rows])


def finish_flatbuffer(data: bytes, precision: str) -> BuiltModel:
    """Strip what TensorFlow's converter made, and describe it."""
    from glucast_convert.tflite.flatbuffer import read_contents, strip  # trees convert without a TFLite runtime

    stripped = strip(data)
    contents = read_contents(stripped)
    return BuiltModel(stripped, details=contents._asdict(), notes=_notes_on_floats(precision, contents))


def training_rows(bundle: Bundle) -> Array:
    """Give the scaled rows `(rows, inputs)` that the bundle holds to quantize by, or raise a GlucastError."""
    if "calibration" not in bundle.attachments:
        raise GlucastError("it holds no training windows to calibrate on: train it again")
    return unpack(bundle.attachments["calibration"])["inputs"]


def _calibration_rows(bundle: Bundle) -> Array:
    """Give the training rows that the bundle holds, and each of them again further from the mean.

    An integer net cannot forecast a rise or a fall steeper than any that it gave during calibration, and a few hundred
    rows seldom hold the steepest. A model that warns of lows also gets the steep falls that the gate will try.
    """
    rows = training_rows(bundle)
    exaggerated = np.clip(_HEADROOM * rows, rows.min(), rows.max())
    falls = [steep_falls(bundle).inputs] if is_calibrated(bundle.adaptation) else []
    return np.concatenate([rows, exaggerated, *falls])


def _convert_net(original: Artifact, precision: str, calibration: Array | None) -> bytes:
    # These import TensorFlow, so only in the converter's process.
    from glucast_convert.tflite.quantize import to_flatbuffer
    from glucast_convert.tflite.rolled import to_rolled_graph

    graph = to_rolled_graph(rebuild(original, batch_size=1))
    return to_flatbuffer(graph, precision, calibration)


def _notes_on_floats(precision: str, contents: FlatbufferContents) -> tuple[str, ...]:
    if precision in CALIBRATED_PRECISIONS:
        in_float = ", ".join(f"{count} {name}" for name, count in contents.float_operators.items())
        arithmetic = f"These operators are left in float: {in_float}." if in_float else "All arithmetic is in integers."
        loops = ", and so is the recurrent state between two steps" if "WHILE" in contents.operators else ""
        return (arithmetic, f"The row and the outputs are handed over as float32{loops}.")
    if precision == "dynamic":
        float_weights = contents.float_constant_bytes / _FLOAT32_BYTES
        integer_weights = contents.constant_bytes - contents.float_constant_bytes  # of one byte each
        share = float_weights / (float_weights + integer_weights)
        return (f"Activations are left in float, and so are {share:.0%} of the weights (biases, small layers).",)
    return ()
