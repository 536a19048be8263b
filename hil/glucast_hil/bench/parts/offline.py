"""The CPU and memory of offline work: against the daemon's CPU, and at two sizes to show that they grow linearly.

Forecasts are timed from reading the file to writing the rows, and training rows with their targets. The baseline is all
that the daemon spends on the same events, housekeeping included. Memory is the peak that `tracemalloc` sees.
"""

from __future__ import annotations

import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from glucast import Forecaster, Trace, load_bundle
from glucast.features.tracker import feature_rows
from glucast.files import replacing
from glucast.formats.forecast_csv import write_forecasts
from glucast.formats.trace_writers import write_events
from glucast.model.bundle import Bundle
from glucast.readers import read_trace
from glucast_evaluate.protocol.targets import targets
from glucast_hil.bench.event_costs import time_events
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import SCALE, BenchSetup
from glucast_hil.bench.workloads import cut_after_readings, simulate_past

_NO_SLOWER_GOAL = Goal("times", 1)
_LINEAR_GOAL = Goal("times", SCALE + 1)  # a tenth more, for noise
_FEWEST_READINGS_A_DAY = 250  # of the simulated sensor, with its dropouts
_MOST_REPEATS = 3


@dataclass
class _OfflineJob:
    """The same work on a small and a large trace, and the CPU time of each run so far."""

    name: str
    run_small: Callable[[], None]
    run_large: Callable[[], None]
    small_cpu_s: list[float] = field(default_factory=list)
    large_cpu_s: list[float] = field(default_factory=list)


def measure_offline(setup: BenchSetup) -> Iterator[BenchRow]:
    """Measure `glucast forecast` and the making of training rows. The events between the readings count too."""
    bundle = load_bundle(setup.model)
    small_readings = setup.sizes.offline_readings
    large_readings = SCALE * small_readings
    whole = simulate_past(large_readings // _FEWEST_READINGS_A_DAY + 1)
    small = replace(whole, events=tuple(cut_after_readings(whole.events, small_readings)))
    large = replace(whole, events=tuple(cut_after_readings(whole.events, large_readings)))
    jobs = [
        _OfflineJob(
            "Offline forecasts",
            run_small=partial(_forecast_file, bundle, _write_trace(setup, small)),
            run_large=partial(_forecast_file, bundle, _write_trace(setup, large)),
        ),
        _OfflineJob(
            "Making training rows",
            run_small=partial(_make_training_rows, bundle, small),
            run_large=partial(_make_training_rows, bundle, large),
        ),
    ]

    daemon_cpu_s = []
    for _ in range(min(setup.sizes.repeats, _MOST_REPEATS)):  # in turns, so that a busy spell slows all alike
        daemon_cpu_s.append(sum(cost.cpu_s + cost.housekeeping_cpu_s for cost in time_events(setup, large.events)))
        for job in jobs:
            job.small_cpu_s.append(_measure_cpu_s(job.run_small))
            job.large_cpu_s.append(_measure_cpu_s(job.run_large))

    smaller = f"the same for {small_readings:,} readings"
    for job in jobs:
        small_peak_mb = _measure_peak_mb(job.run_small)
        large_peak_mb = _measure_peak_mb(job.run_large)
        yield BenchRow(
            f"{job.name}: CPU per reading",
            Measurement.of(np.array(job.large_cpu_s) / large_readings),
            target=_NO_SLOWER_GOAL,
            baseline_name="the daemon",
            baseline=Measurement.of(np.array(daemon_cpu_s) / large_readings),
        )
        yield BenchRow(
            f"{job.name}: CPU for {large_readings:,} readings",
            Measurement.of(job.large_cpu_s),
            target=_LINEAR_GOAL,
            baseline_name=smaller,
            baseline=Measurement.of(job.small_cpu_s),
        )
        yield BenchRow(
            f"{job.name}: memory for {large_readings:,} readings",
            Measurement.of([large_peak_mb], "MB"),
            target=_LINEAR_GOAL,
            baseline_name=smaller,
            baseline=Measurement.of([small_peak_mb], "MB"),
        )


def _write_trace(setup: BenchSetup, trace: Trace) -> Path:
    path = setup.make_folder() / "trace.csv"
    with replacing(path) as file:
        write_events(trace, file)
    return path


def _forecast_file(bundle: Bundle, path: Path) -> None:
    forecaster = Forecaster(bundle)
    with replacing(os.devnull) as file:
        write_forecasts(forecaster.run(read_trace(path).events), file, forecaster.horizon_min)


def _make_training_rows(bundle: Bundle, trace: Trace) -> None:
    times = feature_rows(trace.events, bundle.recipe, bundle.curve).times
    targets(trace, times, bundle.output_min)


def _measure_cpu_s(run: Callable[[], None]) -> float:
    began_s = time.process_time()
    run()
    return time.process_time() - began_s


def _measure_peak_mb(run: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        run()
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return peak_bytes / 1e6
