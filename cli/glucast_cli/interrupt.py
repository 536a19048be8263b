"""Ctrl-C ends every command with exit code 130 and no traceback, after the command's own clean-up."""

from __future__ import annotations

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

EXIT_INTERRUPTED = 128 + signal.SIGINT  # what a shell reports for a command that Ctrl-C has ended
_RESEND_AFTER_S = 0.05


@contextmanager
def exiting_on_interrupt() -> Iterator[None]:
    """Wrap the whole of a program, so that whatever ends it after a Ctrl-C becomes exit code 130.

    Catching `KeyboardInterrupt` would not do: click turns it into exit code 1, and a C extension that it meets during
    its import into an `ImportError`. So the signal itself is remembered.
    """
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as a shell arranges for a job in the background
        yield
        return
    was_interrupted = False

    def on_interrupt(_number: int, _frame: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_interrupt)
    sys.unraisablehook = _resend_lost_interrupt
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # one during Python's own shutdown just ends the process
        if was_interrupted:
            raise SystemExit(EXIT_INTERRUPTED)


def _resend_lost_interrupt(unraisable: sys.UnraisableHookArgs) -> None:
    """Python prints and drops an exception that is raised in a finaliser, and each import runs one."""
    if not isinstance(unraisable.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    import threading

    # Sent at once, it would be raised inside this hook, and be dropped again.
    timer = threading.Timer(_RESEND_AFTER_S, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    timer.daemon = True
    timer.start()
