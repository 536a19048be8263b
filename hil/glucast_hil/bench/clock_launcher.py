"""Runs `glucast WORD...` on a clock that can skip ahead. `skipping_clock.py` is the other end, and gives the arguments.

The clock runs at its usual speed, and each wait ends by itself as usual. But a thread that waits in `select.select` or
`time.sleep` also reports its deadline, and wakes at a byte on a pipe of its own, its alarm. This file is run as a
script, by any install's Python. So it imports nothing of glucast's, and nothing that the daemon would not.
"""

from __future__ import annotations

import math
import os
import runpy
import select
import struct
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

SKIPPED = struct.Struct("d")  # the seconds that have been skipped so far
DEADLINE = struct.Struct("id")  # a thread's alarm, and the end of its wait on the monotonic clock

_READ_BYTES = 64
_real_select = select.select
_real_monotonic = time.monotonic
_real_clock_gettime = time.clock_gettime


class _DaemonClock:
    def __init__(self, boot_time: float, skipped_file: int, deadlines_pipe: int, *alarms: int) -> None:
        self._boot_time = boot_time
        self._skipped_file = skipped_file
        self._deadlines_pipe = deadlines_pipe
        self._spare_alarms = list(alarms)
        self._thread = threading.local()
        self._skipped_s = 0.0

    def monotonic(self) -> float:
        return _real_monotonic() + self._skipped_s

    def time(self) -> float:
        return _real_monotonic() + self._skipped_s + self._boot_time

    def clock_gettime(self, clock_id: int) -> float:
        return self.time() if clock_id == time.CLOCK_REALTIME else _real_clock_gettime(clock_id) + self._skipped_s

    def sleep(self, wait_s: float) -> None:
        self.select((), (), (), wait_s)

    def select(
        self, readers: Sequence[Any], writers: Sequence[Any], others: Sequence[Any], wait_s: float | None = None
    ) -> tuple[list[Any], list[Any], list[Any]]:
        if not hasattr(self._thread, "alarm"):
            self._thread.alarm = self._spare_alarms.pop()
        alarm = self._thread.alarm
        deadline_s = math.inf if wait_s is None else self.monotonic() + wait_s
        os.write(self._deadlines_pipe, DEADLINE.pack(alarm, deadline_s))
        while True:
            readable, writable, exceptional = _real_select([alarm, *readers], writers, others, wait_s)
            (self._skipped_s,) = SKIPPED.unpack(os.pread(self._skipped_file, SKIPPED.size, 0))
            if alarm in readable:
                readable.remove(alarm)
                os.read(alarm, _READ_BYTES)
            left_s = deadline_s - self.monotonic()
            if readable or writable or exceptional or left_s <= 0:
                return readable, writable, exceptional
            wait_s = None if wait_s is None else left_s  # the alarm was meant for an earlier wait


def _launch() -> None:
    boot_time, *descriptors = sys.argv.pop(1).split(",")
    clock = _DaemonClock(float(boot_time), *map(int, descriptors))
    for name in ("monotonic", "time", "clock_gettime", "sleep"):
        setattr(time, name, getattr(clock, name))
    select.select = clock.select  # type: ignore[assignment]
    this_folder = __file__.rpartition(os.sep)[0]
    sys.path = [folder for folder in sys.path if folder != this_folder]
    runpy.run_module("glucast_cli", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _launch()
