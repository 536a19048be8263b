"""Plays a trace to a real daemon over a serial line, and judges what comes back."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Callable

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import HOUR, Event
from glucast.forecast import Forecast
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle, load_bundle
from glucast.trace import Trace
from glucast_bridge import Info, Ledger
from glucast_evaluate.evaluation import Evaluation, evaluate_forecasts
from glucast_evaluate.metrics.scores import HORIZONS_MIN
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_hil.faults.board import BOARD_FAULTS
from glucast_hil.faults.plan import Fault, Faults
from glucast_hil.replay.checks import ANSWERED, BAD_DATA, SET_ASIDE, Check, Checks
from glucast_hil.replay.script import Script
from glucast_hil.replay.session import Session
from glucast_hil.targets.daemon_process import DaemonGone, DaemonProcess, DaemonTarget
from glucast_hil.targets.ports import Port, Pty, SerialPort

_MEMORY = Path("/dev/shm")
_SPARE_BYTES, _BYTES_AN_EVENT = 32 * 2**20, 500  # room for the log, and for copies of a damaged store

__all__ = ["DaemonTarget", "Replay", "check_playable", "replay"]

GREETING_S = 15  # how long a daemon that is running already gets for its first answer
_LONGEST_WAIT_S = HOUR  # of the trace's time, between two events


@dataclass(frozen=True)
class Replay:
    trace: Trace
    bundle: Bundle
    horizon_min: int
    faults: Faults
    events: Sequence[Event]  # as they were sent
    times: Array  # of each event's sending, on the trace's clock
    forecasts: Sequence[Forecast]
    checks: Sequence[Check]
    struck: Sequence[Fault]
    left_out: Sequence[str]  # faults that the trace had no room for, once or more
    round_trips_s: Array  # of each event that was answered, resends and restarts included
    startup_s: float
    elapsed_s: float  # from the first event to the last answer
    frames: int  # that the exchanges needed, both ways; idle copies are not counted
    damaged_frames: int
    kills: int
    largest_difference_mg_dl: float  # from the offline forecasts
    log: str

    @property
    def passed(self) -> bool:
        return all(check.outcome == "passed" for check in self.checks)

    @property
    def answered_readings(self) -> int:
        return sum(event.is_reading for event in self.events[: len(self.round_trips_s)])

    @property
    def problems(self) -> list[str]:
        return [f"{check.name}: {problem.text}" for check in self.checks for problem in check.examples]

    def scored(self, whole: bool = False) -> Evaluation:
        """Over the test span, as `glucast evaluate` scores it, or over the whole trace."""
        start = None if whole else split(self.trace).test_start
        horizons_min = sorted({min(minutes, self.horizon_min) for minutes in HORIZONS_MIN})
        return evaluate_forecasts(self.forecasts, self.trace, start, None, horizons_min, self.bundle)


def replay(
    trace: Trace,
    target: DaemonTarget | None = None,
    faults: Faults | None = None,
    speed: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Replay:
    """`speed` is a multiple of real time; with none, each event follows the answer to the last."""
    target, faults = target or DaemonTarget(), faults or Faults()
    faults.check_possible(on_port=target.port is not None)
    if speed is not None and not speed > 0:
        raise GlucastError(f"a replay cannot run at a speed of {speed}")
    if not target.allowed_difference_mg_dl >= 0:  # no difference exceeds NaN
        raise GlucastError(f"a tolerance cannot be {target.tolerance_mg_dl} mg/dL")
    check_playable(trace)
    bundle = load_bundle(target.model)

    def offline(horizon_min: int | None) -> Forecaster:
        return Forecaster(bundle, horizon_min=horizon_min, low_threshold=target.low_threshold)

    offline(target.horizon_min)  # a bad bundle or option should fail before the replay, not after it
    script = Script(trace, faults)
    events, times = script.events, _sending_times(script.events, trace)
    plan = faults.plan(len(events), trace.person)
    extra = {SET_ASIDE: "damaged-store" in faults.names, BAD_DATA: bool(script.faults)}
    checks = Checks(events, [name for name, applies in extra.items() if applies])

    with _connected(target, len(events)) as (port, daemon):
        # A daemon that outlives the replay must take each one for a new person.
        replay_id = 1 if daemon else 1 + secrets.randbelow(2**32 - 1)
        session = Session(events, checks, port, replay_id, daemon.check_alive if daemon else lambda: None)
        horizon_min = _greet(session, target, bundle).horizon_min
        began_s = time.monotonic()
        if speed:
            session.pace = _pacer(times, speed)
        try:
            _play(session, daemon, plan, faults.dice(trace.person, "details"), progress)
        except DaemonGone as error:
            checks.fail(ANSWERED, session.position, str(error))
            for check in checks.values():
                check.finished = False
        elapsed_s, log = time.monotonic() - began_s, daemon.log if daemon else ""
        if daemon and not checks[ANSWERED].failures:
            daemon.kill()  # and so it gets no chance to write what it should have written already
            checks.compare_store(daemon.stored(replay_id))

    expected = map(offline(horizon_min).feed, events[: session.answered])
    difference_mg_dl = checks.compare(session.forecasts, expected, target.allowed_difference_mg_dl)
    if script.faults:
        script.check(session.forecasts, checks, offline(horizon_min))
    struck = sorted([*session.struck, *(fault for fault in script.faults if fault.position < session.answered)])
    missed = {fault.name for fault in set(plan) - set(struck)} if session.done else set()
    if "damaged-store" in missed:
        del checks[SET_ASIDE]  # it would pass untried
    return Replay(
        trace=trace,
        bundle=bundle,
        horizon_min=horizon_min,
        faults=faults,
        events=events,
        times=times,
        forecasts=[session.forecasts[position] for position in sorted(session.forecasts)],
        checks=list(checks.values()),
        struck=struck,
        left_out=sorted({*script.left_out, *missed}),
        round_trips_s=session.round_trips_s[: session.answered],
        startup_s=session.startup_s,
        elapsed_s=elapsed_s,
        frames=session.frames,
        damaged_frames=session.damaged_frames,
        kills=session.kills,
        largest_difference_mg_dl=difference_mg_dl,
        log=log,
    )


def check_playable(trace: Trace) -> None:
    if not len(real_readings(trace).times):
        raise GlucastError(f"{trace.person or 'the trace'} has no glucose readings")


@contextmanager
def _connected(target: DaemonTarget, events: int) -> Iterator[tuple[Port, DaemonProcess | None]]:
    if target.port is not None:
        with SerialPort(target.port, target.baud) as port:
            yield port, None
        return
    with TemporaryDirectory(prefix="glucast-replay-", dir=scratch_parent(events)) as scratch:
        folder = Path(scratch)
        with Pty(folder / "port") as pty, DaemonProcess(target, pty.path, folder) as daemon:
            yield pty, daemon


def scratch_parent(events: int) -> Path | None:
    """In memory, unless TMPDIR says where. The daemon syncs every event, which on a disk is most of a replay's time."""
    if "TMPDIR" in os.environ or not os.access(_MEMORY, os.W_OK):
        return None
    return _MEMORY if shutil.disk_usage(_MEMORY).free > _SPARE_BYTES + _BYTES_AN_EVENT * events else None


def _greet(session: Session, target: DaemonTarget, bundle: Bundle) -> Info:
    where, patience_s = f"{target.port}: " if target.port else "", session.device.patience_s
    if target.port is not None:
        session.device.patience_s = GREETING_S
    try:
        info = session.greet()
    except DaemonGone as error:
        raise GlucastError(f"{where}{error}") from error
    session.device.patience_s = patience_s
    if info.model != bundle.identity:
        raise GlucastError(
            f"{where}the daemon runs model {info.model}, not {bundle.identity}; give its bundle with --model"
        )
    if target.horizon_min not in (None, info.horizon_min):
        raise GlucastError(f"{where}the daemon forecasts {info.horizon_min} minutes ahead, not {target.horizon_min}")
    if info.ledger != Ledger():
        raise GlucastError(f"{where}the daemon holds {info.ledger.count} events for a replay that has not begun")
    return info


def _play(
    session: Session,
    daemon: DaemonProcess | None,
    plan: Sequence[Fault],
    dice: Random,
    progress: Callable[[float], None],
) -> None:
    seeded = [(fault, dice.random()) for fault in plan]
    session.schedule((fault, seed) for fault, seed in seeded if fault.name not in BOARD_FAULTS)
    on_board = deque((fault, seed) for fault, seed in seeded if fault.name in BOARD_FAULTS)
    while not session.done:
        if daemon and on_board and on_board[0][0].position <= session.position:
            fault, seed = on_board.popleft()
            session.struck.append(fault)
            BOARD_FAULTS[fault.name](session, daemon, fault.variant, Random(seed))
        else:
            session.play()
            progress(session.position / len(session.events))
    session.close()


def _sending_times(events: Sequence[Event], trace: Trace) -> Array:
    """Never backwards, and an event that is dated outside the readings' span goes out with the one before."""
    first, last = real_readings(trace).times[[0, -1]]
    arrivals = np.array([event.arrival for event in events])
    return np.maximum.accumulate(np.where(arrivals <= last, np.maximum(arrivals, first), first))


def _pacer(times: Array, speed: float) -> Callable[[int], None]:
    """Deadlines count from the start, so that slow answers do not add up to drift."""
    due_s = time.monotonic() + np.minimum(np.diff(times, prepend=times[0]), _LONGEST_WAIT_S).cumsum() / speed
    return lambda position: time.sleep(max(due_s[position] - time.monotonic(), 0))
