"""What the rig does with a bundle that it cannot run."""

import errno
import os
import sys
from dataclasses import replace

import numpy as np
import pytest

from builders import linear_bundle, readings
from convert.toys import OUTPUTS, WIDTH, forest_bundle
from glucast import Forecaster, GlucastError, Status
from glucast.model.bundle import Artifact
from glucast.model.runtimes import machine, probe, tflite
from glucast_convert.conversion import convert
from glucast_convert.targets import TARGETS
from glucast_convert.treelite.compiler import compile_library

_LIBRARY = f"""
int get_num_feature(void) {{ return {WIDTH}; }}
int get_num_target(void) {{ return {OUTPUTS}; }}
void predict(float *row, int margin, float *result) {{ BODY; }}
"""


@pytest.fixture(scope="module")
def compiled():
    return convert(forest_bundle(), "float32").bundle


def with_code(bundle, data):
    return replace(bundle, artifacts=(replace(bundle.artifacts[0], data=data), *bundle.artifacts[1:]))


def library(body):
    return compile_library({"main.c": _LIBRARY.replace("BODY", body)}, machine.this_machine())


def assert_falls_back(bundle, reason):
    forecaster = Forecaster(bundle)
    assert forecaster.runtime.startswith("trees float32; passed over compiled float32") and reason in forecaster.runtime
    forecasts = list(forecaster.run(readings(60)))
    assert forecasts[-1].values and forecasts == list(Forecaster(forest_bundle()).run(readings(60)))


def test_trees_for_another_board_fall_back_to_numpy_and_say_so():
    assert_falls_back(convert(forest_bundle(), "float32", "edison").bundle, "it is linux-x86 code, and this is")


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("*(volatile int *)0 = 1", "it crashes here (segmentation fault)"),
        ("__builtin_trap()", "it crashes here ("),
        ("result[0] = 5", "it computes wrongly here"),
        ('result[0] = __builtin_nanf("")', "it computes wrongly here"),
    ],
)
def test_native_code_that_crashes_or_miscalculates_falls_back(compiled, body, reason):
    assert_falls_back(with_code(compiled, library(body)), reason)


def test_native_code_that_hangs_falls_back(compiled, monkeypatch):
    monkeypatch.setattr(probe, "PATIENCE_S", 1)
    assert_falls_back(with_code(compiled, library("for (volatile int i = 1; i;)")), "it hangs here")


@pytest.mark.parametrize("kept", [0, 100, 3000])
def test_a_truncated_library_falls_back(compiled, kept):
    assert_falls_back(with_code(compiled, compiled.artifacts[0].data[:kept]), "")


def test_two_libraries_in_one_process_stay_apart(compiled):
    first = Forecaster(compiled)
    other = Forecaster(with_code(compiled, library("result[0] = 5")))
    assert (first.runtime, other.runtime[:5]) == ("compiled float32 for host", "trees")


def test_a_kernel_without_memfd_create_loads_each_library_from_a_file(compiled, monkeypatch):
    def refuse(name):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(os, "memfd_create", refuse, raising=False)
    test_two_libraries_in_one_process_stay_apart(compiled)


def net_of(data):
    bundle = linear_bundle()
    return replace(bundle, artifacts=(Artifact("tflite", data, np.zeros((3, OUTPUTS), np.float32), "int8"),))


def test_a_damaged_flatbuffer_is_one_clear_error():
    with pytest.raises(GlucastError, match=r"bundle cannot run here\. tflite int8: "):
        Forecaster(net_of(b"\x18\0\0\0TFL3" + bytes(range(100))))


@pytest.fixture
def only_tflite_runtime(tmp_path, monkeypatch):
    """Write a stand-in for that package, and hide ai-edge-litert."""
    for name in ("ai_edge_litert", "ai_edge_litert.interpreter"):
        monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / "tflite_runtime").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    yield (tmp_path / "tflite_runtime" / "interpreter.py").write_text
    for name in ("tflite_runtime", "tflite_runtime.interpreter"):
        sys.modules.pop(name, None)


def test_a_runtime_with_an_illegal_instruction_is_one_clear_error(only_tflite_runtime):
    only_tflite_runtime("import signal; signal.raise_signal(signal.SIGILL)")
    with pytest.raises(GlucastError, match=r"tflite int8: it crashes here \(illegal instruction\)"):
        Forecaster(net_of(b""))


def test_a_runtime_that_is_installed_but_broken_says_why(only_tflite_runtime):
    only_tflite_runtime("raise ImportError('numpy.core.multiarray failed to import')")
    with pytest.raises(GlucastError, match=r"tflite_runtime is installed.*multiarray.*numpy<2"):
        Forecaster(net_of(b""))


@pytest.mark.parametrize(("board", "advice"), [("linux-aarch64", r"\[tflite\]"), ("linux-armv6", "use trees")])
def test_a_missing_runtime_names_the_way_out(only_tflite_runtime, monkeypatch, board, advice):
    monkeypatch.setattr(tflite, "this_machine", lambda: board)
    with pytest.raises(GlucastError, match=advice):
        Forecaster(net_of(b""))


def test_a_runtime_that_fails_later_refuses_that_reading_and_goes_on(monkeypatch):
    faults = []

    def predict(row):
        if faults:
            raise faults.pop()
        return np.zeros(OUTPUTS, np.float32)

    monkeypatch.setattr(tflite, "load", lambda artifact: predict)
    forecaster = Forecaster(net_of(b""))
    *earlier, unlucky, next_one = readings(60)
    list(forecaster.run(earlier))
    faults.append(RuntimeError("Node number 3 failed to invoke"))
    assert forecaster.feed(unlucky).status is Status.MODEL_ERROR
    assert forecaster.feed(next_one).values


@pytest.mark.parametrize(
    ("kernel", "bits", "expected"),
    [("aarch64", 64, "aarch64"), ("aarch64", 32, "armv7"), ("armv6l", 32, "armv6"), ("i686", 32, "x86")],
)
def test_the_machine_is_pythons_and_not_the_kernels(monkeypatch, kernel, bits, expected):
    monkeypatch.setattr(machine.platform, "machine", lambda: kernel)
    monkeypatch.setattr(sys, "maxsize", 2 ** (bits - 1) - 1)
    assert machine.this_machine() == f"{sys.platform}-{expected}"


@pytest.mark.parametrize("kernel", ["armv6l", "armv7l", "aarch64"])
def test_a_soft_float_python_runs_the_pi_zeros_trees_on_any_board(monkeypatch, kernel):
    monkeypatch.setattr(machine.platform, "machine", lambda: kernel)
    monkeypatch.setattr(sys.implementation, "_multiarch", "arm-linux-gnueabi", raising=False)
    assert (machine.this_machine(), machine.this_target()) == ("linux-armel", "pi-zero")
    assert [name for name, target in TARGETS.items() if name != "host" and machine.runs_here(target.machine)] == [
        "pi-zero"
    ]


@pytest.mark.parametrize("target", TARGETS)
def test_the_target_that_a_board_is_told_to_convert_for_runs_on_it(monkeypatch, target):
    monkeypatch.setattr(machine, "this_machine", lambda: TARGETS[target].machine)
    assert TARGETS[machine.this_target()].machine == TARGETS[target].machine
