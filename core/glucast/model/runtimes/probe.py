"""Trying native code where it can do no harm: Python cannot catch an illegal instruction or a segmentation fault."""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
import warnings
from typing import Callable

from glucast.errors import GlucastError

PATIENCE_S = 120  # a busy Pi Zero needs some tens of seconds to import a large library
_STDERR = 2


def probe(action: Callable[[], object]) -> None:
    """Run `action` in a child process, to see whether it survives.

    A fork costs no second start of Python and numpy. Only Linux, which every rig runs, forks safely, so this does
    nothing elsewhere. An ordinary exception is ignored: the caller meets it when it runs the action itself.

    Raises:
        GlucastError: The child crashed or hung.
    """
    if sys.platform != "linux":
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, whose locks the alarm guards against
        child = os.fork()
    if child == 0:
        try:
            _prepare_child()
            action()
        finally:
            os._exit(0)
    _, wait_status = os.waitpid(child, 0)
    code = os.waitstatus_to_exitcode(wait_status)
    if code == -signal.SIGALRM:
        raise GlucastError(f"it hangs here (no answer in {PATIENCE_S} s)")
    if code:
        raise GlucastError(f"it crashes here ({cause_of_exit(code)})")


def cause_of_exit(code: int) -> str:
    """Say in words why a process ended, from its exit code. A negative code is the number of a signal."""
    if code >= 0:
        return f"exit code {code}"
    return (signal.strsignal(-code) or f"signal {-code}").lower()


def _prepare_child() -> None:
    """Let this process crash in silence and with no trace, and have it killed if it hangs."""
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold health data, and wear the SD card
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STDERR)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(PATIENCE_S)
