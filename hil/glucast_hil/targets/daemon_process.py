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

_STOP_S = 30
_LOG_BYTES = 20_000


@dataclass(frozen=True)
class DaemonTarget:
    """Which daemon to replay to. For one on a port, the model and the threshold say what it runs."""

    model: Path | None = None
    horizon_min: int | None = None
    low_threshold: float | None = None
    python: Sequence[str | Path] = (sys.executable,)  # the words that start Python, such as an emulator's
    port: str | None = None  # of a daemon that is running already
    baud: int = 115200
    tolerance_mg_dl: float | None = None

    @property
    def allowed_difference_mg_dl(self) -> float:
        """Another processor may round differently; this one has no excuse."""
        if self.tolerance_mg_dl is not None:
            return self.tolerance_mg_dl
        return 0.0 if self.port is None and tuple(self.python) == (sys.executable,) else 0.1


class DaemonGone(Exception):
    """The daemon has exited, or no longer answers."""


class DaemonProcess:
    def __init__(self, target: DaemonTarget, port: Path, folder: Path) -> None:
        self.state = folder / "state"
        self._target, self._port, self._folder, self._log = target, port, folder, folder / "daemon.log"
        self._clock_shift_s = 0.0
        self._process: subprocess.Popen[bytes]

    def __enter__(self) -> DaemonProcess:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def log(self) -> str:
        """The end of what it has printed, over all of its lives."""
        return self._log.read_bytes()[-_LOG_BYTES:].decode(errors="replace")

    def stored(self, replay_id: int) -> Sequence[Event]:
        """What can be read of a replay's events on the disk."""
        try:
            return read_store(store_path(self.state, replay_id)).events
        except GlucastError:
            return ()

    def start(self) -> None:
        target = self._target
        options = {
            "port": self._port,
            "state": self.state,
            "model": target.model and Path(target.model).resolve(),
            "horizon": target.horizon_min,
            "low-threshold": target.low_threshold,
        }
        words = [*map(str, target.python), "-m", "glucast_hil.targets.launcher", str(self._clock_shift_s), "run"]
        words += [f"--{name}={value}" for name, value in options.items() if value is not None]
        try:
            with self._log.open("ab") as log:
                self._process = subprocess.Popen(
                    words, 0, stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=self._folder, start_new_session=True
                )
        except OSError as error:
            raise GlucastError(f"cannot start the daemon with {words[0]}: {error.strerror}") from error

    def stop(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_S)
        self.kill()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        assert self._process.stdin
        self._process.stdin.close()

    def check_alive(self) -> None:
        code = self._process.poll()
        if code is not None:
            how = f"with code {code}" if code >= 0 else f"on signal {-code}"
            last_words = self.log.strip().rpartition("\n")[2].removeprefix("Error: ")
            raise DaemonGone(f"the daemon exited {how}" + (f": {last_words}" if last_words else ""))

    @contextmanager
    def frozen(self) -> Iterator[None]:
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def set_disk_full(self, full: bool) -> None:
        """A limit of 0 on the size of its files fails every write, and needs neither root nor a file system."""
        usual, highest = resource.getrlimit(resource.RLIMIT_FSIZE)
        self.check_alive()
        resource.prlimit(self.pid, resource.RLIMIT_FSIZE, (0 if full else usual, highest))

    def shift_clock(self, shift_s: float) -> None:
        """The shift outlasts a restart."""
        self._clock_shift_s = shift_s
        assert self._process.stdin
        with suppress(BrokenPipeError, ValueError):  # it is down
            self._process.stdin.write(f"{shift_s}\n".encode())
