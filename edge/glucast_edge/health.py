"""The daemon's present problems, which `glucast status` shows, and its log."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Callable


def log(message: str) -> None:
    """Write a line to standard error, which under systemd is the journal. This never raises."""
    with suppress(OSError, ValueError):  # the log may be on the disk that is full
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


class Health:
    """What is wrong at present. Any thread may report, and each change is logged once.

    Args:
        on_change: Called after each change, in the thread that reported it, to wake the thread that publishes.

    Attributes:
        problems: The problem in words, by topic.
    """

    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.problems: dict[str, str] = {}
        self._on_change = on_change

    def report(self, topic: str, problem: str | None) -> None:
        """Set a topic's problem. None says that all is well with the topic."""
        if self.problems.get(topic) == problem:
            return
        if problem is None:
            self.problems.pop(topic, None)
        else:
            self.problems[topic] = problem
        log(f"{topic}: {problem or 'in order again'}")
        self._on_change()

    def forget(self, prefix: str) -> None:
        """Drop the topics that start with a prefix, without logging that they are in order."""
        for topic in list(self.problems):
            if topic.startswith(prefix):
                del self.problems[topic]
