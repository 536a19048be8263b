"""The time of a whole replay, and of one event's round trip in it."""

from __future__ import annotations

import time
from collections.abc import Iterator

from glucast.errors import GlucastError
from glucast_hil.bench.rows import BenchRow, Goal, Measurement, format_days
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.workloads import simulate_past
from glucast_hil.replay.runner import replay
from glucast_hil.targets.daemon_process import DaemonTarget

_GOAL = Goal("under", 60)  # seconds


def measure_replay(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time a replay without faults, including the daemon's start and the comparison with offline forecasts."""
    days = setup.sizes.replay_days
    trace = simulate_past(days)
    began_s = time.perf_counter()
    result = replay(trace, DaemonTarget(model=setup.model))
    elapsed_s = time.perf_counter() - began_s
    if not result.passed:
        raise GlucastError(f"the replay failed its checks, so its time means nothing: {'; '.join(result.problems)}")
    yield BenchRow(f"Time to replay and check {format_days(days)}", Measurement.of([elapsed_s]), target=_GOAL)
    yield BenchRow("Round trip over a pty, per event", Measurement.of(result.round_trips_s))
