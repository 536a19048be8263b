"""What the daemon costs a rig from day to day: at rest, on a serial port, and beside a loop.

Idle CPU is a share of one core, between readings. Writes are the bytes that Linux counts for the process, with a temp
basal at every reading, so the file system's journal and a card's own rewriting come on top. Beside a loop, each loop
rewrites oref0's files in steps, and the daemon comes to rest after each step. Its CPU is the mean over the loops.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

from glucast.errors import GlucastError
from glucast_edge.storage.layout import FORECAST_NAME
from glucast_evaluate.peers.oref0.inputs import timestamp
from glucast_hil.bench.measured_daemon import STATE_FOLDER, compare_peak_memory, run_daemon, warm_up
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.workloads import (
    READINGS_A_DAY,
    Oref0Files,
    cut_after_readings,
    simulate_looping,
    simulate_looping_until_now,
)

_SERIAL_PORT = "fed by a serial port"
_OREF0_FOLDER = "fed by oref0's folder"
_IDLE_CPU_GOAL = Goal("under", 0.1)  # % of a core
_DAILY_WRITES_GOAL = Goal("under", 20)  # MB
_WRITES_DAYS = 4  # enough for a day of history and a measured day, despite dropouts and refusals
_BETWEEN_READINGS_S = 0.12  # the daemon rewrites its forecast file for each reading only if they are 0.1 s apart


def measure_idle(setup: BenchSetup) -> Iterator[BenchRow]:
    """Watch two daemons over the same seconds. Each has another source, and a day of history that ends now."""
    events = simulate_looping_until_now(setup.sizes.day_readings)
    oref0_files = Oref0Files(setup.make_folder(), events)
    with (
        run_daemon(setup, setup.make_folder()) as on_serial,
        run_daemon(setup, setup.make_folder(), oref0_files.flag) as on_oref0,
    ):
        for event in events:
            on_serial.send(event)
        on_oref0.wait_until_ready()
        on_oref0.wait_until_idle()
        daemons = {_SERIAL_PORT: on_serial, _OREF0_FOLDER: on_oref0}
        cpu_before_s = {source: daemon.cpu_s for source, daemon in daemons.items()}
        time.sleep(setup.sizes.idle_s)
        cpu_used_s = {source: daemon.cpu_s - cpu_before_s[source] for source, daemon in daemons.items()}
    for source, used_s in cpu_used_s.items():
        percent = 100 * used_s / setup.sizes.idle_s
        yield BenchRow(f"Idle CPU, {source}", Measurement.of([percent], "%"), target=_IDLE_CPU_GOAL)


def measure_writes(setup: BenchSetup) -> Iterator[BenchRow]:
    """Count the bytes that the daemon writes over its second day on a serial port."""
    events = iter(simulate_looping(_WRITES_DAYS))
    readings = setup.sizes.day_readings
    with run_daemon(setup, setup.make_folder()) as daemon:
        for _ in range(readings):
            daemon.send_until_forecast(events)
        written_before_mb = daemon.written_mb
        for _ in range(readings):
            daemon.send_until_forecast(events)
            time.sleep(_BETWEEN_READINGS_S)
        written_mb = daemon.written_mb - written_before_mb
    yield _daily_writes_row(setup, _SERIAL_PORT, written_mb / readings)


def measure_loop(setup: BenchSetup) -> Iterator[BenchRow]:
    """Measure CPU, writes and memory while oref0's files are rewritten loop by loop, after a day of history."""
    loops = setup.sizes.loops
    events = simulate_looping_until_now(setup.sizes.day_readings + loops)
    history = cut_after_readings(events, setup.sizes.day_readings)
    oref0_files = Oref0Files(setup.make_folder(), history)
    warm_up(setup, oref0_files.flag)

    folder = setup.make_folder()
    with run_daemon(setup, folder, oref0_files.flag) as daemon:
        daemon.wait_until_ready()
        daemon.wait_until_idle()
        cpu_before_s = daemon.cpu_s
        written_before_mb = daemon.written_mb
        for _ in oref0_files.write_loops(events[len(history) :]):
            daemon.wait_until_idle()
        cpu_s = daemon.cpu_s - cpu_before_s
        written_mb = daemon.written_mb - written_before_mb
        peak_mb = daemon.peak_memory_mb
    if timestamp(events[-1].time) not in (folder / STATE_FOLDER / FORECAST_NAME).read_text():
        raise GlucastError("the daemon did not follow oref0's folder to its last reading")

    yield BenchRow(f"CPU per loop, {_OREF0_FOLDER}", Measurement.of([cpu_s / loops]))
    yield _daily_writes_row(setup, _OREF0_FOLDER, written_mb / loops)
    yield compare_peak_memory(setup, f"Peak memory, {_OREF0_FOLDER}", peak_mb)


def _daily_writes_row(setup: BenchSetup, source: str, mb_per_reading: float) -> BenchRow:
    name = f"Disk writes per day, {source}"
    if not mb_per_reading:
        note = f"Linux counts no writes to {setup.scratch.parent}: set TMPDIR to a disk"
        return BenchRow(name, target=_DAILY_WRITES_GOAL, note=note)
    return BenchRow(name, Measurement.of([mb_per_reading * READINGS_A_DAY], "MB"), target=_DAILY_WRITES_GOAL)
