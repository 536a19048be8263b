"""The CPU that a reading costs the daemon, against oref0's for the same reading, and the time of a disk sync.

The daemon's time runs from a reading's bytes in to the forecast's bytes out: decoding, the forecast, the SQLite commit
without its sync, and encoding. Snapshots and the forecast file follow the reply, and are not in it. The disk sync is
the wall time that syncing adds to an event.

oref0 runs in one warm node process, with 24 hours of history. Its time covers IOB, meal and determine-basal, and leaves
out starting node, parsing files and logging. It also computes a dose, so this is a rig's present load, and not the same
work. It is timed on the same delivery written in two ways: with temps only where delivery left the person's usual
rates, and with temps all day over a flat schedule.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np

from glucast import GlucastError, Trace
from glucast.events import DAY
from glucast_evaluate.peers import oref0
from glucast_evaluate.peers.oref0.inputs import Oref0Settings
from glucast_evaluate.protocol.targets import real_readings
from glucast_hil.bench.event_costs import time_events
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.workloads import simulate_past

_GOAL = Goal("faster", 20)
_WARM_UP_DAYS = 3  # fills every window, and gives oref0's settings something to go by
_OREF0_STRIDE = 7  # it runs on every seventh reading; 7 shares no factor with the readings of an hour or a day
_OREF0_WARM_UP_FRACTION = 0.1  # of its loops, which are not counted because its compiler is still at work
_SYNCED_DAYS = 3
_MOST_SYNCED_EVENTS = 600


def measure_reading(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time the last days' readings of each trace, and then what syncing adds to an event."""
    traces = setup.traces or [simulate_past(round(setup.sizes.timed_days) + _WARM_UP_DAYS + 1)]
    for trace in traces:
        yield from _compare_with_oref0(setup, trace)

    events = simulate_past(_SYNCED_DAYS).events[: min(_MOST_SYNCED_EVENTS, setup.sizes.calls)]
    synced_s = np.array([cost.wall_s for cost in time_events(setup, events, durable=True)])
    unsynced_s = np.array([cost.wall_s for cost in time_events(setup, events, durable=False)])
    yield BenchRow("Time that the disk sync adds, per event", Measurement.of(np.maximum(synced_s - unsynced_s, 0)))


def _compare_with_oref0(setup: BenchSetup, trace: Trace) -> Iterator[BenchRow]:
    name = f"CPU per reading, person {trace.person}"
    start = _choose_start(trace, setup.sizes.timed_days)
    daemon_s = _time_daemon(setup, trace, start)
    try:
        scheduled = Oref0Settings.estimate(trace, start)
        # oref0's time grows with its temp basals. Over a flat schedule it has a day of them, as in a closed loop.
        hours = len(scheduled.basal_u_per_h)
        flat = replace(scheduled, basal_u_per_h=(fmean(scheduled.basal_u_per_h),) * hours)
        baselines = {"oref0, usual basal schedule": scheduled, "oref0, temp basals all day": flat}
        for baseline_name, settings in baselines.items():
            oref0_s = _time_oref0(trace, settings, start, daemon_s)
            yield BenchRow(
                name,
                Measurement.of([daemon_s[time] for time in oref0_s]),
                target=_GOAL,
                baseline_name=baseline_name,
                baseline=Measurement.of(list(oref0_s.values())),
            )
    except GlucastError as error:  # as where node is not installed
        yield BenchRow(name, Measurement.of(list(daemon_s.values())), target=_GOAL, note=str(error))


def _choose_start(trace: Trace, timed_days: float) -> int:
    """Return the time from which readings are timed. A short trace gives up to half of them to the warm-up."""
    times = real_readings(trace).times
    if len(times) < 2:
        raise GlucastError(f"{trace.person} has too few glucose readings to time")
    warmed_up = min(times[0] + _WARM_UP_DAYS * DAY, np.median(times))
    return int(max(times[-1] - timed_days * DAY, warmed_up))


def _time_daemon(setup: BenchSetup, trace: Trace, start: int) -> dict[int, float]:
    """Return the CPU seconds for each reading from `start` on that got a forecast, by the reading's time."""
    events = [event for event in trace.events if event.arrival >= start - _WARM_UP_DAYS * DAY]
    costs = time_events(setup, events)
    cpu_s = {event.time: cost.cpu_s for event, cost in zip(events, costs) if cost.has_forecast and event.time >= start}
    if not cpu_s:
        raise GlucastError(f"{trace.person}: the last days give no forecast to time")
    return cpu_s


def _time_oref0(trace: Trace, settings: Oref0Settings, start: int, daemon_s: Mapping[int, float]) -> dict[int, float]:
    """Return oref0's seconds for a sample of the readings that the daemon was timed on, by the reading's time."""
    loops = oref0.run_loops(trace, settings, start, stride=_OREF0_STRIDE)
    warm_times = list(loops)[int(_OREF0_WARM_UP_FRACTION * len(loops)) :]
    seconds = {time: loops[time]["seconds"] for time in warm_times if time in daemon_s}
    if not seconds:
        raise GlucastError("there are too few readings to warm oref0 up")
    return seconds
