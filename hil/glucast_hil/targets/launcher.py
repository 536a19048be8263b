"""`python -m glucast_hil.targets.launcher SHIFT_S WORD...` runs `glucast WORD...` for a replay, with its clock shifted.

Each line on standard input is a new shift. When the input ends, the replay is gone, and the daemon is told to stop.
"""

from __future__ import annotations

import os
import runpy
import signal
import sys
import threading
import time


def main() -> None:
    """Shift the wall clock, and run the command."""
    shift_s = float(sys.argv.pop(1))
    true_time = time.time

    def follow_replay() -> None:
        nonlocal shift_s
        # A thread that waits on the buffered `sys.stdin` would make the interpreter abort as it exits.
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                shift_s = float(line)
        os.kill(os.getpid(), signal.SIGTERM)

    time.time = lambda: true_time() + shift_s
    time.time_ns = lambda: round(time.time() * 1e9)
    threading.Thread(target=follow_replay, daemon=True).start()

    runpy.run_module("glucast_cli", run_name="__main__")


if __name__ == "__main__":
    main()
