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


def probe(action: Callable[[], object]) -> None:
    """Run `action` in a copy of this process, and raise if it dies or hangs. The caller meets ordinary errors itself.

    A fork costs no second start of Python and numpy. Only Linux, which every rig runs, forks safely.
    """
    if sys.platform != "linux":
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, whose locks the alarm guards against
        child = os.fork()
    if child == 0:
        try:
            _become_expendable()
            action()
        finally:
            os._exit(0)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if code == -signal.SIGALRM:
        raise GlucastError(f"it hangs here (no answer in {PATIENCE_S} s)")
    if code:
        raise GlucastError(f"it crashes here ({cause_of_exit(code)})")


def cause_of_exit(code: int) -> str:
    return f"exit code {code}" if code >= 0 else (signal.strsignal(-code) or f"signal {-code}").lower()


def _become_expendable() -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold health data, and wear the SD card
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(PATIENCE_S)
