"""`glucast run` on a pty, started just as a rig starts it, and what Linux has counted for it.

The baseline for its memory and its start is a Python that only imports numpy, as the daemon has to do too.
"""

from __future__ import annotations

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast import Event, Forecast, GlucastError
from glucast_bridge import Answer, DeviceLink, Info
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.targets.ports import Pty

BARE_PYTHON = "Python with only numpy"
STATE_FOLDER = "state"  # under the folder that a daemon is given

_PEAK_MEMORY_GOAL = Goal("times", 1.4)
_MOST_MEMORY_REPEATS = 3
_TIMEOUT_S = 300
_QUIET_S = 0.25  # longer than the daemon waits for files that are written together
_FIRST_RESEND_S = 0.002  # until the daemon has opened its port; it bounds the error of a start's time
_LATER_RESEND_S = 1.0
_CPUCLOCK_SCHED = 2  # Linux's name for a process's clock that counts nanoseconds on the processor


class MeasuredDaemon:
    """A running daemon, from `run_daemon`. A call that waits for it raises `GlucastError` if it exits or is silent."""

    def __init__(self, process: subprocess.Popen[bytes], pty: Pty, log: Path) -> None:
        self._process = process
        self._pty = pty
        self._log = log
        self._proc_folder = Path(f"/proc/{process.pid}")
        self._link = DeviceLink(timeout_s=_FIRST_RESEND_S)

    @property
    def peak_memory_mb(self) -> float:
        """The most memory that it has had resident."""
        return _parse_peak_memory_mb((self._proc_folder / "status").read_text())

    @property
    def cpu_s(self) -> float:
        """The CPU time of all its threads, to the nanosecond."""
        clock_id = ~self._process.pid << 3 | _CPUCLOCK_SCHED  # as clock_getcpuclockid makes it, which Python lacks
        return time.clock_gettime(clock_id)

    @property
    def written_mb(self) -> float:
        """What it has written to a disk. This is 0 where the kernel keeps no count, or the files lie in memory."""
        counters = self._proc_folder / "io"
        if not counters.exists():
            return 0
        return int(re.findall(r"\bwrite_bytes: (\d+)", counters.read_text())[0]) / 1e6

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

    def wait_until_idle(self) -> None:
        """Wait until it has used no CPU for a moment. One that never comes to rest is measured as it is."""
        deadline_s = time.monotonic() + _TIMEOUT_S
        while time.monotonic() < deadline_s:
            cpu_before_s = self.cpu_s
            time.sleep(_QUIET_S)
            if self._process.poll() is not None:
                raise self._no_answer()
            if self.cpu_s == cpu_before_s and self._is_asleep():
                return

    def kill(self) -> None:
        """End it with SIGKILL, and wait until it is gone."""
        self._process.kill()
        self._process.wait()

    def _is_asleep(self) -> bool:
        """On a busy machine, a thread that uses no CPU may only be waiting for its turn (R) or for the disk (D)."""
        statuses = self._proc_folder.glob("task/*/status")
        return not any(re.search(r"State:\s*[RD]", status.read_text()) for status in statuses)

    def _exchange(self, frame: bytes) -> Answer | Info:
        deadline_s = time.monotonic() + _TIMEOUT_S
        while True:
            if frame:
                self._pty.write(frame)
            for message in self._link.receive(self._pty.read(self._link.timeout_s)):
                if not isinstance(message, Forecast):  # a bare forecast is for another source's reading
                    self._link.timeout_s = _LATER_RESEND_S
                    return message
            if self._process.poll() is not None or time.monotonic() > deadline_s:
                raise self._no_answer()
            frame = self._link.resend(time.monotonic())

    def _no_answer(self) -> GlucastError:
        last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return GlucastError(f"the daemon gave no answer: {last_line}")


@contextmanager
def run_daemon(setup: BenchSetup, folder: Path, *flags: str) -> Iterator[MeasuredDaemon]:
    """Run a daemon with these further flags for the length of a `with` block. Its state stays behind in `folder`."""
    log_path = folder / "daemon.log"
    with Pty(folder / "port") as pty, log_path.open("wb") as log:
        command = [sys.executable, "-m", "glucast_cli", "run", f"--port={pty.path}", f"--state={folder / STATE_FOLDER}"]
        command += flags
        if setup.model:
            command.append(f"--model={setup.model}")
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=setup.environment)
        with process:
            try:
                yield MeasuredDaemon(process, pty, log_path)
                process.terminate()
                process.wait(_TIMEOUT_S)
            finally:
                process.kill()


def warm_up(setup: BenchSetup, *flags: str) -> None:
    """Start a daemon once so that Python compiles its modules, which takes memory, and which pip does on a rig."""
    with run_daemon(setup, setup.make_folder(), *flags) as daemon:
        daemon.wait_until_ready()
        daemon.wait_until_idle()


def run_bare_python(setup: BenchSetup, code: str = "") -> str:
    """Start Python, import numpy, run the code, and return what it printed."""
    return subprocess.check_output([sys.executable, "-c", f"import numpy; {code}"], text=True, env=setup.environment)


def compare_peak_memory(setup: BenchSetup, name: str, peak_mb: float) -> BenchRow:
    """Measure the peak memory of a bare Python, and return the row that compares a daemon's peak with it."""
    bare_peaks_mb = []
    for _ in range(min(setup.sizes.repeats, _MOST_MEMORY_REPEATS)):
        status = run_bare_python(setup, "print(open('/proc/self/status').read())")
        bare_peaks_mb.append(_parse_peak_memory_mb(status))
    return BenchRow(
        name,
        Measurement.of([peak_mb], "MB"),
        target=_PEAK_MEMORY_GOAL,
        baseline_name=BARE_PYTHON,
        baseline=Measurement.of(bare_peaks_mb, "MB"),
    )


def _parse_peak_memory_mb(status: str) -> float:
    """Read the text of /proc/PID/status."""
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6
