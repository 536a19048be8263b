"""What the daemon asks of the operating system: a low priority, a small heap, and a fresh start."""

from __future__ import annotations

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

NICENESS = 10
_M_TRIM_THRESHOLD = -1  # from <malloc.h>
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
_MMAP_FROM_BYTES = 64 * 1024


def lower_priority() -> None:
    """Make this process wait its turn beside the real loop."""
    with suppress(OSError):
        current = os.nice(0)
        os.nice(max(NICENESS - current, 0))


def keep_heap_small() -> None:
    """Stop glibc from keeping a heap for each thread, and the room that a bundle and each snapshot pass through."""
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _MMAP_FROM_BYTES)
        # A large block goes to the heap's top whenever it fits there, and smaller ones above it then pin its room.
        mallopt(_M_TRIM_THRESHOLD, _MMAP_FROM_BYTES)
        mallopt(_M_TOP_PAD, 0)
        mallopt(_M_ARENA_MAX, 1)


def restart_process() -> NoReturn:
    """Run this process's command again under the same process id, so that systemd sees no change.

    As with a kill, nothing is cleaned up, and the kernel closes the lock, the port and the store.
    """
    if sys.version_info >= (3, 10):
        command = sys.orig_argv
    else:
        command = os.fsdecode(Path("/proc/self/cmdline").read_bytes()).split("\0")[:-1]
    os.execv(sys.executable, [sys.executable, *command[1:]])
