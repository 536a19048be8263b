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
from pathlib import Path
from statistics import fmean

from glucast_evaluate.peers.oref0 import node
from glucast_hil.bench.measured_daemon import PEAK_MEMORY_GOAL, compare_peak_memory
from glucast_hil.bench.parts.day_to_day import daily_writes_row
from glucast_hil.bench.rig_daemon import LOOPS_A_DAY, OREF0_FOLDER, RigDaemon, rig_after_a_day, run_beside
from glucast_hil.bench.rig_history import OFFSET_H
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.simulated_rig import SimulatedRig
from glucast_hil.looped.json_process import JsonProcess, start_oref0
from glucast_hil.looped.simulated_site import serve
from glucast_hil.looped.timestamps import zone_name

_SITE = "fed by a Nightscout site"
_OTHER_INSTALL = "the other install"
_OREF0 = "oref0, on the same files"
_OREF0_GOAL = Goal("times", 0.5)
_SITE_GOAL = Goal("times", 2)
# These two are set against release d3c8b65.
_LOOP_GOAL = Goal("faster", 5)
_FIRST_FORECAST_GOAL = Goal("faster", 3)


def measure_loop(setup: BenchSetup) -> Iterator[BenchRow]:
    """Measure a loop's CPU on oref0's folder and on a site, with the writes and the peak memory."""
    with ExitStack() as stack:
        ours = _settle_in(setup, stack)
        other = _settle_in(setup, stack, python=setup.against) if setup.against else None
        try:
            oref0 = _warm_up_oref0(setup, stack, ours.rig)
            uploader = stack.enter_context(closing(start_oref0(OFFSET_H, setup.make_folder())))
        except node.Oref0Unavailable as error:
            without_oref0 = str(error)
            oref0 = None
            on_site = None
        else:
            without_oref0 = ""
            on_site = _settle_in(setup, stack, uploader=uploader)

        written_before_mb = ours.process.written_mb
        ours_s = []
        other_s = []
        site_s = []
        oref0_s = []
        for _ in range(setup.sizes.loops):
            ours_s.append(_time_loop(ours))
            if other:
                other_s.append(_time_loop(other))
            if on_site:
                site_s.append(_time_loop(on_site))
            if oref0:
                oref0_s.append(oref0.ask(ours.rig.oref0_request())["seconds"])
        written_mb = ours.process.written_mb - written_before_mb

        yield from _compare_loops(OREF0_FOLDER, ours_s, _OREF0_GOAL, _OREF0, oref0_s, without_oref0)
        if other:
            yield from _compare_loops(OREF0_FOLDER, ours_s, _LOOP_GOAL, _OTHER_INSTALL, other_s)
        yield daily_writes_row(setup, OREF0_FOLDER, written_mb / setup.sizes.loops)
        yield compare_peak_memory(setup, f"Peak memory, {OREF0_FOLDER}", ours.process.peak_memory_mb, PEAK_MEMORY_GOAL)
        if on_site:
            yield from _compare_loops(_SITE, site_s, _SITE_GOAL, f"glucast, {OREF0_FOLDER}", ours_s)
            yield compare_peak_memory(setup, f"Peak memory, {_SITE}", on_site.process.peak_memory_mb, target=None)
        else:
            yield BenchRow(
                f"CPU per loop, {_SITE}", target=_SITE_GOAL, note=f"oref0 makes the site's rows; {without_oref0}"
            )


def measure_first_forecast(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time the daemon from its start to its first current forecast, on a folder with a day of history."""
    rig = rig_after_a_day(setup)
    ours = []
    others = []
    for _ in range(1 + setup.sizes.repeats):  # in the first round, which is not counted, Python compiles its modules
        ours.append(_time_first_forecast(setup, rig))
        if setup.against:
            others.append(_time_first_forecast(setup, rig, setup.against))
    for column, (what, goal) in enumerate([("Time", _FIRST_FORECAST_GOAL), ("CPU", None)]):
        yield BenchRow(
            f"{what} to the first forecast, {OREF0_FOLDER}",
            Measurement.of([start[column] for start in ours[1:]]),
            target=goal if others else None,
            baseline_name=_OTHER_INSTALL if others else "",
            baseline=Measurement.of([start[column] for start in others[1:]]) if others else None,
        )


def _settle_in(
    setup: BenchSetup, stack: ExitStack, *, python: Path | None = None, uploader: JsonProcess | None = None
) -> RigDaemon:
    """Start a daemon on a rig of its own, and let it follow that for days. With an uploader, it follows the site."""
    sizes = setup.sizes
    rig = rig_after_a_day(setup, sizes.earlier_days * LOOPS_A_DAY + 1 + sizes.loops, uploader)
    site = stack.enter_context(serve(rig.site)) if uploader else None
    with run_beside(setup, rig, python=python, site=site) as daemon:  # so that compiling adds nothing to the peak
        daemon.wait_for_forecast()
    daemon = stack.enter_context(run_beside(setup, rig, python=python, site=site))
    daemon.wait_for_forecast()
    for _ in range(sizes.earlier_days):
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


def _time_loop(daemon: RigDaemon) -> float:
    cpu_before_s = daemon.process.cpu_s
    daemon.follow_loop()
    return daemon.process.cpu_s - cpu_before_s


def _time_first_forecast(setup: BenchSetup, rig: SimulatedRig, python: Path | None = None) -> tuple[float, float]:
    """Return the wall time and the CPU time, in seconds."""
    began_s = time.perf_counter()
    with run_beside(setup, rig, python=python) as daemon:
        daemon.wait_for_forecast()
        times_s = (time.perf_counter() - began_s, daemon.process.cpu_s)
        daemon.check_forecast()
    return times_s


def _compare_loops(
    source: str, cpu_s: Sequence[float], goal: Goal, baseline_name: str, baseline_s: Sequence[float], note: str = ""
) -> Iterator[BenchRow]:
    """Yield the rows for the mean, which has the target, for the spread and for the worst loop."""

    def summarise(seconds: Sequence[float]) -> list[Measurement]:
        return [Measurement.of([fmean(seconds)]), Measurement.of(seconds), Measurement.of([max(seconds)])]

    mean, spread, worst = summarise(cpu_s)
    baselines = summarise(baseline_s) if baseline_s else [None] * 3
    yield BenchRow(f"CPU per loop, {source}", mean, goal, baseline_name, baselines[0], note)
    yield BenchRow(f"CPU of single loops, {source}", spread, None, baseline_name, baselines[1])
    yield BenchRow(f"CPU of the worst loop, {source}", worst, None, baseline_name, baselines[2])
