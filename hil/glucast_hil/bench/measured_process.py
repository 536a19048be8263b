"""A daemon's process, and what Linux has counted for it and for the child in which a native model runs."""

from __future__ import annotations

import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from glucast import GlucastError
from glucast_hil.bench.setup import BenchSetup

STATE_FOLDER = "state"  # under the folder that a daemon is given
TIMEOUT_S = 300

_CPUCLOCK_SCHED = 2  # Linux's name for a process's clock that counts nanoseconds on the processor


class MeasuredProcess:
    """A running daemon, from `start_daemon`. Its children are looked for once, so measure it only when it is ready."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process = process
        self._log = log

    @property
    def peak_memory_mb(self) -> float:
        """The most memory that it has had resident, and what its children hold that they do not share with it."""
        peak_mb = parse_memory_mb(Path(f"/proc/{self._process.pid}/status").read_text(), "VmHWM")
        for child in self._children:
            peak_mb += parse_memory_mb(Path(f"/proc/{child}/smaps").read_text(), "Private_(?:Clean|Dirty)")
        return peak_mb

    @property
    def cpu_s(self) -> float:
        """The CPU time of all its threads and its children's, to the nanosecond."""
        # Each clock's id is made as clock_getcpuclockid makes it, which Python lacks.
        return sum(time.clock_gettime(~pid << 3 | _CPUCLOCK_SCHED) for pid in self._pids)

    @property
    def written_mb(self) -> float:
        """What it has written to a disk. This is 0 where the kernel keeps no count, or the files lie in memory."""
        counters = Path(f"/proc/{self._process.pid}/io")
        if not counters.exists():
            return 0
        return int(re.findall(r"\bwrite_bytes: (\d+)", counters.read_text())[0]) / 1e6

    def is_asleep(self) -> bool:
        """Tell whether every thread sleeps. One that uses no CPU may be waiting for its turn (R) or the disk (D)."""
        cpu_before_s = self.cpu_s
        statuses = (status for pid in self._pids for status in Path(f"/proc/{pid}/task").glob("*/status"))
        is_any_awake = any(re.search(r"State:\s*[RD]", status.read_text()) for status in statuses)
        return not is_any_awake and self.cpu_s == cpu_before_s  # else one may have woken another meanwhile

    def check_alive(self, deadline_s: float) -> None:
        """Raise `GlucastError` if it has exited, or if a wait for it has passed a deadline on the monotonic clock."""
        if self._process.poll() is not None or time.monotonic() > deadline_s:
            last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise GlucastError(f"the daemon gave no answer: {last_line}")

    def kill(self) -> None:
        """End it with SIGKILL, and wait until it is gone."""
        self._process.kill()
        self._process.wait()

    @property
    def _pids(self) -> list[int]:
        return [self._process.pid, *self._children]

    @cached_property
    def _children(self) -> list[int]:
        children = []
        for status in Path("/proc").glob("[0-9]*/status"):
            with suppress(OSError):  # it has exited since
                if f"\nPPid:\t{self._process.pid}\n".encode() in status.read_bytes():
                    children.append(int(status.parent.name))
        return children


@contextmanager
def start_daemon(
    setup: BenchSetup, folder: Path, glucast: Sequence[str], flags: Sequence[str], descriptors: Sequence[int] = ()
) -> Iterator[MeasuredProcess]:
    """Run `glucast run` for the length of a `with` block.

    Args:
        setup: Gives the model and the environment.
        folder: Where it runs. Its state and its log stay behind there.
        glucast: The command that stands for `glucast`.
        flags: Those that name its sources.
        descriptors: Those that it inherits.
    """
    command = [*glucast, "run", *flags, f"--state={folder / STATE_FOLDER}"]
    if setup.model:
        command.append(f"--model={setup.model.absolute()}")
    log_path = folder / "daemon.log"
    with log_path.open("wb") as log:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=folder,
            env=setup.environment,
            pass_fds=descriptors,
        )
    with process:
        try:
            yield MeasuredProcess(process, log_path)
            process.terminate()
            process.wait(TIMEOUT_S)
        finally:
            process.kill()


def parse_memory_mb(text: str, field: str) -> float:
    """Add up the lines of a file in /proc whose name matches a regular expression."""
    return sum(map(int, re.findall(rf"{field}:\s*(\d+) kB", text))) * 1024 / 1e6
