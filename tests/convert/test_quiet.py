"""The libraries' start-up lines stay off the terminal. They come from native code, so these run real processes."""

import os
import re
import signal
import subprocess
import sys

import pytest

from builders import readings
from convert.toys import net_bundle
from glucast import Trace
from glucast.formats.trace_writers import write_events

NOISE = """\
WARNING: All log messages before absl::InitializeLog() is called are written to STDERR
I0000 00:00:1700000000.177620    6518 port.cc:153] oneDNN custom operations are on.
2025-01-01 10:00:00.123456: I tensorflow/core/platform/cpu_feature_guard.cc:210] This TensorFlow binary is optimized
E0000 00:00:1700000000.715488    6518 cuda_dnn.cc:8310] Unable to register cuDNN factory: Attempting to register
INFO: Created TensorFlow Lite XNNPACK delegate for CPU.
"""
CAUSE = "F0000 00:00:1700000000.1 6518 cpu_feature_guard.cc:38] compiled to use AVX, which this machine lacks\n"


def python(*words, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "TF_CPP_MIN_LOG_LEVEL"}
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, env={**inherited, **environment}, capture_output=True, text=True, timeout=600)


def start_quietly(*statements, before="pass", **environment):
    lines = [
        "import os, signal, sys",
        "from glucast.model.runtimes.quiet import quiet_start",
        before,
        f"with quiet_start(): {'; '.join(statements)}",
        "os.write(2, b'INFO: Initialized TensorFlow Lite runtime')",
    ]
    return python("-c", "\n".join(lines), **environment)


def write(text):
    return f"os.write(2, {text.encode()!r})"


def test_only_start_up_lines_are_hidden_and_only_within_the_block():
    done = start_quietly(write(NOISE), write("a warning\n"), write(NOISE))
    assert done.stderr == "a warning\nINFO: Initialized TensorFlow Lite runtime"


@pytest.mark.parametrize(("failure", "code"), [("1 / 0", 1), ("signal.raise_signal(signal.SIGKILL)", -signal.SIGKILL)])
def test_a_failure_shows_its_cause_even_if_the_process_dies(failure, code):
    done = start_quietly(write(NOISE + CAUSE), failure)
    assert done.returncode == code
    assert done.stderr.startswith(CAUSE)


def test_nothing_is_hidden_on_request_or_where_the_filter_cannot_start():
    assert start_quietly(write(NOISE), TF_CPP_MIN_LOG_LEVEL="0").stderr.startswith(NOISE)
    assert start_quietly(write(NOISE), before="sys.executable = '/absent'").stderr.startswith(NOISE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds a Keras bundle and a trace."""
    folder = tmp_path_factory.mktemp("quiet")
    net_bundle().save(folder / "keras")
    with (folder / "trace.csv").open("w", newline="") as file:
        write_events(Trace(tuple(readings(6 * 60))), file)
    return folder


def glucast(*words):
    """Run a command with TensorFlow's own default for logging, and give the lines of its standard error."""
    done = python("-m", "glucast_cli", *words, TF_CPP_MIN_LOG_LEVEL="1")
    assert done.returncode == 0, done.stderr
    return done.stderr.splitlines()


def test_the_commands_show_no_start_up_line(folder):
    keras = folder / "keras"
    tflite = folder / "tflite"
    trace = folder / "trace.csv"
    assert glucast("convert", keras, "--precision", "float32", "-o", tflite) == []
    assert glucast("compare", keras, tflite, "--trace", trace, "--whole") == [
        "Warning: The span is too short for a confidence interval at every horizon."
    ]
    for bundle in (keras, tflite):
        summary, *status_counts = glucast("forecast", trace, "--model", bundle)
        assert summary.startswith("73 readings")
        assert all(re.match(r" +\d+  [a-z_]+: ", line) for line in status_counts), status_counts
