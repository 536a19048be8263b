"""A model whose native runtime runs in a child process, where a crash cannot take the daemon down."""

from __future__ import annotations

import ctypes
import gc
import os
import pickle
import resource
import signal
import warnings
from contextlib import suppress
from typing import NoReturn

from glucast import Bundle, GlucastError
from glucast.arrays import Array
from glucast.model.loaded_model import LoadedModel
from glucast.model.runtimes import NATIVE, Predict
from glucast.model.runtimes.probe import cause_of_exit
from glucast_edge.model.crash_log import CrashLog, NativeCrash

_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
_LAST_STANDARD_DESCRIPTOR = 2


class IsolatedModel(LoadedModel):
    """A loaded model that forks a child for its predictions, if the artifact that runs is native.

    The runtime is loaded and checked here first, as for any model, so the child shares its memory.

    Args:
        bundle: The bundle.
        crash_log: Where a crash is recorded.
    """

    def __init__(self, bundle: Bundle, crash_log: CrashLog) -> None:
        super().__init__(bundle)
        self._crash_log = crash_log
        self._child: _RuntimeProcess | None = None
        if self._running.artifact.runtime in NATIVE:
            self._child = _RuntimeProcess(self._running.predict)
            self._running = self._running._replace(predict=self._predict_in_child)

    def close(self) -> None:
        """End the child, if there is one."""
        if self._child:
            self._child.stop()

    def _predict_in_child(self, row: Array) -> Array:
        assert self._child
        outputs = self._child.predict(row)
        if outputs is not None:
            return outputs
        cause = cause_of_exit(self._child.stop())
        problem = f"its native code crashed ({cause})"
        if self._crash_log.write(cause):
            raise NativeCrash(problem)
        # With no record of it, a restart would only crash again. Until there is one, readings are refused and warn.
        raise GlucastError(f"{problem}, and no fallback can start until {self._crash_log.path} can be written")


class _RuntimeProcess:
    """A forked copy of this process, which answers each pickled row with its outputs or an error's text."""

    def __init__(self, predict: Predict) -> None:
        try:
            rows_in, rows_out = os.pipe()
            replies_in, replies_out = os.pipe()
            with warnings.catch_warnings():
                warnings.simplefilter(
                    "ignore", DeprecationWarning
                )  # about threads; the child takes none of their locks
                self._pid = os.fork()
        except OSError as error:
            raise GlucastError(f"cannot start a process for the native runtime: {error.strerror}") from error
        if self._pid == 0:
            _serve(predict, rows_in, replies_out)
        os.close(rows_in)
        os.close(replies_out)
        self._rows = os.fdopen(rows_out, "wb")
        self._replies = os.fdopen(replies_in, "rb")
        self._exit_code: int | None = None

    def predict(self, row: Array) -> Array | None:
        """Give the outputs for a row, or None if the child is dead."""
        if self._exit_code is not None:
            return None
        try:
            pickle.dump(row, self._rows)
            self._rows.flush()
            reply = pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        if isinstance(reply, str):
            raise RuntimeError(reply)
        return reply

    def stop(self) -> int:
        """End the child if it lives, and give its exit code, which is negative for a signal."""
        if self._exit_code is None:
            os.kill(self._pid, signal.SIGKILL)
            _, status = os.waitpid(self._pid, 0)
            self._exit_code = os.waitstatus_to_exitcode(status)
            self._replies.close()
            with suppress(BrokenPipeError):
                self._rows.close()
        return self._exit_code


def _serve(predict: Predict, rows_descriptor: int, replies_descriptor: int) -> NoReturn:
    """Be the child: answer rows until the daemon's end of the pipe closes."""
    try:
        _detach_from_daemon(keep={rows_descriptor, replies_descriptor})
        rows = os.fdopen(rows_descriptor, "rb")
        replies = os.fdopen(replies_descriptor, "wb")
        while True:
            row = pickle.load(rows)
            reply: Array | str
            try:
                reply = predict(row)
            except Exception as error:  # a runtime may raise anything, and that is no crash
                reply = repr(error)
            pickle.dump(reply, replies)
            replies.flush()
    finally:
        os._exit(0)  # the daemon's own clean-up must not run here


def _detach_from_daemon(keep: set[int]) -> None:
    """Give up the lock, the port and the store, and arrange to end when the daemon does and not before."""
    gc.freeze()  # or the collector would copy the daemon's memory, and finalise its objects
    signal.set_wakeup_fd(-1)
    # A terminal and systemd signal every process of the daemon, which would take this one's end for a crash.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    for descriptor in map(int, os.listdir("/dev/fd")):  # noqa: PTH208
        if descriptor > _LAST_STANDARD_DESCRIPTOR and descriptor not in keep:
            with suppress(OSError):  # the listing's own is closed already
                os.close(descriptor)
    with suppress(AttributeError):  # only Linux has it, and only native code that hangs needs it
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold health data, and wear the SD card
