"""systemd's sd_notify protocol and its watchdog. Without systemd, both do nothing."""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress

_PINGS_PER_TIMEOUT = 3
_LONGEST_PING_GAP_S = 120.0
_HISTORY_PATIENCE_S = 120.0  # after which a source that is silent no longer holds up the start
_PUBLISHED_WITHIN_S = 0.2  # the daemon puts off publishing for up to half of this


def notify(state: str) -> None:
    """Send systemd a state such as `READY=1`. This neither waits nor raises."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    import socket  # a daemon on a cable, without systemd, does without it

    if address.startswith("@"):  # an abstract socket
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.sendto(state.encode(), socket.MSG_DONTWAIT, address)


class Readiness:
    """Tells systemd that the daemon has started, once `glucast status` would show the sources' history.

    Args:
        awaits_history: Whether any source is polled. A device on the port sends its events when it likes.

    Attributes:
        due_s: When to say so, on the monotonic clock. It is infinite once that is done.
    """

    def __init__(self, awaits_history: bool) -> None:
        self.due_s = time.monotonic() + (_HISTORY_PATIENCE_S if awaits_history else 0)

    def note_history(self) -> None:
        """Note that the daemon has taken every source's first answer."""
        if self.due_s < math.inf:
            self.due_s = min(self.due_s, time.monotonic() + _PUBLISHED_WITHIN_S)

    def announce_if_due(self, ticked_s: float) -> None:
        """Say that the daemon is ready, if its last tick began at `due_s` or later."""
        if ticked_s >= self.due_s:
            notify("READY=1")
            self.due_s = math.inf


class Watchdog:
    """Tells systemd that the event loop still turns.

    Attributes:
        due_s: When the next ping is due, on the monotonic clock. It is infinite if there is no watchdog.
    """

    def __init__(self) -> None:
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        timeout_s = int(timeout_us) / 1e6 if timeout_us.isdecimal() else 0
        self._gap_s = min(timeout_s / _PINGS_PER_TIMEOUT, _LONGEST_PING_GAP_S)
        self.due_s = 0.0 if timeout_s else math.inf

    def ping_if_due(self, now_s: float) -> None:
        """Ping, if `now_s` has reached `due_s`."""
        if now_s >= self.due_s:
            notify("WATCHDOG=1")
            self.due_s = now_s + self._gap_s
