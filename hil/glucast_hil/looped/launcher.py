"""`python -m glucast_hil.looped.launcher WORD...` runs `glucast WORD...` in lockstep with a looped replay.

The daemon's clocks stand still, and its sources wait at a gate. Each line on standard input is a step, which sets the
clocks and lets one source poll. A line on standard output then says that the daemon has published what came of it.
The first step only sets the clocks, before the daemon starts.
"""

from __future__ import annotations

import json
import os
import runpy
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from glucast_edge.daemon import Daemon
from glucast_edge.process import event_loop as loop

_SOON_S = 1.0  # work that is put off by less, as publishing is, belongs to the step
_MOST_WAITS = 10


class Step(NamedTuple):
    board_time: float
    uptime_s: float
    source: str | None = None
    calls_to_live: int | None = None  # a kill -9 comes after so many function calls, or else at the step's end


class _Gate:
    """Lets a source's thread make one poll at a time."""

    def __init__(self, source: Any) -> None:
        self._opened = threading.Semaphore(0)
        self._done = threading.Semaphore(0)
        self._poll = source.poll
        source.poll = self._poll_when_opened
        source.wait = lambda failures: self._done.release()

    def let_poll(self) -> None:
        """Return once the source has handed its news over."""
        self._opened.release()
        self._done.acquire()

    def _poll_when_opened(self) -> Any:
        self._opened.acquire()
        return self._poll()


class _Lockstep:
    def __init__(self) -> None:
        self._gates: dict[str, _Gate] = {}
        self._open_source = loop.open_source  # type: ignore[attr-defined]
        self._tick = Daemon.tick
        self._turns: Iterator[None] | None = None
        self._waited_s = 0.0
        self._step = self._next_step()

    def install(self) -> None:
        time.time = lambda: self._step.board_time + self._waited_s
        time.monotonic = lambda: self._step.uptime_s + self._waited_s
        time.clock_gettime = lambda clock: time.time() if clock == time.CLOCK_REALTIME else time.monotonic()
        loop.open_source = self._open_gated  # type: ignore[attr-defined]
        Daemon.tick = lambda daemon: self._take_turn(daemon)  # type: ignore[method-assign, assignment]

    def _open_gated(self, name: str, *rest: Any, **named: Any) -> Any:
        source = self._open_source(name, *rest, **named)
        self._gates[name] = _Gate(source)
        return source

    def _take_turn(self, daemon: Daemon) -> float:
        self._turns = self._turns or self._serve(daemon)
        next(self._turns)
        return 0.0

    def _serve(self, daemon: Daemon) -> Iterator[None]:
        """Each yield gives the daemon's event loop one turn, in which it takes the news that waits."""
        while True:
            yield
            for _ in range(_MOST_WAITS):
                wait_s = self._tick(daemon)
                if wait_s >= _SOON_S:
                    break
                self._waited_s += max(wait_s, 0) + 0.001
                yield
            if self._step.calls_to_live is not None:
                _die()
            print("true", flush=True)
            self._advance(self._next_step())

    def _advance(self, step: Step) -> None:
        self._waited_s = max(time.monotonic() - step.uptime_s, 0)  # the uptime never goes back
        self._step = step
        if step.source:
            self._gates[step.source].let_poll()
        if step.calls_to_live is not None:
            calls = iter(range(step.calls_to_live))
            sys.setprofile(lambda *_: _die() if next(calls, None) is None else None)

    def _next_step(self) -> Step:
        line = sys.stdin.readline()
        if not line:  # the replay is gone
            _die()
        return Step(*json.loads(line))


def _die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _Lockstep().install()
    runpy.run_module("glucast_cli", run_name="__main__")
