"""C to a shared library for any board, with the compiler in the ziglang wheel."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from glucast.errors import GlucastError, require
from glucast_convert.targets import PROCESSORS

_FLAGS = (
    "-Os",  # five times as long to compile as -O0, for code that is twice as fast and half the size
    *("-fPIC", "-g0", "-w", "-fno-sanitize=all", "-fno-stack-protector"),
    *("-fno-unwind-tables", "-fno-asynchronous-unwind-tables"),
    *("-Xclang", "-cl-single-precision-constant"),  # TL2cgen writes its leaves as doubles
)


def compile_library(sources: Mapping[str, str], machine: str) -> bytes:
    """From the text of each file by its name."""
    require("ziglang", "convert")
    target, linking = [], ["-shared", "-s"]
    if machine in PROCESSORS:
        system, processor = PROCESSORS[machine]
        target = ["-target", system, f"-mcpu={processor}"]
        # Trees call nothing, so the library depends on no C library, however old the board's is.
        linking += ["-nostdlib", "-Wl,-z,defs", "-Wl,-Bsymbolic"]
    with tempfile.TemporaryDirectory(prefix="glucast-") as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text)
        units = [name for name in sources if name.endswith(".c")]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda unit: _zig(folder, *target, *_FLAGS, "-c", unit, "-o", f"{unit}.o"), units))
        _zig(folder, *target, *linking, *(f"{unit}.o" for unit in units), "-o", "trees.so")
        return Path(folder, "trees.so").read_bytes()


def _zig(folder: str, *arguments: str) -> None:
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), folder)  # keep no copy of a person's model
    command = [sys.executable, "-m", "ziglang", "cc", *arguments]
    done = subprocess.run(command, cwd=folder, env={**os.environ, **caches}, capture_output=True, text=True)
    if done.returncode:
        raise GlucastError(f"the C compiler failed: {done.stderr.strip()[:300] or f'exit code {done.returncode}'}")
