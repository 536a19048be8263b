"""The daemon under test, as a process of its own with a scratch store."""

from __future__ import annotations

import resource
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.readers.native.store import read_store
from glucast_edge.storage.layout import store_path

_STOP_TIMEOUT_S = 30
_KEPT_LOG_BYTES = 20_000
_OTHER_PROCESSOR_TOLERANCE_MG_DL = 0.1


@dataclass(frozen=True)
class DaemonTarget:
    """Which daemon to replay to. For one on a port, the first three say what it is expected to run.

    Attributes:
        model: The bundle, or None for the bundled model.
        horizon_min: How far it forecasts, or None for the default.
        low_threshold: The probability of a low from which it warns, or None for the model's own.
        python: The command that starts Python, such as an emulated board's.
        port: The device or socket:// URL of a daemon that is running already. With None, one is started.
        baud: The speed of that port.
        tolerance_mg_dl: How far a forecast may be from the offline one, or None for the default.
    """

    model: Path | None = None
    horizon_min: int | None = None
    low_threshold: float | None = None
    python: Sequence[str | Path] = (sys.executable,)
    port: str | None = None
    baud: int = 115200
    tolerance_mg_dl: float | None = None

    @property
    def allowed_difference_mg_dl(self) -> float:
        """The tolerance in force. By default only another processor, which may round differently, gets any."""
        if self.tolerance_mg_dl is not None:
            return self.tolerance_mg_dl
        is_this_python = self.port is None and tuple(self.python) == (sys.executable,)
        return 0.0 if is_this_python else _OTHER_PROCESSOR_TOLERANCE_MG_DL


class DaemonGone(Exception):
    """The daemon has exited, or has stopped answering."""


class DaemonProcess:
    """`glucast run` on a serial port, with the controls that faults need. It runs for the length of a `with` block.

    Args:
        target: What the daemon runs, and on which Python.
        port: The daemon's end of the line.
        folder: Where its state and its log go.

    Attributes:
        state: Its state folder, which outlasts a restart.
    """

    def __init__(self, target: DaemonTarget, port: Path, folder: Path) -> None:
        self.state = folder / "state"
        self._target = target
        self._port = port
        self._folder = folder
        self._log_path = folder / "daemon.log"
        self._clock_shift_s = 0.0
        self._process: subprocess.Popen[bytes]

    def __enter__(self) -> DaemonProcess:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def log(self) -> str:
        """The end of what the daemon has printed, across its restarts."""
        return self._log_path.read_bytes()[-_KEPT_LOG_BYTES:].decode(errors="replace")

    def read_stored_events(self, replay_id: int) -> Sequence[Event]:
        """Return a replay's events as they are on the disk, or none if its store cannot be read."""
        try:
            return read_store(store_path(self.state, replay_id)).events
        except GlucastError:
            return ()

    def start(self) -> None:
        """Start the daemon, without waiting until it is ready.

        Raises:
            GlucastError: If the target's Python cannot be run.
        """
        command = self._command()
        try:
            with self._log_path.open("ab") as log:
                self._process = subprocess.Popen(
                    command,
                    bufsize=0,
                    stdin=subprocess.PIPE,  # the launcher reads shifts of the clock from it
                    stdout=log,
                    stderr=log,
                    cwd=self._folder,
                    start_new_session=True,
                )
        except OSError as error:
            raise GlucastError(f"cannot start the daemon with {command[0]}: {error.strerror}") from error

    def _command(self) -> list[str]:
        target = self._target
        options = {
            "port": self._port,
            "state": self.state,
            "model": Path(target.model).resolve() if target.model else None,
            "horizon": target.horizon_min,
            "low-threshold": target.low_threshold,
        }
        command = [str(argument) for argument in target.python]
        command += ["-m", "glucast_hil.targets.launcher", str(self._clock_shift_s), "run"]
        command += [f"--{name}={value}" for name, value in options.items() if value is not None]
        return command

    def stop(self) -> None:
        """Ask the daemon to stop, and kill it if it does not."""
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_TIMEOUT_S)
        self.kill()

    def kill(self) -> None:
        """End the daemon with SIGKILL, and wait until it is gone."""
        self._process.kill()
        self._process.wait()
        assert self._process.stdin
        self._process.stdin.close()

    def check_alive(self) -> None:
        """Raise `DaemonGone`, with the last line of the log, if the daemon has exited."""
        code = self._process.poll()
        if code is None:
            return
        message = f"the daemon exited with code {code}" if code >= 0 else f"the daemon exited on signal {-code}"
        last_line = self.log.strip().rpartition("\n")[2].removeprefix("Error: ")
        raise DaemonGone(f"{message}: {last_line}" if last_line else message)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Give the daemon no processor time for the length of a `with` block."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def set_disk_full(self, full: bool) -> None:
        """Make every write of the running daemon fail, or succeed again.

        A limit of 0 on the size of its files does that, and needs neither root nor a file system of its own.
        """
        usual_limit, hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
        self.check_alive()
        resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (0 if full else usual_limit, hard_limit))

    def shift_clock(self, shift_s: float) -> None:
        """Set the daemon's clock so many seconds ahead of the true time. The shift outlasts a restart."""
        self._clock_shift_s = shift_s
        assert self._process.stdin
        with suppress(BrokenPipeError, ValueError):  # it is down, and gets the shift when it starts
            self._process.stdin.write(f"{shift_s}\n".encode())
