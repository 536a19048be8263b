"""The CPU that a reading costs: in the daemon, in oref0, and offline."""

from __future__ import annotations

import os
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from glucast import Event, Forecaster, GlucastError, Trace, load_bundle
from glucast.events import DAY
from glucast.features.tracker import feature_rows
from glucast.files import replacing
from glucast.formats.forecast_csv import write_forecasts
from glucast.formats.trace_writers import write_events
from glucast.readers import read_trace
from glucast_bridge import DeviceLink
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_evaluate.peers import oref0
from glucast_evaluate.peers.oref0.inputs import Settings
from glucast_evaluate.protocol.targets import real_readings, targets
from glucast_hil.bench.rows import Figure, Goal, Row
from glucast_hil.bench.setup import Setup, simulated

_WARM_UP_S = 3 * DAY  # fills every window, and gives oref0's settings something to go by
_OREF0_STRIDE = 7  # shares no factor with the readings of an hour or a day
_COLD_LOOPS = 0.1  # the share of oref0's loops that its compiler gets to warm up on
_SYNCED_EVENTS = 600
_LINEAR = Goal("times", 11)  # ten, and a tenth for noise


class Cost(NamedTuple):
    """Of one event. The first two run from its bytes in to the reply's bytes out."""

    cpu_s: float
    wall_s: float
    afterwards_cpu_s: float
    has_forecast: bool


def _costs(setup: Setup, events: Sequence[Event], durable: bool = False) -> list[Cost]:
    device, costs = DeviceLink(), []
    with Daemon(Config(state=setup.folder(), model=setup.model), durable=durable) as daemon:
        for event in events:
            frame = device.send(event, 0)
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            reply = daemon.link.receive(frame)
            replied_cpu_s, replied_wall_s = time.process_time(), time.perf_counter()
            daemon.tick()
            afterwards_s = time.process_time() - replied_cpu_s
            forecast = getattr(device.receive(reply)[0], "forecast", None)
            costs.append(
                Cost(replied_cpu_s - cpu_s, replied_wall_s - wall_s, afterwards_s, bool(forecast and forecast.values))
            )
    return costs


def reading(setup: Setup) -> Iterator[Row]:
    traces = setup.traces or [simulated(round(setup.sizes.timed_days) + 4)]
    for trace in traces:
        yield from _beside_oref0(setup, trace)
    events = simulated(3).events[: min(_SYNCED_EVENTS, setup.sizes.calls)]
    synced, unsynced = (np.array([cost.wall_s for cost in _costs(setup, events, durable)]) for durable in (True, False))
    yield Row("Disk sync, an event", Figure.of(np.maximum(synced - unsynced, 0)))


def _beside_oref0(setup: Setup, trace: Trace) -> Iterator[Row]:
    name, target = f"CPU a reading, {trace.person}", Goal("faster", 20)
    times = real_readings(trace).times
    if len(times) < 2:
        raise GlucastError(f"{trace.person} has too few glucose readings to time")
    start = int(max(times[-1] - setup.sizes.timed_days * DAY, min(times[0] + _WARM_UP_S, np.median(times))))
    events = [event for event in trace.events if event.arrival >= start - _WARM_UP_S]
    answered = ((event, cost) for event, cost in zip(events, _costs(setup, events)) if cost.has_forecast)
    ours = {event.time: cost.cpu_s for event, cost in answered if event.time >= start}
    if not ours:
        raise GlucastError(f"{trace.person}: the last days give no forecast to time")
    try:
        own = Settings.estimate(trace, start)
        # oref0's time grows with its temp basals. Over a flat schedule it has a day of them, as in a loop.
        flat = replace(own, basal_u_per_h=(fmean(own.basal_u_per_h),) * len(own.basal_u_per_h))
        for peer_name, settings in {"oref0, own schedule": own, "oref0, all temps": flat}.items():
            loops = list(oref0.loops(trace, settings, start, stride=_OREF0_STRIDE).items())
            theirs = {at: loop["seconds"] for at, loop in loops[int(_COLD_LOOPS * len(loops)) :] if at in ours}
            if not theirs:
                raise GlucastError("there are too few readings to warm oref0 up")
            yield Row(name, Figure.of([ours[at] for at in theirs]), target, peer_name, Figure.of([*theirs.values()]))
    except GlucastError as error:
        yield Row(name, Figure.of([*ours.values()]), target, note=str(error))


def offline(setup: Setup) -> Iterator[Row]:
    """Totals over a trace, so the events between the readings count too."""
    count, bundle = setup.sizes.offline_readings, load_bundle(setup.model)
    whole = simulated(count // 25 + 1)
    ends = [position + 1 for position, event in enumerate(whole.events) if event.is_reading]
    traces = [replace(whole, events=whole.events[: ends[size - 1]]) for size in (count, 10 * count)]
    files = [setup.folder() / "trace.csv" for _ in traces]
    for trace, path in zip(traces, files):
        with replacing(path) as file:
            write_events(trace, file)

    def forecast(path: Path) -> None:
        forecaster = Forecaster(bundle)
        with replacing(os.devnull) as file:
            write_forecasts(forecaster.run(read_trace(path).events), file, forecaster.horizon_min)

    def training_rows(trace: Trace) -> None:
        targets(trace, feature_rows(trace.events, bundle.recipe, bundle.curve).times, bundle.output_min)

    jobs = {
        "forecast": [partial(forecast, path) for path in files],
        "Training rows": [partial(training_rows, trace) for trace in traces],
    }
    daemon_s, samples_s = [], []
    for _ in range(min(setup.sizes.repeats, 3)):  # in turns, so that a busy spell slows all alike
        daemon_s.append(sum(cost.cpu_s + cost.afterwards_cpu_s for cost in _costs(setup, traces[1].events)))
        samples_s.append([[_cpu_s(job) for job in sized] for sized in jobs.values()])
    daemon = Figure.of(np.array(daemon_s) / (10 * count))
    for (name, sized), (small_s, large_s) in zip(jobs.items(), np.transpose(samples_s, (1, 2, 0))):
        small_mb, large_mb = (Figure.of([_peak_mb(job)], "MB") for job in sized)
        larger, smaller = f"{10 * count:,} readings", f"{count:,} readings"
        yield Row(f"{name}, CPU a reading", Figure.of(large_s / (10 * count)), Goal("times", 1), "the daemon", daemon)
        yield Row(f"{name}, CPU for {larger}", Figure.of(large_s), _LINEAR, smaller, Figure.of(small_s))
        yield Row(f"{name}, memory for {larger}", large_mb, _LINEAR, smaller, small_mb)


def _cpu_s(job: Callable[[], None]) -> float:
    began_s = time.process_time()
    job()
    return time.process_time() - began_s


def _peak_mb(job: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
