"""Sleeping until a file changes: by inotify where there is one, and else by the clock."""

from __future__ import annotations

import ctypes
import os
import select
import time
from collections.abc import Collection
from pathlib import Path

_WRITTEN = 0x08 | 0x80  # IN_CLOSE_WRITE, IN_MOVED_TO
_WATCHED_POLL_S, _UNWATCHED_POLL_S = 30.0, 2.0  # a watch misses what happens behind a link or on a network share
_QUIET_S, _LONGEST_BURST_S = 0.1, 2.0


class Watch:
    def __init__(self, files: Collection[Path]) -> None:
        self._folders = list(dict.fromkeys(os.fsencode(file.parent) for file in files))
        self._names = [os.fsencode(file.name) + b"\0" for file in files]
        self._libc = ctypes.CDLL(None)
        self._descriptor = self._libc.inotify_init1(os.O_CLOEXEC) if hasattr(self._libc, "inotify_init1") else -1
        self._add_watches()

    def wait(self) -> None:
        """Files that are written together are waited for together."""
        if self._changed_within(_WATCHED_POLL_S if self._add_watches() else _UNWATCHED_POLL_S):
            deadline_s = time.monotonic() + _LONGEST_BURST_S
            while time.monotonic() < deadline_s and self._changed_within(_QUIET_S):
                pass

    def _add_watches(self) -> bool:
        """Again each time, as a folder may have been made anew. Whether the first file's is watched."""
        if self._descriptor < 0:
            return False
        added = [self._libc.inotify_add_watch(self._descriptor, folder, _WRITTEN) for folder in self._folders]
        return added[0] >= 0

    def _changed_within(self, wait_s: float) -> bool:
        deadline_s = time.monotonic() + wait_s
        watched = [self._descriptor] * (self._descriptor >= 0)
        while select.select(watched, (), (), max(deadline_s - time.monotonic(), 0))[0]:
            records = os.read(self._descriptor, 2**16)
            if any(name in records for name in self._names):
                return True
        return False
