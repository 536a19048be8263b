"""Sleeping until a file changes: by inotify where there is one, and else by the clock."""

from __future__ import annotations

import ctypes
import os
import select
import time
from collections.abc import Sequence
from pathlib import Path

_IN_CLOSE_WRITE = 0x08  # from <sys/inotify.h>
_IN_MOVED_TO = 0x80
_READ_BYTES = 4096
_WATCHED_POLL_S = 30.0  # a watch misses what happens behind a link or on a network share
_UNWATCHED_POLL_S = 2.0
_QUIET_S = 0.1  # a burst of writes is over after this long without one
_LONGEST_BURST_S = 2.0


class FileWatcher:
    """Watches the folders of some files, which need not exist yet. The first file is the one that matters most."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._folders = list(dict.fromkeys(os.fsencode(file.parent) for file in files))
        self._names = [os.fsencode(file.name) + b"\0" for file in files]  # as they stand in inotify's records
        self._libc = ctypes.CDLL(None)
        try:
            self._descriptor = self._libc.inotify_init1(os.O_CLOEXEC)  # negative if it fails
        except AttributeError:  # only Linux has it
            self._descriptor = -1
        self._add_watches()

    def wait(self) -> None:
        """Sleep until a file has been written, or it is time to poll anyway. A burst of writes counts as one."""
        is_watching = self._add_watches()
        if not self._wait_for_write(_WATCHED_POLL_S if is_watching else _UNWATCHED_POLL_S):
            return
        deadline_s = time.monotonic() + _LONGEST_BURST_S
        while time.monotonic() < deadline_s:
            if not self._wait_for_write(_QUIET_S):
                return

    def _add_watches(self) -> bool:
        """Watch each folder again, as it may have been made anew, and tell whether the first is watched."""
        if self._descriptor < 0:
            return False
        mask = _IN_CLOSE_WRITE | _IN_MOVED_TO
        watches = [self._libc.inotify_add_watch(self._descriptor, folder, mask) for folder in self._folders]
        return watches[0] >= 0

    def _wait_for_write(self, wait_s: float) -> bool:
        """Sleep for up to `wait_s`, and tell whether one of the files was written."""
        deadline_s = time.monotonic() + wait_s
        watched = [self._descriptor] if self._descriptor >= 0 else []
        while True:
            readable, _, _ = select.select(watched, (), (), max(deadline_s - time.monotonic(), 0))
            if not readable:
                return False
            records = os.read(self._descriptor, _READ_BYTES)
            if any(name in records for name in self._names):
                return True
