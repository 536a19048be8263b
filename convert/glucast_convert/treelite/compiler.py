"""Compiles C into a shared library for any board, with the cross-compiler in the ziglang wheel."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from glucast.errors import GlucastError, require
from glucast_convert.targets import PROCESSORS

_COMPILE_FLAGS = [
    "-Os",  # five times as long to compile as -O0, for code that is twice as fast and half the size
    "-fPIC",
    "-g0",
    "-w",
    "-fno-sanitize=all",
    "-fno-stack-protector",
    "-fno-unwind-tables",
    "-fno-asynchronous-unwind-tables",
    "-Xclang",
    "-cl-single-precision-constant",  # TL2cgen writes its leaves as doubles
]
_LINK_FLAGS = ["-shared", "-s"]
# Trees call nothing, so the library depends on no C library, however old the board's is.
_STANDALONE_LINK_FLAGS = ["-nostdlib", "-Wl,-z,defs", "-Wl,-Bsymbolic"]
_LIBRARY = "trees.so"
_LONGEST_MESSAGE = 300  # characters of the compiler's complaint


def compile_library(sources: Mapping[str, str], machine: str) -> bytes:
    """Compile and link C sources, and return the shared library.

    Args:
        sources: The text of each source file and header, by its name.
        machine: One of `PROCESSORS`. Any other, such as a Mac, is taken to be this computer.

    Raises:
        GlucastError: The compiler is not installed, or has failed.
    """
    require("ziglang", "convert")
    target_flags = []
    link_flags = list(_LINK_FLAGS)
    if machine in PROCESSORS:
        processor = PROCESSORS[machine]
        target_flags = ["-target", processor.system, f"-mcpu={processor.cpu}"]
        link_flags += _STANDALONE_LINK_FLAGS

    objects = {name: f"{name}.o" for name in sources if name.endswith(".c")}
    compile_flags = target_flags + _COMPILE_FLAGS
    compilations = [[*compile_flags, "-c", source, "-o", output] for source, output in objects.items()]
    with tempfile.TemporaryDirectory(prefix="glucast-") as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text)
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            list(threads.map(partial(_run_compiler, folder), compilations))
        _run_compiler(folder, [*target_flags, *link_flags, *objects.values(), "-o", _LIBRARY])
        return Path(folder, _LIBRARY).read_bytes()


def _run_compiler(folder: str, arguments: Sequence[str]) -> None:
    # The caches go in the temporary folder, so that no copy of a person's model is left behind.
    environment = {**os.environ, "ZIG_GLOBAL_CACHE_DIR": folder, "ZIG_LOCAL_CACHE_DIR": folder}
    command = [sys.executable, "-m", "ziglang", "cc", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        complaint = done.stderr.strip()[:_LONGEST_MESSAGE] or f"exit code {done.returncode}"
        raise GlucastError(f"the C compiler failed: {complaint}")
