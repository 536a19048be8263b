"""Measures what a bundle costs to run on this computer. Times are CPU time, which other programs hardly disturb."""

from __future__ import annotations

import re
import resource
import sys
import time
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model import runtimes
from glucast.model.bundle import load_bundle

_ROUNDS = 20
_MOST_CALLS_A_ROUND = 100
_LONGEST_ROUND_S = 0.025  # so that a slow model does not hold up the comparison


class Costs(NamedTuple):
    """What it takes to load a bundle.

    Attributes:
        artifact_index: The position in the bundle of the artifact that runs here.
        passed_over: Why each better artifact cannot run here.
        size_bytes: The size of the artifact that runs.
        file_bytes: The size of the whole bundle.
        load_ms: The CPU time of loading, with the import of the runtime and the check of its outputs.
        memory_mb: The peak memory of the process.
    """

    artifact_index: int
    passed_over: tuple[str, ...]
    size_bytes: int
    file_bytes: int
    load_ms: float
    memory_mb: float


class Latency(NamedTuple):
    """The CPU time of one row through a model, in microseconds: its median and its 99th percentile."""

    median_us: float
    p99_us: float


def measure_loading(path: Path) -> Costs:
    """Load a bundle and start its runtime. Call this first in a fresh process, which has imported no runtime yet."""
    started_s = _cpu_s()
    bundle = load_bundle(path)
    running = runtimes.start(bundle)
    load_ms = 1000 * (_cpu_s() - started_s)
    return Costs(
        artifact_index=bundle.artifacts.index(running.artifact),
        passed_over=running.passed_over,
        size_bytes=len(running.artifact.data),
        file_bytes=path.stat().st_size,
        load_ms=load_ms,
        memory_mb=_peak_memory_bytes() / 1e6,
    )


def measure_latencies(paths: Sequence[Path], rows: Sequence[Array]) -> list[Latency]:
    """Time each bundle on its own scaled rows `(rows, inputs)`.

    The bundles take turns in short rounds, so that a computer whose speed drifts favours none.
    """
    models = [runtimes.start(load_bundle(path)).predict for path in paths]
    endless_rows = [cycle(own_rows) for own_rows in rows]
    times_us: list[list[float]] = [[] for _ in paths]
    for _ in range(_ROUNDS):
        for predict, own_rows, own_times_us in zip(models, endless_rows, times_us):
            own_times_us.extend(_time_one_round(predict, own_rows))

    latencies = []
    for own_times_us in times_us:
        median_us, p99_us = np.percentile(own_times_us, [50, 99]).tolist()
        latencies.append(Latency(median_us, p99_us))
    return latencies


def _time_one_round(predict: runtimes.Predict, rows: Iterator[Array]) -> list[float]:
    predict(next(rows))  # not timed, since the other models have had the processor's caches
    times_us = []
    deadline_s = time.process_time() + _LONGEST_ROUND_S
    for row in islice(rows, _MOST_CALLS_A_ROUND):
        started_s = time.process_time()
        predict(row)
        ended_s = time.process_time()
        times_us.append(1e6 * (ended_s - started_s))
        if ended_s > deadline_s:
            break
    return times_us


def _cpu_s() -> float:
    """Children count, since native code is first tried in one."""
    usages = [resource.getrusage(resource.RUSAGE_SELF), resource.getrusage(resource.RUSAGE_CHILDREN)]
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _peak_memory_bytes() -> int:
    if sys.platform == "linux":  # where getrusage starts from the parent's peak
        [peak_kib] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
        return 1024 * int(peak_kib)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
