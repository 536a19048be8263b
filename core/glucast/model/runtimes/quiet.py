"""Keeps the start-up lines of TensorFlow, Keras and the TFLite runtime off the terminal.

Native code writes them straight to descriptor 2, where Python's logging cannot reach them. So while a library starts,
that descriptor leads to a small filter process, which drops the known lines and passes on all others. The filter is a
process because it must outlive ours: a library that aborts says why in its last line.
"""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_STDERR = 2
_DRAIN_S = 10  # the filter ends at once, unless a process that started in the block still holds its input open

# Each is matched at the start of a line.
_START_UP_LINES = (
    r"WARNING: All log messages before absl::InitializeLog",
    r"I\d{4} [\d:.]+ ",  # a notice in absl's format, as about oneDNN or the processor's instructions
    r"[\d-]{10} [\d:.]+: I ",  # the same, in TensorFlow's older format
    r"To enable the following instructions",
    r".*failed call to cuInit",  # there is no GPU; the next three lines say where that was found
    r"=== Source Location Trace",
    r"\S*/cuda_status\.cc:\d+$",
    r"\s*$",
    r".*Unable to register cu(FFT|DNN|BLAS) factory",
    r".*computation placer already registered",
    r".*TF-TRT Warning: Could not find TensorRT",
    r"INFO: Created TensorFlow Lite XNNPACK delegate",
    r"INFO: Initialized TensorFlow Lite runtime",
)
_FILTER = """
import os, re, sys
is_noise = re.compile(sys.argv[1].encode()).match
for line in sys.stdin.buffer:
    if not is_noise(line):
        os.write(2, line)
"""


@contextmanager
def quiet_start() -> Iterator[None]:
    """Hide the libraries' start-up lines while the block runs. All else on standard error is shown, a line at a time.

    Put both the import and the first use in the block: TensorFlow looks for a GPU at its first operation or at
    `tensorflow.config.list_physical_devices()`, and TFLite announces XNNPACK at its first `allocate_tensors()`. Leave
    progress bars outside it. Nothing is hidden with `TF_CPP_MIN_LOG_LEVEL=0`, or where the filter cannot start.
    """
    with ExitStack() as stack:
        if os.environ.get("TF_CPP_MIN_LOG_LEVEL") != "0":
            with suppress(OSError):
                stack.enter_context(_filtered_stderr())
        yield


@contextmanager
def _filtered_stderr() -> Iterator[None]:
    with os.fdopen(os.dup(_STDERR), "wb") as terminal:
        command = [sys.executable, "-I", "-S", "-c", _FILTER, "|".join(_START_UP_LINES)]
        # In a session of its own, so that Ctrl-C reaches only us.
        line_filter = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        assert line_filter.stdin
        with line_filter.stdin as pipe:
            os.dup2(pipe.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(terminal.fileno(), _STDERR)
            with suppress(subprocess.TimeoutExpired):
                line_filter.wait(_DRAIN_S)
