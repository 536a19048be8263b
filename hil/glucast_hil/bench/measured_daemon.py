"""`glucast run` on a pty, started just as a rig starts it.

The baseline for its memory and its start is a Python that only imports numpy, as the daemon has to do too.
"""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast import Event, Forecast, GlucastError
from glucast_bridge import Answer, DeviceLink, Info
from glucast_hil.bench.measured_process import TIMEOUT_S, MeasuredProcess, parse_memory_mb, start_daemon
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.targets.ports import Pty

BARE_PYTHON = "Python with only numpy"
PEAK_MEMORY_GOAL = Goal("times", 1.55)

_MOST_MEMORY_REPEATS = 3
_FIRST_RESEND_S = 0.002  # until the daemon has opened its port; it bounds the error of a start's time
_LATER_RESEND_S = 1.0


class MeasuredDaemon:
    """A daemon on a pty, from `run_daemon`. A call that waits for it raises `GlucastError` if it exits or is silent.

    Attributes:
        process: Has its counters.
    """

    def __init__(self, process: MeasuredProcess, pty: Pty) -> None:
        self.process = process
        self._pty = pty
        self._link = DeviceLink(timeout_s=_FIRST_RESEND_S)

    def send(self, event: Event) -> Forecast | None:
        """Send an event, and return the answer's forecast if the event is a reading."""
        reply = self._exchange(self._link.send(event, time.monotonic()))
        if not (isinstance(reply, Answer) and reply.outcome.taken):
            raise GlucastError(f"the daemon did not take an event: {reply}")
        return reply.forecast

    def send_until_forecast(self, events: Iterator[Event]) -> None:
        """Take events and send them, up to the first reading that is not refused."""
        for event in events:
            forecast = self.send(event)
            if forecast and forecast.values:
                return
        raise GlucastError("the daemon gave no forecast")

    def wait_until_ready(self) -> None:
        """Wait until it answers a query."""
        self._exchange(self._link.query(time.monotonic()))

    def _exchange(self, frame: bytes) -> Answer | Info:
        deadline_s = time.monotonic() + TIMEOUT_S
        while True:
            if frame:
                self._pty.write(frame)
            for message in self._link.receive(self._pty.read(self._link.timeout_s)):
                if not isinstance(message, Forecast):  # a bare forecast is for another source's reading
                    self._link.timeout_s = _LATER_RESEND_S
                    return message
            self.process.check_alive(deadline_s)
            frame = self._link.resend(time.monotonic())


@contextmanager
def run_daemon(setup: BenchSetup, folder: Path) -> Iterator[MeasuredDaemon]:
    """Run a daemon on a pty for the length of a `with` block. Its state stays behind in `folder`."""
    with (
        Pty(folder / "port") as pty,
        start_daemon(setup, folder, [sys.executable, "-m", "glucast_cli"], [f"--port={pty.path}"]) as process,
    ):
        yield MeasuredDaemon(process, pty)


def warm_up(setup: BenchSetup) -> None:
    """Start a daemon once so that Python compiles its modules, which takes memory, and which pip does on a rig."""
    with run_daemon(setup, setup.make_folder()) as daemon:
        daemon.wait_until_ready()


def run_bare_python(setup: BenchSetup, code: str = "") -> str:
    """Start Python, import numpy, run the code, and return what it printed."""
    return subprocess.check_output([sys.executable, "-c", f"import numpy; {code}"], text=True, env=setup.environment)


def compare_peak_memory(setup: BenchSetup, name: str, peak_mb: float, target: Goal | None) -> BenchRow:
    """Measure the peak memory of a bare Python, and return the row that compares a daemon's peak with it."""
    bare_peaks_mb = []
    for _ in range(min(setup.sizes.repeats, _MOST_MEMORY_REPEATS)):
        status = run_bare_python(setup, "print(open('/proc/self/status').read())")
        bare_peaks_mb.append(parse_memory_mb(status, "VmHWM"))
    return BenchRow(
        name,
        Measurement.of([peak_mb], "MB"),
        target=target,
        baseline_name=BARE_PYTHON,
        baseline=Measurement.of(bare_peaks_mb, "MB"),
    )
