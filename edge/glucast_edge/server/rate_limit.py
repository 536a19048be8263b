"""How often each client has done something in this minute."""

from __future__ import annotations

import threading
import time
from collections import Counter

WINDOW_S = 60
MOST_CLIENTS = 64  # any more share one count, so that made-up addresses gain neither memory nor guesses
_OTHER_CLIENTS = ""


class RateLimit:
    """Counts by the client's address, and starts again each minute. Any thread may use it."""

    def __init__(self, most_a_minute: int) -> None:
        self._most = most_a_minute
        self._counts: Counter[str] = Counter()
        self._window_ends_s = 0.0
        self._lock = threading.Lock()

    def allows(self, client: str, *, counts: bool = True) -> bool:
        """Tell whether a client is still under its limit, and if `counts`, count this time against it."""
        with self._lock:
            now_s = time.monotonic()
            if now_s >= self._window_ends_s:
                self._counts.clear()
                self._window_ends_s = now_s + WINDOW_S
            if client not in self._counts and len(self._counts) >= MOST_CLIENTS:
                client = _OTHER_CLIENTS
            is_allowed = self._counts[client] < self._most
            if counts:
                self._counts[client] += 1
            return is_allowed
