"""A daemon that has run for many weeks: its memory, and how soon it forecasts after a restart.

Memory is the peak resident size of `glucast run`, with what a native model's child process does not share with it. One
daemon is fed over a pty. Another follows oref0's folder, and takes each day at once but for one loop, since so many
loops in full would take hours.

A start is timed from launching the daemon on the first one's store until a forecast comes off the wire, in turns with a
Python that only imports numpy. After a kill, it must first go through the readings that came after its snapshot.
"""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from glucast.events import DAY, Event
from glucast_hil.bench.measured_daemon import (
    BARE_PYTHON,
    PEAK_MEMORY_GOAL,
    MeasuredDaemon,
    compare_peak_memory,
    run_bare_python,
    run_daemon,
    warm_up,
)
from glucast_hil.bench.measured_process import STATE_FOLDER
from glucast_hil.bench.rig_daemon import OREF0_FOLDER, rig_after_a_day, run_beside, warm_up_beside
from glucast_hil.bench.rows import BenchRow, Goal, Measurement, format_days
from glucast_hil.bench.setup import SCALE, BenchSetup, LongRun
from glucast_hil.bench.workloads import simulate_past

_FLAT_MEMORY_GOAL = Goal("times", 1.02)
_START_GOAL = Goal("times", 2.5)
_SHARED_MEMORY = Path("/dev/shm")
_SPARE_DAYS = 3  # of events, for the restarts
_READINGS_SINCE_SNAPSHOT = 30  # when the daemon is killed; this is over half of the most that there can be


class _Peak(NamedTuple):
    days: int
    mb: float


def measure_memory(setup: BenchSetup) -> Iterator[BenchRow]:
    """Compare the daemon's peak memory after the long run with a bare Python's, and with its own early on."""
    run = _get_long_run(setup)
    days = setup.sizes.replay_days
    yield from _compare_peaks(setup, "", _Peak(days, run.early_peak_mb), _Peak(SCALE * days, run.late_peak_mb))


def measure_folder_memory(setup: BenchSetup) -> Iterator[BenchRow]:
    """Make the same comparisons for a daemon that follows oref0's folder."""
    early_days, late_days = setup.sizes.folder_days
    rig = rig_after_a_day(setup, late_days)
    warm_up_beside(setup, rig)
    peaks = []
    with run_beside(setup, rig) as daemon:
        daemon.wait_for_forecast()
        for day in range(1, late_days + 1):
            daemon.follow_day()
            if day in (early_days, late_days):
                daemon.check_forecast()
                peaks.append(_Peak(day, daemon.process.peak_memory_mb))
    yield from _compare_peaks(setup, f", {OREF0_FOLDER}", *peaks)


def measure_start(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time the daemon from its start to its first forecast, on the long run's store, after a stop and after a kill."""
    stored = format_days(SCALE * setup.sizes.replay_days)
    yield _time_restarts(setup, f"Time to restart after a stop, {stored} stored", killed=False)
    yield _time_restarts(setup, f"Time to restart after kill -9, {stored} stored", killed=True)


def _compare_peaks(setup: BenchSetup, suffix: str, early: _Peak, late: _Peak) -> Iterator[BenchRow]:
    when = f"after {format_days(late.days)}{suffix}"
    yield compare_peak_memory(setup, f"Peak memory {when}", late.mb, PEAK_MEMORY_GOAL)
    yield BenchRow(
        f"Memory growth: peak {when}",
        Measurement.of([late.mb], "MB"),
        target=_FLAT_MEMORY_GOAL,
        baseline_name=f"the peak after {format_days(early.days)}",
        baseline=Measurement.of([early.mb], "MB"),
    )


def _time_restarts(setup: BenchSetup, name: str, *, killed: bool) -> BenchRow:
    run = _get_long_run(setup)
    daemon_s = []
    bare_python_s = []
    # The first round is not counted. It leaves the store as the others are to find it.
    for repeat in range(1 + setup.sizes.repeats):
        began_s = time.perf_counter()
        run_bare_python(setup)
        bare_python_s.append(time.perf_counter() - began_s)

        began_s = time.perf_counter()
        with run_daemon(setup, run.folder) as daemon:
            daemon.send_until_forecast(run.next_events)
            daemon_s.append(time.perf_counter() - began_s)
            if killed and repeat == 0:
                for _ in range(_READINGS_SINCE_SNAPSHOT):
                    daemon.send_until_forecast(run.next_events)
            if killed:
                daemon.process.kill()
    return BenchRow(
        name,
        Measurement.of(daemon_s[1:]),
        target=_START_GOAL,
        baseline_name=BARE_PYTHON,
        baseline=Measurement.of(bare_python_s[1:]),
    )


def _get_long_run(setup: BenchSetup) -> LongRun:
    if setup.long_run is None:
        setup.long_run = _make_long_run(setup)
    return setup.long_run


def _make_long_run(setup: BenchSetup) -> LongRun:
    early_days = setup.sizes.replay_days
    late_days = SCALE * early_days
    trace = simulate_past(late_days + _SPARE_DAYS)
    start = trace.events[0].time
    events = iter(trace.events)
    warm_up(setup)

    # The store is filled in memory where that is possible, which spares a rig's card 200,000 syncs.
    parent = _SHARED_MEMORY if os.access(_SHARED_MEMORY, os.W_OK) else setup.scratch
    on_disk = setup.make_folder()
    with TemporaryDirectory(dir=parent) as folder:
        with run_daemon(setup, Path(folder)) as daemon:
            _send_until(daemon, events, start + early_days * DAY)
            early_peak_mb = daemon.process.peak_memory_mb
            _send_until(daemon, events, start + late_days * DAY)
            late_peak_mb = daemon.process.peak_memory_mb
        shutil.copytree(Path(folder, STATE_FOLDER), on_disk / STATE_FOLDER)
    return LongRun(folder=on_disk, early_peak_mb=early_peak_mb, late_peak_mb=late_peak_mb, next_events=events)


def _send_until(daemon: MeasuredDaemon, events: Iterator[Event], end: int) -> None:
    for event in events:
        daemon.send(event)
        if event.time >= end:
            return
