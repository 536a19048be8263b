"""Runs a looped replay from start to end: it sets up the world and the daemon, plays the cycles, and gives a result."""

from __future__ import annotations

import json
import math
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from random import Random

from glucast.errors import GlucastError
from glucast.events import DAY, MINUTE
from glucast.forecast import Forecast
from glucast_hil.looped.daemon_driver import DaemonDriver
from glucast_hil.looped.ground_truth import LoopCycle
from glucast_hil.looped.json_process import start_oref0
from glucast_hil.looped.judge import Tally
from glucast_hil.looped.lockstep_daemon import LockstepDaemon
from glucast_hil.looped.loop_faults import LoopFault, plan_faults
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.scenario import Scenario
from glucast_hil.looped.simulated_site import SimulatedSite, serve
from glucast_hil.looped.timestamps import utc_text
from glucast_hil.looped.truth_cache import load_ground_truth
from glucast_hil.looped.world import World
from glucast_hil.replay.checks import Check
from glucast_hil.replay.runner import choose_scratch_parent
from glucast_hil.targets.daemon_process import DaemonTarget

CYCLES_PER_DAY = DAY // (5 * MINUTE)
_EVENTS_PER_CYCLE = 10  # for the room that the store needs
_LOG_TAIL_BYTES = 20_000


@dataclass(frozen=True)
class LoopedReplay:
    """What came of a looped replay.

    Attributes:
        scenario: What was asked for.
        checks: Each check, with its failures.
        tally: The counts of statuses, and the worst errors.
        forecasts: Each forecast that the daemon published, oldest first.
        injected: The faults that began before the replay ended.
        left_out: The names of the faults for which the days had no room.
        loops: How many cycles of oref0 were played to the daemon.
        kills: How many times the daemon was killed.
        elapsed_s: The real time that the replay took.
        log: The end of the daemon's log.
    """

    scenario: Scenario
    checks: Sequence[Check]
    tally: Tally
    forecasts: Sequence[Forecast]
    injected: Sequence[LoopFault]
    left_out: Sequence[str]
    loops: int
    kills: int
    elapsed_s: float
    log: str

    @property
    def passed(self) -> bool:
        """Whether the replay ran to its end with no failure."""
        return all(check.outcome == "passed" for check in self.checks)


def replay_looped(
    scenario: Scenario,
    target: DaemonTarget | None = None,
    keep: Path | None = None,
    stop_at_failure: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> LoopedReplay:
    """Run a scenario. The daemon starts on a rig that has looped for a day.

    Args:
        scenario: The days, the seed, the sources and the faults.
        target: The daemon's model and settings, and the command that starts its Python.
        keep: A new or empty folder in which to leave the rig's folder, the site's rows and the daemon's state.
        stop_at_failure: Whether to end with the cycle in which a check first fails.
        progress: Called after each cycle with the share that is done.

    Returns:
        The checks and the figures. A failed check raises no error.

    Raises:
        GlucastError: If oref0 or the daemon cannot be started, or `keep` cannot be used.
    """
    began_s = time.monotonic()
    cycle_count = round(scenario.days * CYCLES_PER_DAY)
    if keep:
        _make_empty_folder(keep)
    with ExitStack() as stack:
        parent = choose_scratch_parent(cycle_count * _EVENTS_PER_CYCLE)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="glucast-looped-", dir=parent)))
        truth = load_ground_truth(1 + math.ceil(scenario.days), scenario.seed, scratch)
        first_day = truth.cycles[:CYCLES_PER_DAY]
        cycles = truth.cycles[CYCLES_PER_DAY : CYCLES_PER_DAY + cycle_count]
        plan = plan_faults(scenario.faults, truth, scenario.seed, range(cycles[0].time, cycles[-1].time))

        oref0 = stack.enter_context(closing(start_oref0(truth.offset_h, scratch)))
        world = World(truth, plan, scratch / "myopenaps", oref0, Random(f"world {scenario.seed}"))
        for cycle in first_day:
            for _ in world.play_cycle(cycle):
                pass  # there is no daemon to poll yet

        locations = {"oref0": world.folder.path, "nightscout": stack.enter_context(serve(world.site))}
        daemon = stack.enter_context(closing(LockstepDaemon(target or DaemonTarget(), scratch, locations)))
        oracle = Oracle(truth.profile)
        driver = DaemonDriver(scenario, plan, world, daemon, oracle)
        _play_cycles(driver, cycles, stop_at_failure, progress)

        judge = driver.judge
        is_finished = driver.cycles_played == cycle_count
        for check in judge.checks.values():
            check.finished = is_finished
        if is_finished and not scenario.faults:
            judge.check_ok_share()
        if keep:
            shutil.copytree(scratch, keep, dirs_exist_ok=True)
            _write_evidence(keep, world.site, plan, oracle)
        planned_names = {fault.name for fault in plan}
        return LoopedReplay(
            scenario=scenario,
            checks=list(judge.checks.values()),
            tally=judge.tally,
            forecasts=judge.forecasts,
            injected=[fault for fault in plan if fault.start <= world.now],
            left_out=[name for name in scenario.faults if name not in planned_names],
            loops=driver.cycles_played,
            kills=daemon.kills,
            elapsed_s=time.monotonic() - began_s,
            log=daemon.log.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace") if daemon.log.exists() else "",
        )


def _play_cycles(
    driver: DaemonDriver, cycles: Sequence[LoopCycle], stop_at_failure: bool, progress: Callable[[float], None]
) -> None:
    for cycle in cycles:
        driver.play_cycle(cycle)
        progress(driver.cycles_played / len(cycles))
        any_check_failed = any(check.failures for check in driver.judge.checks.values())
        if driver.daemon_has_failed or (stop_at_failure and any_check_failed):
            return


def _make_empty_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GlucastError(f"{folder}: cannot make this folder: {error.strerror}") from error
    if any(folder.iterdir()):
        raise GlucastError(f"{folder}: the folder to keep must be new or empty")


def _write_evidence(folder: Path, site: SimulatedSite, plan: Sequence[LoopFault], oracle: Oracle) -> None:
    """Write the site's rows, the plan of faults, and the treatments that the oracle counts as reported."""
    for name, collection in site.collections.items():
        rows = ",\n".join(row.text for row in collection.newest_first() if not row.deleted)
        (folder / f"nightscout-{name}.json").write_text(f"[{rows}]\n")
    faults = [{"name": fault.name, "start": utc_text(fault.start), "end": utc_text(fault.end)} for fault in plan]
    (folder / "faults.json").write_text(json.dumps(faults, indent=1))
    treatments = sorted(oracle.known.values(), key=lambda known: known.time)
    (folder / "told.txt").write_text("".join(f"{utc_text(known.time)} {known}\n" for known in treatments))
