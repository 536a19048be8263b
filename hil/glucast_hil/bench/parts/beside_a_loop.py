"""What the daemon costs beside a loop that sets a temp basal at every reading and gives microboluses.

`simulated_rig.py` writes oref0's files in a real rig's steps, and the daemon comes to rest after each. Its clock skips
only the time that it sleeps, so a loop's CPU is that of all five minutes, with their polls and heartbeats. A target is
for the mean over the loops, which holds the rare snapshots too. Each forecast must be current, `ok`, and right about
the insulin and carbs on board, or the part fails. The daemons and oref0 take turns, a loop at a time.

oref0's time is for one pass through IOB, meal and determine-basal on the same files, in a warm process. It leaves out
reading them, and the further passes that a rig makes in a loop. The site is served from the benchmark's process, over
plain HTTP, so a real site's TLS comes on top.

The first forecast is timed from launching the daemon, with an empty state folder, until forecast.json holds it.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from glucast_evaluate.peers.oref0 import node
from glucast_hil.bench.measured_daemon import PEAK_MEMORY_GOAL, compare_peak_memory
from glucast_hil.bench.parts.day_to_day import daily_writes_row
from glucast_hil.bench.rig_daemon import (
    OREF0_FOLDER,
    OTHER_INSTALL,
    SITE,
    RigDaemon,
    rig_after_a_day,
    run_beside,
    warm_up_beside,
)
from glucast_hil.bench.rig_history import OFFSET_H
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.simulated_rig import SimulatedRig
from glucast_hil.looped.json_process import JsonProcess, start_oref0
from glucast_hil.looped.simulated_site import serve
from glucast_hil.looped.timestamps import zone_name

_MEAN = "CPU per loop"
_OREF0_GOAL = Goal("times", 0.5)
_SITE_GOAL = Goal("times", 2)
# These two are set against release d3c8b65.
_LOOP_GOAL = Goal("faster", 5)
_FIRST_FORECAST_GOAL = Goal("faster", 3)


class _Start(NamedTuple):
    wall_s: float
    cpu_s: float


def measure_loop(setup: BenchSetup) -> Iterator[BenchRow]:
    """Measure a loop's CPU on oref0's folder and on a site, with the writes and the peak memory."""
    without_oref0 = _why_no_oref0()
    with ExitStack() as stack:
        ours = _settle_in(setup, stack)
        other = _settle_in(setup, stack, python=setup.against) if setup.against else None
        on_site = None if without_oref0 else _settle_in(setup, stack, on_site=True)
        oref0 = None if without_oref0 else _warm_up_oref0(setup, stack, ours.rig)

        written_before_mb = ours.process.written_mb
        cpu_s: dict[RigDaemon, list[float]] = {daemon: [] for daemon in (ours, other, on_site) if daemon}
        oref0_s = []
        for _ in range(setup.sizes.loops):
            for daemon, loops_s in cpu_s.items():
                loops_s.append(daemon.follow_loop())
                daemon.check_forecast()
            if oref0:
                oref0_s.append(oref0.ask(ours.rig.oref0_request())["seconds"])
        written_mb = ours.process.written_mb - written_before_mb

        yield from _compare_loops(OREF0_FOLDER, cpu_s[ours], _OREF0_GOAL, "oref0", oref0_s, note=without_oref0)
        if other:
            yield from _compare_loops(OREF0_FOLDER, cpu_s[ours], _LOOP_GOAL, OTHER_INSTALL, cpu_s[other])
        yield daily_writes_row(setup, OREF0_FOLDER, written_mb / setup.sizes.loops)
        yield compare_peak_memory(setup, f"Peak memory, {OREF0_FOLDER}", ours.process.peak_memory_mb, PEAK_MEMORY_GOAL)
        if on_site:
            yield from _compare_loops(SITE, cpu_s[on_site], _SITE_GOAL, OREF0_FOLDER, cpu_s[ours])
            yield compare_peak_memory(setup, f"Peak memory, {SITE}", on_site.process.peak_memory_mb, target=None)
        else:
            note = f"oref0's uploader fills the site, and {without_oref0}"
            yield BenchRow(f"CPU per loop, {SITE}", target=_SITE_GOAL, note=note)


def measure_first_forecast(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time the daemon from its start to its first current forecast, on a folder with a day of history."""
    rig = rig_after_a_day(setup)
    warm_up_beside(setup, rig)
    if setup.against:
        warm_up_beside(setup, rig, python=setup.against)
    ours = []
    others = []
    for _ in range(setup.sizes.repeats):
        ours.append(_time_start(setup, rig))
        if setup.against:
            others.append(_time_start(setup, rig, setup.against))
    yield _compare_starts(
        "Time", [start.wall_s for start in ours], [start.wall_s for start in others], _FIRST_FORECAST_GOAL
    )
    yield _compare_starts("CPU", [start.cpu_s for start in ours], [start.cpu_s for start in others], goal=None)


def _why_no_oref0() -> str:
    try:
        node.ensure_installed()
    except node.Oref0Unavailable as error:
        return str(error)
    return ""


def _settle_in(setup: BenchSetup, stack: ExitStack, *, python: Path | None = None, on_site: bool = False) -> RigDaemon:
    """Start a daemon on a rig of its own, and let it follow that until it holds all the days that it ever will."""
    uploader = stack.enter_context(closing(start_oref0(OFFSET_H, setup.make_folder()))) if on_site else None
    rig = rig_after_a_day(setup, setup.sizes.earlier_days, 1 + setup.sizes.loops, uploader)
    site = stack.enter_context(serve(rig.site)) if on_site else None
    warm_up_beside(setup, rig, python=python, site=site)
    daemon = stack.enter_context(run_beside(setup, rig, python=python, site=site))
    daemon.wait_for_forecast()
    for _ in range(setup.sizes.earlier_days):
        daemon.follow_day()
    daemon.follow_loop()
    return daemon


def _warm_up_oref0(setup: BenchSetup, stack: ExitStack, rig: SimulatedRig) -> JsonProcess:
    """Start oref0, and let it loop until node's compiler has done its work."""
    environment = {**os.environ, "TZ": zone_name(OFFSET_H)}
    oref0 = JsonProcess("oref0", node.runner_command(), environment, setup.make_folder() / "oref0.log")
    stack.callback(oref0.close)
    for _ in range(setup.sizes.repeats):
        oref0.ask(rig.oref0_request())
    return oref0


def _time_start(setup: BenchSetup, rig: SimulatedRig, python: Path | None = None) -> _Start:
    began_s = time.perf_counter()
    with run_beside(setup, rig, python=python) as daemon:
        daemon.wait_for_forecast()
        start = _Start(time.perf_counter() - began_s, daemon.process.cpu_s)
        daemon.check_forecast()
    return start


def _compare_starts(what: str, ours_s: Sequence[float], others_s: Sequence[float], goal: Goal | None) -> BenchRow:
    name = f"{what} to the first forecast, {OREF0_FOLDER}"
    if not others_s:
        return BenchRow(name, Measurement.of(ours_s))
    return BenchRow(name, Measurement.of(ours_s), goal, OTHER_INSTALL, Measurement.of(others_s))


def _compare_loops(
    source: str, cpu_s: Sequence[float], goal: Goal, baseline_name: str, baseline_s: Sequence[float], note: str = ""
) -> Iterator[BenchRow]:
    """Yield the rows for the mean, which has the target, for the spread and for the worst loop."""
    ours = _summarise(cpu_s)
    baselines = _summarise(baseline_s) if baseline_s else {}
    for what, measurement in ours.items():
        row = BenchRow(f"{what}, {source}", measurement)
        if baselines:
            row = replace(row, baseline_name=baseline_name, baseline=baselines[what])
        yield replace(row, target=goal, note=note) if what == _MEAN else row


def _summarise(cpu_s: Sequence[float]) -> dict[str, Measurement]:
    return {
        _MEAN: Measurement.of([fmean(cpu_s)]),
        "CPU of single loops": Measurement.of(cpu_s),
        "CPU of the worst loop": Measurement.of([max(cpu_s)]),
    }
