"""Tells a looped life to the real daemon, step by step, and judges what it publishes."""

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
from glucast.events import DAY, HOUR, MINUTE
from glucast.forecast import Forecast
from glucast_hil.looped.child import ChildGone, start_oref0
from glucast_hil.looped.daemon import DaemonProcess
from glucast_hil.looped.faults import Fault, plan
from glucast_hil.looped.judge import RUNS, Judge, Tally
from glucast_hil.looped.launcher import Step
from glucast_hil.looped.life import looped_life
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.records import Document, Life, Reading, utc_text
from glucast_hil.looped.site import serving
from glucast_hil.looped.world import World
from glucast_hil.replay.checks import Check, Problem
from glucast_hil.replay.runner import scratch_parent
from glucast_hil.simulator.person import START
from glucast_hil.targets.daemon_process import DaemonTarget

SOURCES = ("oref0", "nightscout")
LOOPS_A_DAY = DAY // (5 * MINUTE)
_EVENTS_A_LOOP = 10  # for the room that the store needs
_AFTERMATH_S = 8 * HOUR  # for so long a fault can still show in insulin on board
_MOST_CALLS = 50_000  # more than a usual step takes
_LOG_BYTES = 20_000


@dataclass(frozen=True)
class Scenario:
    days: float = 2
    seed: int = 0  # of the person, the faults and the order of the polls
    sources: tuple[str, ...] = SOURCES
    faults: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.sources or len(set(self.sources) & set(SOURCES)) < len(self.sources):
            raise GlucastError(f"the sources are oref0, nightscout or both, not {','.join(self.sources)!r}")
        if not 0.01 <= self.days <= 365:
            raise GlucastError(f"a looped replay lasts 0.01 to 365 days, not {self.days:g}")


@dataclass(frozen=True)
class LoopedReplay:
    scenario: Scenario
    checks: Sequence[Check]
    tally: Tally
    forecasts: Sequence[Forecast]
    struck: Sequence[Fault]
    left_out: Sequence[str]  # faults that the life had no room for
    loops: int
    kills: int
    elapsed_s: float
    log: str  # the end of the daemon's

    @property
    def passed(self) -> bool:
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
        target: the daemon's model and settings, and the words that start its Python.
        keep: a new or empty folder in which to leave the rig's folder, the site's rows and the daemon's state.
        stop_at_failure: whether to end with the loop in which a check first fails.
        progress: called after each loop with the share that is done.

    Raises:
        GlucastError: if oref0 or the daemon cannot be started.
    """
    began_s = time.monotonic()
    count = round(scenario.days * LOOPS_A_DAY)
    if keep:
        _make_empty(keep)
    with ExitStack() as stack:
        parent = scratch_parent(count * _EVENTS_A_LOOP)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="glucast-looped-", dir=parent)))
        life = looped_life(1 + math.ceil(scenario.days), scenario.seed, scratch)
        loops = life.loops[LOOPS_A_DAY : LOOPS_A_DAY + count]
        faults = plan(scenario.faults, life, scenario.seed, range(loops[0].time, loops[-1].time))
        oref0 = stack.enter_context(closing(start_oref0(life.offset_h, scratch)))
        world = World(life, faults, scratch / "myopenaps", oref0, Random(f"world {scenario.seed}"))
        for loop in life.loops[:LOOPS_A_DAY]:
            list(world.live(loop))
        places = {"oref0": world.folder.path, "nightscout": stack.enter_context(serving(world.site))}
        daemon = stack.enter_context(closing(DaemonProcess(target or DaemonTarget(), scratch, places)))
        run = _Run(scenario, life, faults, world, daemon)
        checks = run.judge.checks
        for run.step, loop in enumerate(loops, 1):
            for _ in world.live(loop):
                run.look()
            progress(run.step / count)
            if checks[RUNS].failures or (stop_at_failure and any(check.failures for check in checks.values())):
                break
        for check in checks.values():
            check.finished = run.step == count
        if not scenario.faults and run.step == count:
            run.judge.check_share()
        if keep:
            shutil.copytree(scratch, keep, dirs_exist_ok=True)
            run.write_evidence(keep)
        return LoopedReplay(
            scenario,
            list(checks.values()),
            run.judge.tally,
            run.judge.forecasts,
            struck=[fault for fault in faults if fault.start <= world.now],
            left_out=[name for name in scenario.faults if all(fault.name != name for fault in faults)],
            loops=run.step,
            kills=daemon.kills,
            elapsed_s=time.monotonic() - began_s,
            log=daemon.log.read_bytes()[-_LOG_BYTES:].decode(errors="replace") if daemon.log.exists() else "",
        )


def _make_empty(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GlucastError(f"{folder}: cannot make this folder: {error.strerror}") from error
    if any(folder.iterdir()):
        raise GlucastError(f"{folder}: the folder to keep must be new or empty")


class _Run:
    """Starts, kills and polls the daemon, and lets the judge hear what each poll told."""

    def __init__(
        self, scenario: Scenario, life: Life, faults: Sequence[Fault], world: World, daemon: DaemonProcess
    ) -> None:
        self.step = 0
        self._oracle = Oracle(life.profile)
        self.judge = Judge(self._oracle, self._place)
        self._scenario = scenario
        self._faults = faults
        self._world = world
        self._daemon = daemon
        self._rng = Random(f"polls {scenario.seed}")
        self._polled: list[str] = []  # in this look, so far
        self._site_reading: Reading | None = None  # when the site last told
        self._last_kill: Fault | None = None

    def look(self) -> None:
        """Let the daemon poll each of its sources, in any order."""
        if self.judge.checks[RUNS].failures:
            return
        try:
            self._start_or_stop()
            self._polled = []
            kill = self._world.faults.get("kill")
            if kill and kill != self._last_kill and self._daemon.sources:
                self._last_kill = kill
                self._kill_and_restart(in_mid_step=kill.pick((False, True, True, True)))
            documents = [self._poll(source) for source in self._in_any_order()]
        except ChildGone as error:
            if not self.judge.forecasts and not self._polled:
                raise  # it never ran, so the replay could not begin
            self.judge.fail(RUNS, str(error))
            return
        if documents:
            self.judge.after_step(documents[-1], self._world.now, self._world.board_time)

    def write_evidence(self, folder: Path) -> None:
        """Write the site's rows, the plan of faults and what the oracle takes for told."""
        for name, collection in self._world.site.collections.items():
            rows = ",\n".join(row.text for row in collection.newest_first() if not row.deleted)
            (folder / f"nightscout-{name}.json").write_text(f"[{rows}]\n")
        faults = [
            {"name": fault.name, "start": utc_text(fault.start), "end": utc_text(fault.end)} for fault in self._faults
        ]
        (folder / "faults.json").write_text(json.dumps(faults, indent=1))
        told = sorted(self._oracle.told.values(), key=lambda told: told.time)
        (folder / "told.txt").write_text("".join(f"{utc_text(item.time)} {item}\n" for item in told))

    def _clocks(self) -> Step:
        return Step(self._world.board_time, uptime_s=self._world.now - START + DAY)

    def _start_or_stop(self) -> None:
        faults = self._world.faults
        absent = faults.get("source-added") or faults.get("source-removed")
        wanted = [source for source in self._scenario.sources if not absent or source != absent.pick(SOURCES)]
        rig_is_off = self._world.rig_is_off
        if "daemon-down" in faults or (rig_is_off and rig_is_off.pick((True, False))):  # it may run on the rig
            wanted = []
        if wanted != list(self._daemon.sources):
            self._daemon.kill()
            if wanted:
                self._daemon.start(wanted, self._clocks())

    def _in_any_order(self) -> list[str]:
        return self._rng.sample(self._daemon.sources, len(self._daemon.sources))

    def _kill_and_restart(self, in_mid_step: bool) -> None:
        """Kill the daemon at any of this look's polls. It then polls every source again, and finds the same."""
        sources = self._daemon.sources
        *earlier, last = self._in_any_order()[: self._rng.randint(1, len(sources))]
        for source in earlier:
            self._poll(source)
        calls = round(_MOST_CALLS ** self._rng.uniform(0.4, 1))
        self._daemon.kill(self._clocks()._replace(source=last, calls_to_live=calls) if in_mid_step else None)
        self._daemon.start(sources, self._clocks())
        self._polled.append("a restart")

    def _poll(self, source: str) -> Document:
        world = self._world
        step = self._clocks()._replace(source=source)
        self._polled.append(source)
        world.site.asked_for_treatments = False
        document = self._daemon.poll(step)
        telling = world.telling(source)
        if source == "oref0":
            self.judge.hear(telling, world.now, world.board_time)
        elif world.site.reachable and (world.site.asked_for_treatments or telling.reading != self._site_reading):
            self._site_reading = telling.reading
            self.judge.hear(telling, world.now, world.board_time)
        self.judge.after_poll(document)
        return document

    def _place(self) -> Problem:
        now = self._world.now
        ended = {fault.name: now - fault.end for fault in self._faults if 0 <= now - fault.end < _AFTERMATH_S}
        lately = [
            f"{name} {age_s // MINUTE} min ago" for name, age_s in ended.items() if name not in self._world.faults
        ]
        words = f"seed {self._scenario.seed}, loop {self.step}, {utc_text(now)}, polled {' then '.join(self._polled)}"
        words += f"; faults in force: {', '.join(self._world.faults) or 'none'}"
        return Problem(self.step, words + (f"; ended: {', '.join(lately)}" if lately else ""))
