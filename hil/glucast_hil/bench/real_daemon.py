"""The daemon as a process: its memory, its start, and a replay."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from glucast import Event, GlucastError
from glucast.events import DAY
from glucast_hil.bench.process import FLOOR, floor_memory, run_floor, running, warm_up
from glucast_hil.bench.rows import Figure, Goal, Row
from glucast_hil.bench.setup import Setup, simulated
from glucast_hil.replay.runner import replay as replay_trace
from glucast_hil.targets.daemon_process import DaemonTarget

_IN_MEMORY = Path("/dev/shm")
_UNSAVED_READINGS = 30  # since the snapshot, when the daemon is killed: over half of the most that there can be


class LongRun(NamedTuple):
    folder: Path
    early_mb: float
    late_mb: float
    events_to_come: Iterator[Event]


def _span(days: int) -> str:
    return f"{days // 7} weeks" if days % 7 == 0 else f"{days} day{'s' * (days > 1)}"


def _long_run(setup: Setup) -> LongRun:
    """The store is filled in memory where that is possible, which spares a rig's card 200,000 syncs."""
    if setup.long_run is None:
        days, kept = setup.sizes.replay_days, setup.folder()
        events, peaks_mb = iter(simulated(10 * days + 3).events), []
        first = next(events)
        warm_up(setup)
        with TemporaryDirectory(dir=_IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else setup.scratch) as folder:
            with running(setup, Path(folder)) as daemon:
                daemon.send(first)
                for end in (first.time + days * DAY, first.time + 10 * days * DAY):
                    for event in events:
                        daemon.send(event)
                        if event.time >= end:
                            break
                    peaks_mb.append(daemon.peak_memory_mb)
            shutil.copytree(Path(folder, "state"), kept / "state")
        setup.long_run = LongRun(kept, peaks_mb[0], peaks_mb[1], events)
    return setup.long_run


def memory(setup: Setup) -> Iterator[Row]:
    run, days = _long_run(setup), setup.sizes.replay_days
    early, late = Figure.of([run.early_mb], "MB"), Figure.of([run.late_mb], "MB")
    name = f"after {_span(10 * days)}"
    yield Row(f"Peak memory {name}", late, Goal("times", 1.4), FLOOR, floor_memory(setup))
    yield Row(f"Growth of memory {name}", late, Goal("times", 1.02), f"after {_span(days)}", early)


def start(setup: Setup) -> Iterator[Row]:
    run, stored = _long_run(setup), _span(10 * setup.sizes.replay_days)
    for killed in (False, True):
        ours_s, floor_s = [], []
        for repeat in range(setup.sizes.repeats + 1):  # the first only leaves the store as the others are to find it
            began_s = time.perf_counter()
            run_floor(setup)
            floor_s.append(time.perf_counter() - began_s)
            began_s = time.perf_counter()
            with running(setup, run.folder) as daemon:
                daemon.send_until_forecast(run.events_to_come)
                ours_s.append(time.perf_counter() - began_s)
                if killed:
                    for _ in range(0 if repeat else _UNSAVED_READINGS):
                        daemon.send_until_forecast(run.events_to_come)
                    daemon.kill()
        name = f"Start after {'kill -9' if killed else 'a stop'}, {stored} stored"
        yield Row(name, Figure.of(ours_s[1:]), Goal("times", 2.5), FLOOR, Figure.of(floor_s[1:]))


def replay(setup: Setup) -> Iterator[Row]:
    trace, began_s = simulated(setup.sizes.replay_days), time.perf_counter()
    result = replay_trace(trace, DaemonTarget(model=setup.model))
    total_s = time.perf_counter() - began_s
    if not result.passed:
        raise GlucastError(f"the replay failed its checks, so its time means nothing: {'; '.join(result.problems)}")
    yield Row(f"Replay of {_span(setup.sizes.replay_days)}, with its checks", Figure.of([total_s]), Goal("under", 60))
    yield Row("Round trip over a pty, an event", Figure.of(result.round_trips_s))
