"""Cutting a machine's power again and again, while its service takes a replay over the UART.

After each boot, the replay's session checks that the daemon's ledger holds every event that it has acknowledged. At the
end, the store itself is compared with the events that were sent, and the forecasts with the offline ones.
"""

from __future__ import annotations

import shlex
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from enum import Enum
from itertools import cycle, islice
from pathlib import Path, PurePosixPath
from random import Random
from tempfile import TemporaryDirectory

from glucast.errors import GlucastError
from glucast.events import DAY, MINUTE, Event
from glucast.forecaster import Forecaster
from glucast.formats.store_format import STORE_ERRORS, open_to_read
from glucast.model.bundle import load_bundle
from glucast.readers.native.store import read_store
from glucast_edge.storage.layout import store_path
from glucast_hil.machines import uart
from glucast_hil.machines.console import MachineDown
from glucast_hil.machines.machine import Machine
from glucast_hil.replay.checks import ANSWERED, Check, Checks
from glucast_hil.replay.comparisons import compare_forecasts, compare_store
from glucast_hil.replay.session import ReplaySession
from glucast_hil.simulator.person import simulate
from glucast_hil.targets.daemon_process import DaemonGone, DaemonTarget
from glucast_hil.targets.device import Device

NONE_DAMAGED = "No store is damaged"

_HOME = PurePosixPath("/root")
_STATE = _HOME / ".local/state/glucast"
_REPLAY_ID = 1
_PROBE_ID = 2  # a query under another id shows that the daemon is up, and leaves the replay's store unopened
_ANSWER_TIMEOUT_S = 900  # which must cover a boot on a busy host
_MOST_EVENTS_BEFORE_CUT = 80  # of one boot
_MOST_EVENTS_DURING_CUT = 10  # that are sent while a cut is due, before it is made by force
_MOST_FLUSHES_BEFORE_CUT = 3
_FEWEST_EVENTS_A_DAY = DAY // (6 * MINUTE)


class Moment(Enum):
    """When the power is cut."""

    FLUSH = "as the disk flushed an event"
    EVENT = "at any instant of an event"
    START_UP = "during start-up"
    RECOVERY = "during the store's recovery"


# Start-up and recovery are timed in the boots before, so neither may come first.
_ROTATION = (
    *(Moment.FLUSH, Moment.EVENT, Moment.RECOVERY, Moment.FLUSH, Moment.EVENT),
    *(Moment.START_UP, Moment.FLUSH, Moment.EVENT, Moment.FLUSH, Moment.EVENT),
)


@dataclass(frozen=True)
class CampaignResult:
    """What a campaign of power cuts did and found.

    Attributes:
        cuts: How many fell at each moment. One that was planned for a phase may fall just after it.
        acknowledged_events: How many events the daemon answered.
        lost_events: How many of those it lacked after a cut. One that was lost again counts again.
        compared_forecasts: How many of its answers were compared with the offline forecasts.
        largest_difference_mg_dl: How far any of them was from the offline one.
        dropped_writes: How many writes the disk lost.
        checks: Each check and how it fared.
    """

    cuts: Counter[Moment]
    acknowledged_events: int
    lost_events: int
    compared_forecasts: int
    largest_difference_mg_dl: float
    dropped_writes: int
    checks: Sequence[Check]

    @property
    def passed(self) -> bool:
        """Whether every check ran to the end without a failure."""
        return all(check.outcome == "passed" for check in self.checks)

    @property
    def problems(self) -> list[str]:
        """The first few failures of each check, as lines of text."""
        return [f"{check.name}: {problem.text}" for check in self.checks for problem in check.examples]


def install_service(machine: Machine, archive: Path) -> None:
    """Set up the archive's glucast on a running machine, as a service that listens on the UART."""
    machine.upload(archive, _HOME / "glucast.tar.gz")
    machine.run("tar xzf glucast.tar.gz")
    machine.run(shlex.join(["glucast/bin/glucast", "setup", "--yes", "--wait=0", "--port", uart.DEVICE]))


def run_campaign(
    machine: Machine, cuts: int, seed: int, progress: Callable[[Moment], None] = lambda moment: None
) -> CampaignResult:
    """Replay a simulated person to a machine's service, and cut the power so many times.

    Args:
        machine: A running machine with a write cache, on which `install_service` has set up the bundled model.
        cuts: How often to cut the power.
        seed: Chooses the person, the moments and the lost writes. The emulator's own timing is not repeatable.
        progress: Called after each cut, with the moment at which it fell.

    Returns:
        The result. A machine or a daemon that does not come back shows there, as a failed check.
    """
    most_events = (cuts + 1) * (_MOST_EVENTS_BEFORE_CUT + _MOST_EVENTS_DURING_CUT)
    events = simulate(days=most_events // _FEWEST_EVENTS_A_DAY + 1, seed=seed).events
    return _Campaign(machine, events, Random(seed)).run(cuts, progress)


class _Campaign:
    def __init__(self, machine: Machine, events: Sequence[Event], rng: Random) -> None:
        self._machine = machine
        self._events = events
        self._rng = rng
        self._checks = Checks(events, [NONE_DAMAGED])
        self._port = uart.UartPort(machine)
        self._session = ReplaySession(events, self._checks, self._port, _REPLAY_ID, daemon=None)
        self._session.device.timeout_s = _ANSWER_TIMEOUT_S
        self._phase = Moment.START_UP
        self._phase_s = dict.fromkeys(Moment, 0.0)  # how long each took when it was last seen through
        self._is_cut_due = False
        self._timer: threading.Timer | None = None
        self._lost_events = 0

    def run(self, cuts: int, progress: Callable[[Moment], None]) -> CampaignResult:
        fallen: Counter[Moment] = Counter()
        dropped_writes = 0
        self._machine.cut_power()
        try:
            for moment in islice(cycle(_ROTATION), cuts):
                self._run_until_cut(moment)
                dropped_writes += self._machine.cut_power(self._rng.choice([None, Random(self._rng.random())]))
                fallen[self._phase] += 1
                progress(self._phase)
            self._boot_and_resume()
            self._session.play()  # the store may hold this event already, if a cut took only its answer
            self._check_store()
        except (DaemonGone, MachineDown) as error:
            self._checks.fail(ANSWERED, self._session.position, str(error))
            self._checks.mark_unfinished()

        answered = self._session.answered_count
        offline = map(Forecaster(load_bundle(None)).feed, self._events[:answered])
        tolerance_mg_dl = DaemonTarget(port=uart.DEVICE).allowed_difference_mg_dl
        difference_mg_dl = compare_forecasts(self._checks, self._session.forecasts, offline, tolerance_mg_dl)
        return CampaignResult(
            cuts=fallen,
            acknowledged_events=answered,
            lost_events=self._lost_events,
            compared_forecasts=sum(bool(forecast.values) for forecast in self._session.forecasts.values()),
            largest_difference_mg_dl=difference_mg_dl,
            dropped_writes=dropped_writes,
            checks=list(self._checks.values()),
        )

    def _run_until_cut(self, moment: Moment) -> None:
        """Boot, resume the replay and go on with it, until the power fails at the moment or soon after."""
        events_before_cut = self._rng.randint(1, _MOST_EVENTS_BEFORE_CUT)
        fraction = self._rng.random()  # of the phase, at which the cut falls

        def enter(phase: Moment) -> None:
            self._phase = phase
            if phase is moment:
                self._schedule_cut(fraction)

        self._is_cut_due = False
        try:
            self._boot_and_resume(enter)
            self._phase = Moment.EVENT
            self._session.play(events_before_cut)
            self._phase_s[Moment.EVENT] = self._session.recent_round_trip_s
            enter(Moment.FLUSH if moment is Moment.FLUSH else Moment.EVENT)
            self._session.play(_MOST_EVENTS_DURING_CUT)
            self._phase = Moment.EVENT  # a daemon that asks for no flush gets here
        except MachineDown:
            if not self._is_cut_due:  # a crash must not pass for our own cut
                raise
        finally:
            if self._timer:
                self._timer.cancel()
                self._timer.join()

    def _schedule_cut(self, fraction: float) -> None:
        self._is_cut_due = True
        if self._phase is Moment.FLUSH:
            self._machine.disk.flushes_left = int(fraction * _MOST_FLUSHES_BEFORE_CUT)
        else:
            self._timer = threading.Timer(fraction * self._phase_s[self._phase], self._machine.pull_plug)
            self._timer.start()

    def _boot_and_resume(self, enter: Callable[[Moment], None] = lambda phase: None) -> None:
        self._machine.power_on()
        for phase, see_through in ((Moment.START_UP, self._wait_for_daemon), (Moment.RECOVERY, self._resume)):
            began_s = time.monotonic()
            enter(phase)
            see_through()
            self._phase_s[phase] = time.monotonic() - began_s

    def _wait_for_daemon(self) -> None:
        probe = Device(self._port, _PROBE_ID, check_alive=lambda: None, on_corrupt=lambda description: None)
        probe.timeout_s = _ANSWER_TIMEOUT_S
        probe.prepare_request(None)
        probe.finish_exchange()

    def _resume(self) -> None:
        acknowledged = self._session.position
        self._session.device.reboot()
        self._session.resume(in_flight=True)
        self._lost_events += acknowledged - self._session.position

    def _check_store(self) -> None:
        position = self._session.position
        self._machine.console.wait_for_prompt()
        with TemporaryDirectory(prefix="glucast-cuts-") as scratch:
            state = Path(scratch)
            self._machine.download(_STATE, state)
            for aside in state.rglob("*.db.damaged-*"):
                self._checks.fail(NONE_DAMAGED, position, f"the daemon has set aside {aside.name}")
            try:
                stored = _read_intact_store(store_path(state, _REPLAY_ID))
            except (GlucastError, *STORE_ERRORS) as error:
                self._checks.fail(NONE_DAMAGED, position, str(error))
                stored = ()
        compare_store(self._checks, self._events[:position], stored)


def _read_intact_store(path: Path) -> Sequence[Event]:
    with closing(open_to_read(path)) as database:
        (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise GlucastError(verdict)
    return read_store(path).events
