"""Outliving native code that crashes on a reading. Python cannot catch that, so the process starts itself afresh."""

from __future__ import annotations

import ctypes
import faulthandler
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_FATAL_SIGNALS = (signal.SIGSEGV, signal.SIGILL, signal.SIGBUS, signal.SIGFPE, signal.SIGABRT)


class CrashLog:
    """Tells the next start where this process died, if it does."""

    def __init__(self, state: Path, model_identity: str) -> None:
        self.path = state / f"crash-{model_identity}.log"
        self._descriptor: int | None = None

    def open(self) -> None:
        with suppress(OSError):
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
            faulthandler.enable(self._descriptor, all_threads=False)

    def close(self) -> None:
        if self._descriptor is not None:
            faulthandler.disable()
            os.close(self._descriptor)
            self._descriptor = None
            with suppress(OSError):
                self.path.unlink()


def crashes_in_runtimes(state: Path) -> dict[Path, int]:
    """The logs that blame a runtime, and when each was written."""
    try:
        logs = state.glob("crash-*.log")
        return {log: log.stat().st_mtime_ns for log in logs if b"/runtimes/" in log.read_bytes()}
    except OSError:
        return {}


@contextmanager
def restarting(state: Path) -> Iterator[None]:
    """After a crash in a runtime, run the same command under the same process id. Enter before opening a `CrashLog`.

    Python's own handlers run only once native code has returned, so this one is given to the C library.
    """

    @ctypes.CFUNCTYPE(None, ctypes.c_int)  # type: ignore[untyped-decorator]
    def on_fatal_signal(number: int) -> None:
        set_handler(number, None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
        if crashes_in_runtimes(state).items() - earlier.items():
            with suppress(OSError):
                arguments = Path("/proc/self/cmdline").read_bytes().split(b"\0")[1:-1]
                os.execv(sys.executable, [os.fsencode(sys.executable), *arguments])
        os.kill(os.getpid(), number)

    faulthandler.disable()  # it hands a signal on only to a handler that was there before it
    earlier = crashes_in_runtimes(state)
    set_handler = ctypes.CDLL(None).signal
    set_handler.argtypes, set_handler.restype = (ctypes.c_int, ctypes.c_void_p), ctypes.c_void_p
    before = {number: set_handler(number, on_fatal_signal) for number in _FATAL_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            set_handler(number, handler)
