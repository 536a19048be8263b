"""One whole replay: connect to a real daemon, play a trace to it, and check what comes back."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.errors import GlucastError
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle, load_bundle
from glucast.trace import Trace
from glucast_bridge import Info, Ledger
from glucast_evaluate.protocol.targets import real_readings
from glucast_hil.faults.plan import FaultSettings
from glucast_hil.replay.checks import ANSWERED, BAD_DATA, SET_ASIDE, Checks
from glucast_hil.replay.comparisons import compare_forecasts, compare_store
from glucast_hil.replay.pacing import Pacer, sending_times
from glucast_hil.replay.result import Replay
from glucast_hil.replay.script import Script
from glucast_hil.replay.session import ReplaySession
from glucast_hil.targets.daemon_process import DaemonGone, DaemonProcess, DaemonTarget
from glucast_hil.targets.ports import DevicePort, Pty, SerialPort

_GREETING_TIMEOUT_S = 15  # for the first answer of a daemon that is running already
_HIGHEST_REPLAY_ID = 2**32 - 1  # 0 is a real person's

_SHARED_MEMORY = Path("/dev/shm")
_SCRATCH_BYTES = 32 * 2**20  # for the log
_SCRATCH_BYTES_AN_EVENT = 500  # for the store, and for copies of a damaged one


def replay(
    trace: Trace,
    target: DaemonTarget | None = None,
    faults: FaultSettings | None = None,
    speed: float | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Replay:
    """Play a trace to the daemon over a serial line, and check its answers.

    Args:
        trace: One person's events.
        target: The daemon. By default one is started on a pty, with the bundled model.
        faults: The faults to inject. By default there are none.
        speed: A multiple of real time. By default each event follows the answer to the last.
        progress: Called with the fraction of the events that is done.

    Returns:
        The result. A daemon that fails after its first answer shows there, as a failed check.

    Raises:
        GlucastError: If the replay cannot begin, for a bad trace, bundle, option or port, or a silent daemon.
    """
    target = target or DaemonTarget()
    faults = faults or FaultSettings()
    _check_options(target, faults, speed)
    check_playable(trace)
    bundle = load_bundle(target.model)

    def make_offline_forecaster(horizon_min: int | None) -> Forecaster:
        return Forecaster(bundle, horizon_min=horizon_min, low_threshold=target.low_threshold)

    make_offline_forecaster(target.horizon_min)  # a bad bundle or option should fail before the replay, not after it
    script = Script(trace, faults)
    times = sending_times(script.events, trace)
    plan = faults.plan(len(script.events), trace.person)
    checks = _choose_checks(script, faults)

    with _connect(target, len(script.events)) as (port, daemon):
        # A daemon that outlives the replay must take each one for a new person.
        replay_id = 1 if daemon else 1 + secrets.randbelow(_HIGHEST_REPLAY_ID)
        session = ReplaySession(script.events, checks, port, replay_id, daemon)
        horizon_min = _greet(session, target, bundle).horizon_min
        began_s = time.monotonic()
        pacer = Pacer(times, speed) if speed else None
        try:
            session.run(plan, faults.make_rng(trace.person, "details"), pacer, progress)
        except DaemonGone as error:
            checks.fail(ANSWERED, session.position, str(error))
            checks.mark_unfinished()
        elapsed_s = time.monotonic() - began_s
        log = daemon.log if daemon else ""
        if daemon and not checks[ANSWERED].failures:
            daemon.kill()  # so that it gets no chance to write what it should have written already
            compare_store(checks, script.events, daemon.read_stored_events(replay_id))

    answered = session.answered_count
    offline = map(make_offline_forecaster(horizon_min).feed, script.events[:answered])
    difference_mg_dl = compare_forecasts(checks, session.forecasts, offline, target.allowed_difference_mg_dl)
    if script.faults:
        script.check(session.forecasts, checks, make_offline_forecaster(horizon_min))

    injected = session.injected + [fault for fault in script.faults if fault.position < answered]
    # A fault of the board plays events of its own, and may use up those that a later one was planned for.
    missed = {fault.name for fault in set(plan) - set(injected)} if session.is_done else set()
    if "damaged-store" in missed:
        del checks[SET_ASIDE]  # it would pass untried
    return Replay(
        trace=trace,
        bundle=bundle,
        horizon_min=horizon_min,
        faults=faults,
        events=script.events,
        times=times,
        forecasts=[session.forecasts[position] for position in sorted(session.forecasts)],
        checks=list(checks.values()),
        injected=sorted(injected),
        left_out=sorted(missed.union(script.left_out)),
        round_trips_s=session.round_trips_s[:answered],
        elapsed_s=elapsed_s,
        frames=session.frames,
        damaged_frames=session.damaged_frames,
        kills=session.kills,
        largest_difference_mg_dl=difference_mg_dl,
        log=log,
    )


def check_playable(trace: Trace) -> None:
    """Raise `GlucastError` if the trace has no reading for the daemon to answer."""
    if not len(real_readings(trace).times):
        raise GlucastError(f"{trace.person or 'the trace'} has no glucose readings")


def choose_scratch_parent(events: int) -> Path | None:
    """Choose where a replay's scratch folder goes.

    The daemon syncs every event, which on a disk is most of a replay's time. So memory is preferred.

    Args:
        events: How many events the store will have to hold.

    Returns:
        A folder in memory, or None for the usual temporary folder if TMPDIR is set or the memory has no room.
    """
    if "TMPDIR" in os.environ or not os.access(_SHARED_MEMORY, os.W_OK):
        return None
    needed_bytes = _SCRATCH_BYTES + _SCRATCH_BYTES_AN_EVENT * events
    return _SHARED_MEMORY if shutil.disk_usage(_SHARED_MEMORY).free > needed_bytes else None


def _check_options(target: DaemonTarget, faults: FaultSettings, speed: float | None) -> None:
    faults.check_possible(on_port=target.port is not None)
    # Both comparisons are negated so that they refuse NaN.
    if speed is not None and not speed > 0:
        raise GlucastError(f"a replay cannot run at a speed of {speed}")
    if not target.allowed_difference_mg_dl >= 0:
        raise GlucastError(f"a tolerance cannot be {target.tolerance_mg_dl} mg/dL")


def _choose_checks(script: Script, faults: FaultSettings) -> Checks:
    optional = []
    if "damaged-store" in faults.names:
        optional.append(SET_ASIDE)
    if script.faults:
        optional.append(BAD_DATA)
    return Checks(script.events, optional)


@contextmanager
def _connect(target: DaemonTarget, event_count: int) -> Iterator[tuple[DevicePort, DaemonProcess | None]]:
    """Open the target's port, or else start a daemon on a pty. Yield the port, and the daemon if it is ours."""
    if target.port is not None:
        with SerialPort(target.port, target.baud) as port:
            yield port, None
        return
    with TemporaryDirectory(prefix="glucast-replay-", dir=choose_scratch_parent(event_count)) as scratch:
        folder = Path(scratch)
        with Pty(folder / "port") as pty, DaemonProcess(target, pty.path, folder) as daemon:
            yield pty, daemon


def _greet(session: ReplaySession, target: DaemonTarget, bundle: Bundle) -> Info:
    """Wait for the daemon, and refuse one that runs another model or horizon, or knows this replay already."""
    prefix = f"{target.port}: " if target.port else ""
    usual_timeout_s = session.device.timeout_s
    if target.port is not None:
        session.device.timeout_s = _GREETING_TIMEOUT_S
    try:
        info = session.greet()
    except DaemonGone as error:
        raise GlucastError(f"{prefix}{error}") from error
    session.device.timeout_s = usual_timeout_s

    if info.model != bundle.identity:
        raise GlucastError(
            f"{prefix}the daemon runs model {info.model}, not {bundle.identity}; give its bundle with --model"
        )
    if target.horizon_min not in (None, info.horizon_min):
        raise GlucastError(f"{prefix}the daemon forecasts {info.horizon_min} minutes ahead, not {target.horizon_min}")
    if info.ledger != Ledger():
        raise GlucastError(f"{prefix}the daemon holds {info.ledger.count} events for a replay that has not begun")
    return info
