from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from convert import old_runtime
from convert.toys import WIDTH, layer, net_bundle, rows
from glucast import GlucastError
from glucast.model import runtimes
from glucast.model.runtimes import tflite
from glucast.model.runtimes.keras import rebuild
from glucast_convert.conversion import convert
from glucast_convert.converter import converter
from glucast_convert.limits import Limits
from glucast_convert.tflite import flatbuffer
from glucast_convert.tflite.nets import NetFamily

_CAUSAL = layer("Conv1D", filters=16, kernel_size=2, dilation_rate=2, padding="causal", activation="relu")
# Between them, every layer that a model of the table uses.
NETS = {
    "recurrent": (
        layer("GRU", units=8, return_sequences=True, bidirectional=True),
        layer("SimpleRNN", units=8),
        layer("RepeatVector", n=3),
        layer("LSTM", units=20, return_sequences=True, bidirectional=True),
        layer("Dropout", rate=0.2),
        layer("Dense", units=4, activation="relu"),
    ),
    "convolutional": (
        layer("Residual", branch=[_CAUSAL, _CAUSAL], shortcut=[layer("Conv1D", filters=16, kernel_size=1)]),
        layer("Cropping1D", cropping=[3, 0]),
        layer("MaxPooling1D", pool_size=2),
        layer("Reshape", target_shape=[2, 2, 16]),
        layer("ConvLSTM1D", filters=8, kernel_size=3, padding="same"),
    ),
    "one step": (
        layer("Reshape", target_shape=[1, WIDTH]),
        layer("GRU", units=16, return_sequences=True, bidirectional=True),
        layer("LSTM", units=16, bidirectional=True),
    ),
    "large": (layer("LSTM", units=80),),
}
EVERY_LAYER = ["recurrent", "convolutional", "one step"]
# Root mean square, as a share of the outputs' spread.
LARGEST_ERROR = {"float32": 1e-4, "float16": 0.005, "dynamic": 0.08, "16x8": 0.08, "int8": 0.3}
_cached_build = cache(NetFamily.build)


@cache
def trained(name):
    return net_bundle(*NETS[name])


@cache
def converted(name, precision):
    return convert(trained(name), precision)


@pytest.fixture(autouse=True)
def build_once(monkeypatch):
    monkeypatch.setattr(NetFamily, "build", _cached_build)


@pytest.mark.parametrize("precision", NetFamily.precisions)
@pytest.mark.parametrize("name", EVERY_LAYER)
def test_every_layer_computes_as_keras_does_in_every_precision(name, precision):
    expected = np.array(rebuild(trained(name).artifacts[0])(rows()))
    running = runtimes.start(converted(name, precision).bundle)
    assert str(running.artifact) == f"tflite {precision}"
    errors = [running.predict(row) for row in rows()] - expected
    assert np.sqrt(np.mean(errors**2)) < LARGEST_ERROR[precision] * expected.std(axis=0).mean()


@pytest.mark.parametrize("name", EVERY_LAYER)
def test_every_precision_runs_in_tflite_runtime_too(name, tmp_path):
    for precision in NetFamily.precisions:
        converted(name, precision).bundle.save(tmp_path / precision)
    started = old_runtime.start(tmp_path / precision for precision in NetFamily.precisions)
    assert started == [f"tflite {precision}" for precision in NetFamily.precisions]


@pytest.mark.parametrize(("precision", "kind"), [("int8", schema.TensorType.INT8), ("16x8", schema.TensorType.INT16)])
@pytest.mark.parametrize("name", EVERY_LAYER)
def test_the_recurrent_arithmetic_is_in_integers(name, precision, kind):
    conversion = converted(name, precision)
    model = schema.ModelT.InitFromPackedBuf(conversion.bundle.artifacts[0].data, 0)
    arithmetic = {
        getattr(schema.BuiltinOperator, op) for op in ("FULLY_CONNECTED", "CONV_2D", "TANH", "LOGISTIC", "MUL")
    }
    kinds = {
        graph.tensors[operator.outputs[0]].type
        for graph in model.subgraphs
        for operator in graph.operators
        if model.operatorCodes[operator.opcodeIndex].builtinCode in arithmetic
    }
    assert kinds == {kind}
    # A first step has nothing to forget, and the converter may leave a split with an unused part in float.
    assert conversion.notes[0] in ("All arithmetic is in integers.", "These operators are left in float: 1 SPLIT.")


def test_operators_left_in_float_are_reported(monkeypatch):
    in_float = converted("recurrent", "float32").bundle.artifacts[0].data
    monkeypatch.setattr(converter, "call", lambda *_: in_float)
    note = NetFamily().build(trained("recurrent"), "int8", None).notes[0]
    assert "left in float" in note and "12 FULLY_CONNECTED" in note


@pytest.mark.parametrize("precision", ["dynamic", "int8"])
def test_a_recurrent_net_of_just_over_100_kb_shrinks_to_a_third(precision):
    full = len(converted("large", "float32").bundle.artifacts[0].data)
    small = len(converted("large", precision).bundle.artifacts[0].data)
    assert 100_000 < full < 115_000 and small <= full / 3


def test_auto_takes_the_smallest_that_passes():
    easy = convert(trained("large"))
    assert len(easy.bundle.artifacts[0].data) == min(attempt.size_bytes for attempt in easy.attempts)
    strict = convert(trained("large"), limits=Limits(move=2 * converted("large", "float16").attempts[0].verdict.move))
    assert strict.bundle.artifacts[0].precision == "float16"
    assert {attempt.precision for attempt in strict.attempts if attempt.failures} == {"dynamic", "int8", "16x8"}


def test_constants_lie_on_16_byte_boundaries_and_no_name_is_left():
    data = converted("recurrent", "16x8").bundle.artifacts[0].data
    model = schema.Model.GetRootAs(data)
    start = np.frombuffer(data, np.uint8).ctypes.data
    offsets = [model.Buffers(index).DataAsNumpy().ctypes.data - start for index in range(1, model.BuffersLength())]
    assert {offset % 16 for offset in offsets} == {0}
    assert b"lstm" not in data


@pytest.mark.parametrize(("target", "board"), [("pi-zero", "Pi Zero W"), ("edison", "Edison")])
def test_a_net_is_refused_for_a_board_without_tflite_with_advice(target, board):
    with pytest.raises(GlucastError, match=f"{board}, which has no TFLite runtime.*--model xgboost"):
        convert(trained("large"), target=target)


def test_int8_does_not_cut_off_a_fall_that_is_steeper_than_any_in_calibration():
    bundle = net_bundle()
    net = rebuild(bundle.artifacts[0])
    steeper = 1.3 * rows()[[np.argmin(np.array(net(rows())).min(axis=1))]]
    steeper = steeper.clip(rows().min(), rows().max())
    predict = runtimes.start(convert(bundle, "int8").bundle).predict
    assert predict(steeper[0]).min() == pytest.approx(np.min(net(steeper)), rel=0.02)


def test_for_32_bit_arm_the_gate_scores_the_kernels_that_run_there():
    bundle = convert(trained("recurrent"), "int8", "pi32").bundle
    artifact = bundle.artifacts[0]
    predict = tflite.load(artifact, xnnpack=False)
    assert np.array_equal(artifact.expected, [predict(row) for row in bundle.check_inputs])
    assert not np.array_equal(artifact.expected, converted("recurrent", "int8").bundle.artifacts[0].expected)
    assert runtimes.start(bundle).artifact is artifact  # and the workstation can still run it


def test_integers_need_calibration_windows():
    bundle = trained("large")
    with pytest.raises(GlucastError, match="no training windows"):
        convert(replace(bundle, attachments={"validation": bundle.attachments["validation"]}), "int8")


_KERAS_OWN_LOOP_IN_INT8 = """
import numpy as np, tensorflow as tf
from glucast.model.runtimes.keras import build
from glucast_convert.tflite.quantize import to_flatbuffer
net = build([{"layer": "Reshape", "target_shape": [4, 2]}, {"layer": "LSTM", "units": 4}], 8, batch_size=1)
graph = tf.function(net).get_concrete_function(tf.TensorSpec((1, 8)))
to_flatbuffer(graph, "int8", np.ones((2, 8), np.float32))
"""


def test_the_converters_crash_on_the_loop_of_keras_is_survived_and_avoided():
    with pytest.raises(GlucastError, match=r"the converter crashed \(segmentation fault\)"):
        converter.call(exec, _KERAS_OWN_LOOP_IN_INT8, {})
    assert convert(trained("large"), "int8").bundle.artifacts[0].details["operators"]["WHILE"] == 1


def test_the_default_dynamic_range_that_tflite_runtime_cannot_load_is_caught(tmp_path):
    import tensorflow as tf

    net = rebuild(net_bundle(layer("Flatten"), layer("Dense", units=64)).artifacts[0], batch_size=1)
    graph = tf.function(net, autograph=False).get_concrete_function(tf.TensorSpec((1, WIDTH)))
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph])
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    path = tmp_path / "default.tflite"
    path.write_bytes(converter.convert())
    loading = old_runtime.run("from tflite_runtime.interpreter import Interpreter; Interpreter(sys.argv[1])", path)
    assert "'FULLY_CONNECTED' version '12'" in loading.stderr
    with pytest.raises(GlucastError, match="FULLY_CONNECTED version 12"):
        flatbuffer.read_contents(path.read_bytes())
