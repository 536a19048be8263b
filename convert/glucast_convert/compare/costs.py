"""What a bundle costs to run."""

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

_ROUNDS, _CALLS_A_ROUND, _ROUND_S = 20, 100, 0.025


class Costs(NamedTuple):
    artifact_index: int  # of the one that runs here
    passed_over: tuple[str, ...]
    size_bytes: int  # of that artifact
    file_bytes: int
    load_ms: float  # of CPU, with the runtime's import and the check of its outputs
    memory_mb: float  # the process's peak


class Latency(NamedTuple):
    """CPU time for one row through the model."""

    median_us: float
    p99_us: float


def measure(path: Path) -> Costs:
    """For a fresh process, which has imported no more than a rig's would."""
    started_s = _cpu_s()
    bundle = load_bundle(path)
    running = runtimes.start(bundle)
    load_ms = 1000 * (_cpu_s() - started_s)
    which = bundle.artifacts.index(running.artifact), running.passed_over
    return Costs(*which, len(running.artifact.data), path.stat().st_size, load_ms, _peak_bytes() / 1e6)


def latencies(paths: Sequence[Path], rows: Sequence[Array]) -> list[Latency]:
    """The bundles take turns, so that a machine whose speed drifts favours none."""
    models = [(runtimes.start(load_bundle(path)).predict, cycle(own)) for path, own in zip(paths, rows)]
    rounds = [[_round_us(*model) for model in models] for _ in range(_ROUNDS)]
    return [Latency(*np.percentile(np.concatenate(times), [50, 99]).tolist()) for times in zip(*rounds)]


def _round_us(predict: runtimes.Predict, rows: Iterator[Array]) -> list[float]:
    predict(next(rows))  # the others have had the caches
    times_us, deadline = [], time.process_time() + _ROUND_S
    for row in islice(rows, _CALLS_A_ROUND):
        started = time.process_time()
        predict(row)
        ended = time.process_time()
        times_us.append(1e6 * (ended - started))
        if ended > deadline:
            break
    return times_us


def _cpu_s() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage starts from the parent's peak
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
