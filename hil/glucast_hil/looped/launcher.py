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
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.process import event_loop
from glucast_edge.sources import open_source
from glucast_edge.sources.protocol import PolledSource, SourceSnapshot

_SOON_S = 1.0  # work that is put off by less, as publishing is, belongs to the step
_MOST_WAITS = 10
_OVERSHOOT_S = 0.001  # so that rounding cannot leave the work just short of due


class Step(NamedTuple):
    """One line of input, which is sent as a JSON list.

    Attributes:
        board_time: What the daemon's clock shows, in seconds since 1970.
        uptime_s: What its monotonic clock shows.
        source: The name of the source that polls, if any does.
        calls_to_live: If given, a kill -9 comes after so many function calls, or else at the step's end.
    """

    board_time: float
    uptime_s: float
    source: str | None = None
    calls_to_live: int | None = None


class _GatedSource:
    """A source whose thread makes one poll at a time, when it is let."""

    def __init__(self, source: PolledSource) -> None:
        self.problem: str | None = None
        self._source = source
        self._opened = threading.Semaphore(0)
        self._done = threading.Semaphore(0)

    def let_poll(self) -> None:
        """Open the gate, and return once the source's thread has queued its snapshot."""
        self._opened.release()
        self._done.acquire()

    def poll(self) -> SourceSnapshot | None:
        self._opened.acquire()
        snapshot = self._source.poll()
        self.problem = self._source.problem
        return snapshot

    def wait(self, failures: int) -> None:
        self._done.release()


class _Lockstep:
    """Takes over the daemon's clocks, its sources and its `tick`, in which it waits for the next step."""

    def __init__(self) -> None:
        self._sources: dict[str, _GatedSource] = {}
        self._real_tick = Daemon.tick
        self._turns: Iterator[None] | None = None
        self._waited_s = 0.0  # within this step
        self._step = _read_step()

    def install(self) -> None:
        time.time = lambda: self._step.board_time + self._waited_s
        time.monotonic = lambda: self._step.uptime_s + self._waited_s
        time.clock_gettime = lambda clock: time.time() if clock == time.CLOCK_REALTIME else time.monotonic()
        event_loop.open_source = self._open_gated  # type: ignore[attr-defined]
        Daemon.tick = lambda daemon: self._take_turn(daemon)  # type: ignore[method-assign, assignment]

    def _open_gated(self, name: str, config: Config, newest_times: Mapping[str, int]) -> PolledSource:
        self._sources[name] = _GatedSource(open_source(name, config, newest_times))
        return self._sources[name]

    def _take_turn(self, daemon: Daemon) -> float:
        if self._turns is None:
            self._turns = self._serve(daemon)
        next(self._turns)
        return 0.0

    def _serve(self, daemon: Daemon) -> Iterator[None]:
        """Each yield gives the daemon's event loop one turn, in which it takes the snapshots that wait."""
        while True:
            yield
            for _ in range(_MOST_WAITS):
                wait_s = self._real_tick(daemon)
                if wait_s >= _SOON_S:
                    break
                self._waited_s += max(wait_s, 0) + _OVERSHOOT_S
                yield
            if self._step.calls_to_live is not None:
                _kill_self()
            print("true", flush=True)
            self._advance(_read_step())

    def _advance(self, step: Step) -> None:
        self._waited_s = max(time.monotonic() - step.uptime_s, 0)  # the uptime never goes back
        self._step = step
        if step.source:
            self._sources[step.source].let_poll()
        if step.calls_to_live is not None:
            _kill_self_after(step.calls_to_live)


def _read_step() -> Step:
    line = sys.stdin.readline()
    if not line:  # the replay is gone
        _kill_self()
    return Step(*json.loads(line))


def _kill_self_after(calls: int) -> None:
    def count_down(*_: object) -> None:
        nonlocal calls
        if calls <= 0:
            _kill_self()
        calls -= 1

    sys.setprofile(count_down)


def _kill_self() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _Lockstep().install()
    runpy.run_module("glucast_cli", run_name="__main__")
