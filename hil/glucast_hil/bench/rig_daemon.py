"""`glucast run` beside a simulated rig, on a clock that skips the time that it would sleep through."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast import GlucastError, Status
from glucast.events import DAY, HOUR
from glucast_edge.status.report import parse_time
from glucast_edge.storage.layout import FORECAST_NAME
from glucast_hil.bench.measured_process import STATE_FOLDER, TIMEOUT_S, MeasuredProcess, start_daemon
from glucast_hil.bench.rig_history import LOOP_S, simulate_rig
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.simulated_rig import SimulatedRig
from glucast_hil.bench.skipping_clock import SkippingClock
from glucast_hil.looped.ground_truth import Document
from glucast_hil.looped.json_process import JsonProcess
from glucast_hil.looped.timestamps import utc_text

OREF0_FOLDER = "fed by oref0's folder"
SITE = "fed by a Nightscout site"
OTHER_INSTALL = "the other install"
LOOPS_A_DAY = DAY // LOOP_S

_FIRST_LOOPS = 33 * HOUR // LOOP_S  # they fill the pump's history, and end after a breakfast
# A model of one real person may find the simulated one unfamiliar. A doubt about the doses outranks that status.
_SOUND_STATUSES = (Status.OK.value, Status.UNFAMILIAR_INPUT.value)
_IOB_TOLERANCE_U = 0.1
_COB_TOLERANCE_G = 3
_SHORTEST_PAUSE_S = 0.001
_PAUSE_SHARE = 0.02  # of the time waited so far; it bounds the error of a start's time


class RigDaemon:
    """A daemon that follows a rig, from `run_beside`. A call that waits raises `GlucastError` if it exits or hangs.

    Attributes:
        process: Has its counters.
        rig: The rig.
        name: What an error calls it.
    """

    def __init__(
        self, process: MeasuredProcess, rig: SimulatedRig, name: str, clock: SkippingClock, state: Path
    ) -> None:
        self.process = process
        self.rig = rig
        self.name = name
        self._clock = clock
        self._state = state
        self._counted_cpu_s = 0.0

    def wait_for_forecast(self) -> None:
        """Wait, with no time skipped, until it has published a current forecast from the rig's newest reading."""
        for _ in self._look_repeatedly():
            if self._read_forecast():
                return

    def wait_until_at_rest(self) -> None:
        """Wait until all its threads sleep, and none of them is due to wake."""
        for _ in self._look_repeatedly():
            if self.process.is_asleep() and self._clock.next_deadline() > self._clock.now:
                return
            self._clock.wake_due_threads()

    def follow_loop(self) -> float:
        """Go through the rig's next five minutes, and return the seconds of CPU used since the last such call."""
        for step in self.rig.next_loop():
            self._live_until(step.time)
            step.carry_out()
        self._live_until(self.rig.cycle.time + LOOP_S)
        cpu_before_s = self._counted_cpu_s
        self._counted_cpu_s = self.process.cpu_s
        return self._counted_cpu_s - cpu_before_s

    def follow_day(self) -> None:
        """Let it take the rig's next day at once, as after a sleep, but for the last loop, which goes step by step."""
        self._clock.skip_to(self.rig.cycle.read_at + DAY - LOOP_S)
        self.wait_until_at_rest()
        self.rig.catch_up(LOOPS_A_DAY - 1)
        self.follow_loop()

    def check_forecast(self) -> None:
        """Raise `GlucastError` unless the forecast is current, `ok`, and right about what is on board."""
        reading = f"the reading of {utc_text(self.rig.cycle.time)}"
        forecast = self._read_forecast()
        if forecast is None:
            raise GlucastError(f"{self.name} has no current forecast from {reading}")
        if forecast["status"] not in _SOUND_STATUSES:
            raise GlucastError(f"{self.name} gives {reading} the status {forecast['status']}")
        iob_u, cob_g = self.rig.true_on_board()
        error_u = abs((forecast["iob"] or 0) - iob_u)
        error_g = abs((forecast["cob"] or 0) - cob_g)
        if error_u > _IOB_TOLERANCE_U or error_g > _COB_TOLERANCE_G:
            raise GlucastError(
                f"{self.name} has {forecast['iob']} U and {forecast['cob']} g on board at {reading}, "
                f"where {iob_u:.2f} U and {cob_g:.0f} g are right"
            )

    def _look_repeatedly(self) -> Iterator[None]:
        """Yield less and less often, since on a single core each look takes time from the daemon."""
        began_s = time.monotonic()
        while True:
            self.process.check_alive(began_s + TIMEOUT_S)
            yield
            time.sleep(max(_SHORTEST_PAUSE_S, _PAUSE_SHARE * (time.monotonic() - began_s)))

    def _live_until(self, end: float) -> None:
        self.wait_until_at_rest()
        while self._clock.now < end:
            self._clock.skip_to(min(self._clock.next_deadline(), end))
            self.wait_until_at_rest()

    def _read_forecast(self) -> Document | None:
        try:
            forecast = json.loads((self._state / FORECAST_NAME).read_bytes())["forecast"]
        except FileNotFoundError:
            return None
        return forecast if forecast and parse_time(forecast["time"]) == self.rig.cycle.time else None


def rig_after_a_day(setup: BenchSetup, days: int = 0, loops: int = 0, oref0: JsonProcess | None = None) -> SimulatedRig:
    """Return a rig whose files are full. It can be followed for so many days and loops. `oref0` makes its uploads."""
    history = simulate_rig(_FIRST_LOOPS + days * LOOPS_A_DAY + loops)
    rig = SimulatedRig(history, setup.make_folder(), oref0)
    rig.catch_up(_FIRST_LOOPS - LOOPS_A_DAY)
    rig.catch_up(LOOPS_A_DAY)
    return rig


def warm_up_beside(
    setup: BenchSetup, rig: SimulatedRig, *, python: Path | None = None, site: str | None = None
) -> None:
    """Start a daemon once, as `run_beside` does, so that compiling its modules counts in no start and in no peak."""
    with run_beside(setup, rig, python=python, site=site) as daemon:
        daemon.wait_for_forecast()


@contextmanager
def run_beside(
    setup: BenchSetup, rig: SimulatedRig, *, python: Path | None = None, site: str | None = None
) -> Iterator[RigDaemon]:
    """Run a daemon with an empty state folder, from the rig's present time on, for the length of a `with` block.

    Args:
        setup: Gives the model and the environment.
        rig: The rig to follow.
        python: The Python of another install, whose daemon is to run.
        site: The address of the rig's site, to follow that in place of its folder.
    """
    folder = setup.make_folder()
    source = f"--nightscout={site}" if site else f"--oref0={rig.folder}"
    name = f"{OTHER_INSTALL if python else 'the daemon'}, {SITE if site else OREF0_FOLDER},"
    with SkippingClock(rig.now) as clock:
        glucast = [str(python.absolute()) if python else sys.executable, *clock.launcher]
        with start_daemon(setup, folder, glucast, [source], clock.descriptors) as process:
            yield RigDaemon(process, rig, name, clock, folder / STATE_FOLDER)
