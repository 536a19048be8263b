"""A daemon's clock, which skips the time that the daemon would sleep through.

It stops at each of the daemon's deadlines. So five minutes pass in a moment, with every poll, refresh and heartbeat
that they hold. `clock_launcher.py` is the daemon's end.
"""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress
from tempfile import TemporaryFile

from glucast_hil.bench import clock_launcher
from glucast_hil.bench.clock_launcher import DEADLINE, SKIPPED

_MOST_THREADS = 8
_DEADLINES_A_READ = 256
_WOKEN = -math.inf  # stands for a thread's deadline until it reports the next


class SkippingClock:
    """A context manager for one daemon. Times are by its clock, in seconds since 1970.

    Args:
        now: The time to which it is set.

    Attributes:
        launcher: What to give Python in place of `-m glucast_cli`.
        descriptors: Those that the daemon must inherit.
    """

    def __init__(self, now: float) -> None:
        self._boot_time = now - time.monotonic()
        self._skipped_s = 0.0
        self._skipped_file = TemporaryFile()  # noqa: SIM115 (closed on exit)
        self._deadlines_reader, self._deadlines_writer = os.pipe()
        os.set_blocking(self._deadlines_reader, False)
        self._alarm_writers = dict(os.pipe() for _ in range(_MOST_THREADS))  # by the end that the daemon reads
        self._deadlines: dict[int, float] = {}  # by the same
        self.descriptors = [self._skipped_file.fileno(), self._deadlines_writer, *self._alarm_writers]
        self.launcher = [clock_launcher.__file__, ",".join(map(str, [self._boot_time, *self.descriptors]))]
        self._share_skipped()

    def __enter__(self) -> SkippingClock:
        return self

    def __exit__(self, *_: object) -> None:
        self._skipped_file.close()
        alarms = [*self._alarm_writers, *self._alarm_writers.values()]
        for descriptor in (self._deadlines_reader, self._deadlines_writer, *alarms):
            os.close(descriptor)

    @property
    def now(self) -> float:
        """What the clock shows."""
        return time.monotonic() + self._skipped_s + self._boot_time

    def next_deadline(self) -> float:
        """Return when the first of the daemon's waits ends. It is past if that thread has not begun to wait again."""
        with suppress(BlockingIOError):
            while reports := os.read(self._deadlines_reader, _DEADLINES_A_READ * DEADLINE.size):
                for alarm, deadline_s in DEADLINE.iter_unpack(reports):
                    self._deadlines[alarm] = self._boot_time + deadline_s
        return min(self._deadlines.values(), default=math.inf)

    def skip_to(self, when: float) -> None:
        """Move the clock on, if it shows an earlier time, and wake the threads whose waits are then over."""
        self._skipped_s += max(when - self.now, 0)
        self._share_skipped()
        self.wake_due_threads()

    def wake_due_threads(self) -> None:
        """Wake the threads whose waits are over. One that began to wait before a skip would oversleep by that much."""
        for alarm, deadline in self._deadlines.items():
            if _WOKEN < deadline <= self.now:
                self._deadlines[alarm] = _WOKEN
                os.write(self._alarm_writers[alarm], b"\0")

    def _share_skipped(self) -> None:
        os.pwrite(self._skipped_file.fileno(), SKIPPED.pack(self._skipped_s), 0)
