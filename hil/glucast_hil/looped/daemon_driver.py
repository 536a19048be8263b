"""Starts, kills and polls the daemon as a looped replay goes on, and shows the judge what each poll could see.

A poll of the rig's folder reports all that its whole files hold. A poll of the site reports all that the site holds, if
it can be reached, and if the daemon asked for treatments or there is a new reading.
"""

from __future__ import annotations

from collections.abc import Sequence
from random import Random

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.ground_truth import Document, LoopCycle
from glucast_hil.looped.json_process import NoReply
from glucast_hil.looped.judge import RUNS, Judge
from glucast_hil.looped.launcher import Step
from glucast_hil.looped.lockstep_daemon import LockstepDaemon
from glucast_hil.looped.loop_faults import LoopFault
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.scenario import SOURCES, Scenario
from glucast_hil.looped.source_contents import TrueReading
from glucast_hil.looped.timestamps import utc_text
from glucast_hil.looped.world import World
from glucast_hil.replay.checks import Problem
from glucast_hil.simulator.person import START

_AFTERMATH_S = 8 * HOUR  # for so long a fault can still show in insulin on board
_MOST_CALLS = 50_000  # more function calls than a usual poll takes


class DaemonDriver:
    """Takes the world and the daemon through the cycles together, and carries out the faults of the daemon itself.

    Attributes:
        cycles_played: The number of the cycle in play, counted from 1.
        judge: Holds the checks and the figures so far.
    """

    def __init__(
        self, scenario: Scenario, plan: Sequence[LoopFault], world: World, daemon: LockstepDaemon, oracle: Oracle
    ) -> None:
        self.cycles_played = 0
        self.judge = Judge(oracle, self._describe_moment)
        self._scenario = scenario
        self._plan = plan
        self._world = world
        self._daemon = daemon
        self._rng = Random(f"polls {scenario.seed}")
        self._polled: list[str] = []  # in this round, so far
        self._last_site_reading: TrueReading | None = None  # the newest when the judge last observed the site
        self._last_kill: LoopFault | None = None

    @property
    def daemon_has_failed(self) -> bool:
        """Whether the daemon has exited or fallen silent, after which the replay cannot go on."""
        return self.judge.checks[RUNS].failures > 0

    def play_cycle(self, cycle: LoopCycle) -> None:
        """Play one cycle, with a round of polls at each moment that the world offers."""
        self.cycles_played += 1
        for _ in self._world.play_cycle(cycle):
            if not self.daemon_has_failed:
                self._poll_round()

    def _poll_round(self) -> None:
        """Let the daemon poll each of its sources once, in a random order."""
        try:
            self._start_or_stop()
            self._polled = []
            kill = self._world.faults.get("kill")
            if kill and kill != self._last_kill and self._daemon.sources:
                self._last_kill = kill
                self._kill_and_restart(in_mid_poll=kill.pick((False, True, True, True)))
            documents = [self._poll(source) for source in self._shuffle_sources()]
        except NoReply as error:
            if not self.judge.forecasts and not self._polled:
                raise  # it never ran, so the replay could not begin
            self.judge.fail(RUNS, str(error))
            return
        if documents:
            self.judge.check_round(documents[-1], self._world.now, self._world.board_time)

    def _clocks(self) -> Step:
        return Step(self._world.board_time, uptime_s=self._world.now - START + DAY)

    def _start_or_stop(self) -> None:
        wanted = self._wanted_sources()
        if wanted != list(self._daemon.sources):
            self._daemon.kill()
            if wanted:
                self._daemon.start(wanted, self._clocks())

    def _wanted_sources(self) -> list[str]:
        """Give the sources that the daemon is to follow under the faults in force, and none if it is to be down."""
        faults = self._world.faults
        if "daemon-down" in faults:
            return []
        rig_outage = self._world.rig_outage
        if rig_outage and rig_outage.pick((True, False)):  # half the time, the daemon runs on the rig itself
            return []
        source_fault = faults.get("source-added") or faults.get("source-removed")
        absent_source = source_fault.pick(SOURCES) if source_fault else None
        return [source for source in self._scenario.sources if source != absent_source]

    def _shuffle_sources(self) -> list[str]:
        return self._rng.sample(self._daemon.sources, len(self._daemon.sources))

    def _kill_and_restart(self, in_mid_poll: bool) -> None:
        """Kill the daemon before or during one of this round's polls. It then polls every source again."""
        sources = self._daemon.sources
        order = self._shuffle_sources()
        *completed, interrupted = order[: self._rng.randint(1, len(sources))]
        for source in completed:
            self._poll(source)
        calls = round(_MOST_CALLS ** self._rng.uniform(0.4, 1))  # log-uniform, to reach every stage of a poll
        fatal_step = self._clocks()._replace(source=interrupted, calls_to_live=calls)
        self._daemon.kill(during=fatal_step if in_mid_poll else None)
        self._daemon.start(sources, self._clocks())
        self._polled.append("a restart")

    def _poll(self, source: str) -> Document:
        world = self._world
        self._polled.append(source)
        world.site.asked_for_treatments = False
        document = self._daemon.poll(self._clocks()._replace(source=source))
        contents = world.contents(source)
        if source == "oref0":
            self.judge.observe(contents, world.now, world.board_time)
        elif world.site.reachable:
            # The daemon need not fetch treatments at every poll, but must know them whenever there is a new reading.
            has_new_reading = contents.readings.newest != self._last_site_reading
            if world.site.asked_for_treatments or has_new_reading:
                self._last_site_reading = contents.readings.newest
                self.judge.observe(contents, world.now, world.board_time)
        self.judge.check_poll(document)
        return document

    def _describe_moment(self) -> Problem:
        """Say where the replay stands, and which faults may have a part in a failure."""
        now = self._world.now
        in_force = self._world.faults
        ended_s_ago = {fault.name: now - fault.end for fault in self._plan if 0 <= now - fault.end < _AFTERMATH_S}
        ended = [f"{name} {age_s // MINUTE} min ago" for name, age_s in ended_s_ago.items() if name not in in_force]
        text = f"seed {self._scenario.seed}, loop {self.cycles_played}, {utc_text(now)}"
        text += f", polled {' then '.join(self._polled)}; faults in force: {', '.join(in_force) or 'none'}"
        if ended:
            text += f"; ended: {', '.join(ended)}"
        return Problem(self.cycles_played, text)
