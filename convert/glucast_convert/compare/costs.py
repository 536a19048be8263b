"""What a bundle costs to run. Each is measured in a fresh process, which has imported no more than a rig's would."""

from __future__ import annotations

import re
import resource
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast import runtimes
from glucast.arrays import Array
from glucast.bundle import load_bundle

_CALLS, _PATIENCE_S = 2000, 0.5


class Costs(NamedTuple):
    artifact_index: int  # of the one that runs here
    passed_over: tuple[str, ...]
    size_bytes: int  # of that artifact
    file_bytes: int
    load_ms: float  # of CPU, with the runtime's import and the check of its outputs
    latency_us: float  # the median, for one row through the model
    latency_p99_us: float
    memory_mb: float  # the process's peak


def measure(path: Path, rows: Array) -> Costs:
    started_s = _cpu_s()
    bundle = load_bundle(path)
    running = runtimes.start(bundle)
    load_ms = 1000 * (_cpu_s() - started_s)
    times_us, deadline = [], time.monotonic() + _PATIENCE_S
    for call in range(_CALLS):
        row, started = rows[call % len(rows)], time.perf_counter()
        running.predict(row)
        times_us.append(1e6 * (time.perf_counter() - started))
        if call >= 100 and time.monotonic() > deadline:
            break
    memory_mb = _peak_bytes() / 1e6
    median_us, p99_us = np.percentile(times_us, [50, 99]).tolist()
    which = bundle.artifacts.index(running.artifact), running.passed_over
    return Costs(*which, len(running.artifact.data), path.stat().st_size, load_ms, median_us, p99_us, memory_mb)


def _cpu_s() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage starts from the parent's peak
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
