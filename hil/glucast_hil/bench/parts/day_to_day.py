"""What the daemon costs a rig from day to day: its CPU at rest, and its writes on a serial port.

Idle CPU is a share of one core, between readings. Writes are the bytes that Linux counts for the process, with a temp
basal at every reading, so the file system's journal and a card's own rewriting come on top.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

from glucast_hil.bench.measured_daemon import run_daemon
from glucast_hil.bench.rig_daemon import OREF0_FOLDER, rig_after_a_day, run_beside
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.workloads import READINGS_A_DAY, simulate_looping, simulate_looping_until_now

_SERIAL_PORT = "fed by a serial port"
_IDLE_CPU_GOAL = Goal("under", 0.1)  # % of a core
_DAILY_WRITES_GOAL = Goal("under", 20)  # MB
_WRITES_DAYS = 4  # enough for a day of history and a measured day, despite dropouts and refusals
_BETWEEN_READINGS_S = 0.12  # the daemon rewrites its forecast file for each reading only if they are 0.1 s apart


def measure_idle(setup: BenchSetup) -> Iterator[BenchRow]:
    """Watch two daemons over the same seconds. Each has another source, and a day of history that ends now."""
    events = simulate_looping_until_now(setup.sizes.day_readings)
    with (
        run_daemon(setup, setup.make_folder()) as on_serial,
        run_beside(setup, rig_after_a_day(setup)) as on_oref0,
    ):
        for event in events:
            on_serial.send(event)
        on_oref0.wait_for_forecast()
        on_oref0.wait_until_at_rest()
        daemons = {_SERIAL_PORT: on_serial.process, OREF0_FOLDER: on_oref0.process}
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
        written_before_mb = daemon.process.written_mb
        for _ in range(readings):
            daemon.send_until_forecast(events)
            time.sleep(_BETWEEN_READINGS_S)
        written_mb = daemon.process.written_mb - written_before_mb
    yield daily_writes_row(setup, _SERIAL_PORT, written_mb / readings)


def daily_writes_row(setup: BenchSetup, source: str, mb_per_reading: float) -> BenchRow:
    """Return the row for a day's writes, or one that says why Linux has counted none."""
    name = f"Disk writes per day, {source}"
    if not mb_per_reading:
        note = f"Linux counts no writes to {setup.scratch.parent}: set TMPDIR to a disk"
        return BenchRow(name, target=_DAILY_WRITES_GOAL, note=note)
    return BenchRow(name, Measurement.of([mb_per_reading * READINGS_A_DAY], "MB"), target=_DAILY_WRITES_GOAL)
