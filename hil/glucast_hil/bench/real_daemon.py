"""The daemon as a process: its memory, its start, what it costs at rest, and a replay."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from glucast import Event, GlucastError, Kind
from glucast.events import DAY, HOUR, MINUTE
from glucast.history import History
from glucast_evaluate.oref0.inputs import Settings, request
from glucast_hil.bench.process import Process, peak_memory_mb, running
from glucast_hil.bench.rows import Figure, Row, Target
from glucast_hil.bench.setup import Setup, simulated
from glucast_hil.daemon import Target as ReplayTarget
from glucast_hil.replay import replay as replay_trace

_FLOOR = "import numpy"
_IN_MEMORY = Path("/dev/shm")
_READINGS_A_DAY = 288
_UNSAVED_READINGS = 100  # since the snapshot, when the daemon is killed: over half of the most that there can be
_READING_GAP_S = 0.12  # the daemon rewrites its forecast file for each reading only if they are 0.1 s apart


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
        with TemporaryDirectory(dir=_IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else setup.scratch) as folder:
            with running(Path(folder), setup.model) as daemon:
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
    words = [sys.executable, "-c", f"{_FLOOR}; print(open('/proc/self/status').read())"]
    floor_mb = [peak_memory_mb(subprocess.check_output(words, text=True)) for _ in range(min(setup.sizes.repeats, 3))]
    early, late = Figure.of([run.early_mb], "MB"), Figure.of([run.late_mb], "MB")
    name = f"after {_span(10 * days)}"
    yield Row(f"Peak memory {name}", late, Target("times", 1.4), _FLOOR, Figure.of(floor_mb, "MB"))
    yield Row(f"Growth of memory {name}", late, Target("times", 1.02), f"after {_span(days)}", early)


def start(setup: Setup) -> Iterator[Row]:
    run, stored = _long_run(setup), _span(10 * setup.sizes.replay_days)
    for killed in (False, True):
        ours_s, floor_s = [], []
        for repeat in range(setup.sizes.repeats + 1):  # the first only leaves the store as the others are to find it
            began_s = time.perf_counter()
            subprocess.run([sys.executable, "-c", _FLOOR], check=True)
            floor_s.append(time.perf_counter() - began_s)
            began_s = time.perf_counter()
            with running(run.folder, setup.model) as daemon:
                _until_forecast(daemon, run.events_to_come)
                ours_s.append(time.perf_counter() - began_s)
                if killed:
                    for _ in range(0 if repeat else _UNSAVED_READINGS):
                        _until_forecast(daemon, run.events_to_come)
                    daemon.kill()
        name = f"Start after {'kill -9' if killed else 'a stop'}, {stored} stored"
        yield Row(name, Figure.of(ours_s[1:]), Target("times", 2.5), _FLOOR, Figure.of(floor_s[1:]))


def _until_forecast(daemon: Process, events: Iterator[Event]) -> None:
    if not any(forecast and forecast.values for forecast in map(daemon.send, events)):
        raise GlucastError("the daemon gave no forecast")


def _looping(events: Sequence[Event]) -> Iterator[Event]:
    """With a temp basal at every reading, as a closed loop sets them."""
    for event in events:
        if event.is_reading:
            yield Event(event.time, Kind.TEMP_BASAL, round(event.value / 150, 2), 30)
        yield event


def idle(setup: Setup) -> Iterator[Row]:
    """Both daemons have a day of history that ends now, and are watched over the same seconds."""
    events = list(_looping(simulated(1).events))[-2 * setup.sizes.day_readings :]
    shift_s = (int(time.time()) - events[-1].time) // MINUTE * MINUTE
    events = [replace(event, time=event.time + shift_s) for event in events]
    with (
        running(setup.folder(), setup.model) as on_serial,
        running(setup.folder(), setup.model, f"--oref0={_oref0_folder(setup.folder(), events)}") as on_oref0,
    ):
        for event in events:
            on_serial.send(event)
        on_oref0.wait_until_ready()
        _wait_until_still(on_oref0)
        daemons = {"a serial port": on_serial, "oref0's folder": on_oref0}
        before_s = [daemon.cpu_s for daemon in daemons.values()]
        time.sleep(setup.sizes.idle_s)
        shares = [(daemon.cpu_s - cpu_s) / setup.sizes.idle_s for daemon, cpu_s in zip(daemons.values(), before_s)]
    for name, share in zip(daemons, shares):
        yield Row(f"Idle CPU, on {name}", Figure.of([100 * share], "%"), Target("under", 0.1))


def _wait_until_still(daemon: Process) -> None:
    """It takes the folder's history in after it is ready. One that never comes to rest is measured as it is."""
    for _ in range(120):
        cpu_s = daemon.cpu_s
        time.sleep(0.5)
        if daemon.cpu_s - cpu_s < 0.002:
            return


def _oref0_folder(folder: Path, events: Sequence[Event]) -> Path:
    history = History()
    for event in events:
        history.add(event)
    newest = next(event for event in reversed(events) if event.is_reading)
    contents = request(history, newest, Settings((1.0,) * (DAY // HOUR), 50, 10))
    for name, path in {
        "glucose": "monitor/glucose.json",
        "history": "monitor/pumphistory-24h-zoned.json",
        "carbs": "monitor/carbhistory.json",
        "profile": "settings/profile.json",
    }.items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_text(json.dumps(contents[name]))
    return folder


def writes(setup: Setup) -> Iterator[Row]:
    events, count = _looping(simulated(4).events), setup.sizes.day_readings
    with running(setup.folder(), setup.model) as daemon:
        for _ in range(count):
            _until_forecast(daemon, events)
        before_mb = daemon.written_mb
        for _ in range(count):
            _until_forecast(daemon, events)
            time.sleep(_READING_GAP_S)
        daily_mb = (daemon.written_mb - before_mb) * _READINGS_A_DAY / count
    note = "" if daily_mb else f"Linux counts no writes to {setup.scratch.parent}: set TMPDIR to a folder on the disk"
    yield Row("Disk writes a day", Figure.of([daily_mb], "MB") if daily_mb else None, Target("under", 20), note=note)


def replay(setup: Setup) -> Iterator[Row]:
    trace, began_s = simulated(setup.sizes.replay_days), time.perf_counter()
    result = replay_trace(trace, ReplayTarget(model=setup.model))
    total_s = time.perf_counter() - began_s
    if not result.passed:
        raise GlucastError(f"the replay failed its checks, so its time means nothing: {'; '.join(result.problems)}")
    yield Row(f"Replay of {_span(setup.sizes.replay_days)}, with its checks", Figure.of([total_s]), Target("under", 60))
    yield Row("Round trip over a pty, an event", Figure.of(result.round_trips_s))
