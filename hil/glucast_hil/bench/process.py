"""`glucast run` on a pty, started just as a rig starts it, and what Linux has counted for it."""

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
from glucast_hil.bench.rows import Figure
from glucast_hil.bench.setup import Setup
from glucast_hil.targets.ports import Pty

FLOOR = "import numpy"
_PATIENCE_S = 300
_STILL_S = 0.25  # longer than the daemon waits for files that are written together
_KNOCK_S = 0.002  # how often a request is sent until the port is open; it bounds the error of a start's time
_RESEND_S = 1.0


def _peak_memory_mb(status: str) -> float:
    """From the text of /proc/PID/status."""
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def run_floor(setup: Setup, afterwards: str = "") -> str:
    words = [sys.executable, "-c", f"{FLOOR}; {afterwards}"]
    return subprocess.check_output(words, text=True, env=setup.environment)


def floor_memory(setup: Setup) -> Figure:
    statuses = (run_floor(setup, "print(open('/proc/self/status').read())") for _ in range(min(setup.sizes.repeats, 3)))
    return Figure.of([_peak_memory_mb(status) for status in statuses], "MB")


class Process:
    def __init__(self, process: subprocess.Popen[bytes], pty: Pty, log: Path) -> None:
        self._process, self._pty, self._log = process, pty, log
        self._link = DeviceLink(timeout_s=_KNOCK_S)

    def send(self, event: Event) -> Forecast | None:
        reply = self._exchange(self._link.send(event, time.monotonic()))
        if not (isinstance(reply, Answer) and reply.outcome.taken):
            raise GlucastError(f"the daemon did not take an event: {reply}")
        return reply.forecast

    def send_until_forecast(self, events: Iterator[Event]) -> None:
        if not any(forecast and forecast.values for forecast in map(self.send, events)):
            raise GlucastError("the daemon gave no forecast")

    def wait_until_still(self) -> None:
        """One that never comes to rest is measured as it is."""
        deadline_s, before_s = time.monotonic() + _PATIENCE_S, -1.0
        while (self.cpu_s != before_s or not self._is_asleep) and time.monotonic() < deadline_s:
            before_s = self.cpu_s
            time.sleep(_STILL_S)
            if self._process.poll() is not None:
                raise self._no_answer()

    @property
    def _is_asleep(self) -> bool:
        """On a busy machine, a thread that uses no CPU may only be waiting for its turn."""
        states = Path(f"/proc/{self._process.pid}/task").glob("*/status")
        return not any(re.search(r"State:\s*[RD]", path.read_text()) for path in states)

    def wait_until_ready(self) -> None:
        self._exchange(self._link.query(time.monotonic()))

    def _exchange(self, frame: bytes) -> Answer | Info:
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            if frame:
                self._pty.write(frame)
            for message in self._link.receive(self._pty.read(self._link.timeout_s)):
                if not isinstance(message, Forecast):
                    self._link.timeout_s = _RESEND_S
                    return message
            if self._process.poll() is not None or time.monotonic() > deadline_s:
                raise self._no_answer()
            frame = self._link.resend(time.monotonic())

    def _no_answer(self) -> GlucastError:
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return GlucastError(f"the daemon gave no answer: {last_words}")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    @property
    def peak_memory_mb(self) -> float:
        return _peak_memory_mb(Path(f"/proc/{self._process.pid}/status").read_text())

    @property
    def cpu_s(self) -> float:
        """Of all its threads, to the nanosecond: this is Linux's clock_getcpuclockid, which Python lacks."""
        return time.clock_gettime(~self._process.pid << 3 | 2)

    @property
    def written_mb(self) -> float:
        """Zero where the kernel keeps no count, or the files lie in memory."""
        counts = Path(f"/proc/{self._process.pid}/io")
        return int(re.findall(r"\bwrite_bytes: (\d+)", counts.read_text())[0]) / 1e6 if counts.exists() else 0


@contextmanager
def running(setup: Setup, folder: Path, *flags: str) -> Iterator[Process]:
    """Its state lies in `folder`, and outlasts it."""
    log = folder / "daemon.log"
    with Pty(folder / "port") as pty, log.open("wb") as output:
        words = [sys.executable, "-m", "glucast_cli", "run", f"--port={pty.path}", f"--state={folder / 'state'}"]
        words += [*flags, *([f"--model={setup.model}"] if setup.model else [])]
        with subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=setup.environment
        ) as process:
            try:
                yield Process(process, pty, log)
                process.terminate()
                process.wait(_PATIENCE_S)
            finally:
                process.kill()


def warm_up(setup: Setup, *flags: str) -> None:
    """A first start compiles Python's modules, as pip does when it installs them, and that takes memory."""
    with running(setup, setup.folder(), *flags) as daemon:
        daemon.wait_until_ready()
        daemon.wait_until_still()
