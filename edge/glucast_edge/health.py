"""What is wrong at present, for `glucast status`; and the log, which hears of each problem once."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Callable


def log(message: str) -> None:
    with suppress(OSError, ValueError):  # the log may be on the disk that is full
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


class Health:
    """Any thread may report."""

    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.problems: dict[str, str] = {}
        self._on_change = on_change

    def report(self, topic: str, problem: str | None) -> None:
        """None says that all is well with the topic."""
        if self.problems.get(topic) == problem:
            return
        if problem is None:
            self.problems.pop(topic, None)
        else:
            self.problems[topic] = problem
        log(f"{topic}: {problem or 'in order again'}")
        self._on_change()
