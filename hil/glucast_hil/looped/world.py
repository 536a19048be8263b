"""All that surrounds the daemon: the pump, the phone, the rig and the site, with the faults that are in force."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.careportal import Careportal
from glucast_hil.looped.cgm_phone import CgmPhone
from glucast_hil.looped.ground_truth import GroundTruth, LoopCycle
from glucast_hil.looped.json_process import JsonProcess
from glucast_hil.looped.loop_faults import LoopFault
from glucast_hil.looped.rig_folder import RigFolder
from glucast_hil.looped.rig_uploader import RigUploader, profile_document
from glucast_hil.looped.simulated_pump import SimulatedPump, split_microbolus
from glucast_hil.looped.simulated_site import SimulatedSite
from glucast_hil.looped.source_contents import PumpZone, SourceContents

_READING_DELAY_S = (3, 25)  # the least and the most that a reading takes to reach the phone
_EARLY_POLL_SHARE = 0.75  # of the cycles, in which the daemon also polls before the rig has read the pump
_LATE_SITE_INTERVAL_S = 20 * MINUTE
_RELEVANT_S = 16 * HOUR  # no older row adds to what is on board, even one that is dated hours early


class World:
    """Plays the ground truth back into the daemon's two sources.

    Args:
        truth: What happened.
        plan: Every fault of the replay.
        path: Where to write the rig's folder.
        oref0: The process that turns the pump's history into uploads.
        rng: Decides when each reading arrives, and whether the daemon polls then.

    Attributes:
        now: The true time, in seconds since 1970.
        faults: The faults in force, by name.
        site: The Nightscout site.
        folder: The rig's folder.
    """

    def __init__(
        self, truth: GroundTruth, plan: Sequence[LoopFault], path: Path, oref0: JsonProcess, rng: Random
    ) -> None:
        self.now = truth.cycles[0].time
        self.faults: dict[str, LoopFault] = {}
        self.site = SimulatedSite()
        self.folder = RigFolder(path, truth.profile, self.now)
        self._truth = truth
        self._plan = plan
        self._rng = rng
        self._not_yet_logged = deque(truth.pump_log)
        self._pump = SimulatedPump(truth.offset_h)
        self._phone = CgmPhone()
        self._careportal = Careportal(self.site, truth.typed, plan)
        self._uploader = RigUploader(self.site, oref0)
        self._zones_on_site: Sequence[PumpZone] = ()
        self._last_upload_at = 0

    @property
    def board_time(self) -> int:
        """What the clock of the rig's board shows. The daemon has the same clock."""
        fault = self.faults.get("clock-step")
        if fault is None:
            return self.now
        back_to_1970_s = DAY - fault.start
        return self.now + fault.pick((-10 * MINUTE, 10 * MINUTE, -3 * HOUR, 2 * HOUR, 400 * DAY, back_to_1970_s))

    @property
    def rig_outage(self) -> LoopFault | None:
        """The fault that has switched the rig off, if there is one."""
        return self.faults.get("rig-off") or self.faults.get("rig-off-over-resume")

    def contents(self, source: str) -> SourceContents:
        """Give all that the source `oref0` or `nightscout` holds at present."""
        if source == "oref0":
            return self.folder.contents()
        rows = self.site.treatments(since=self.now - _RELEVANT_S)
        return SourceContents(
            pump_log=(),
            site_treatments=[report for row in rows for report in row.reports],
            readings=self._phone.uploaded_readings,
            pump_state=self._uploader.uploaded_state,
            zones=self._zones_on_site,
        )

    def play_cycle(self, cycle: LoopCycle) -> Iterator[None]:
        """Go through one cycle, and yield at each moment at which the daemon is to poll.

        That is after the rig has read the pump, and in most cycles also before, when only the reading has come.
        """
        self.faults = {fault.name: fault for fault in self._plan if fault.start <= cycle.time < fault.end}
        self.site.reachable = "site-down" not in self.faults and "site-cut-off" not in self.faults
        reading_is_late = "slow-feed" in self.faults

        self._advance_to(cycle.time + self._rng.randint(*_READING_DELAY_S))
        self._set_pump_zone()
        if not reading_is_late:
            self._phone.read_sensor(cycle, self.faults)
        self._synchronize()
        if self._rng.random() < _EARLY_POLL_SHARE:
            yield

        self._advance_to(cycle.read_at)
        if reading_is_late:
            self._phone.read_sensor(cycle, self.faults)
        if not self.rig_outage:
            pump_state = self.folder.write_cycle(cycle, self._pump, self.board_time, self.faults)
            self._uploader.queue_status(cycle, pump_state, self._pump.offset_h, self.board_time)
        self._synchronize()
        yield

    def _advance_to(self, time: int) -> None:
        """Move the clocks on, and let the pump log what it has done meanwhile."""
        self.now = time
        self.site.now = time
        while self._not_yet_logged and self._not_yet_logged[0].time <= time:
            treatment = self._not_yet_logged.popleft()
            parts = split_microbolus(treatment) if "close-microboluses" in self.faults else [treatment]
            for part in parts:
                self._pump.log(part)

    def _set_pump_zone(self) -> None:
        def hours(name: str, choices: Sequence[int]) -> int:
            return self.faults[name].pick(choices) if name in self.faults else 0

        offset_h = self._truth.offset_h + hours("travel-east", (1, 3, 6)) - hours("travel-west", (1, 3, 6))
        self._pump.set_zone(self.now, offset_h, error_h=hours("wrong-offset", (-1, 1)))

    def _synchronize(self) -> None:
        """Let the rig, the person and the phone send and fetch what they can."""
        if not self.rig_outage:
            self.folder.fetch_glucose(self._phone)
        if "site-down" in self.faults:
            return
        self._careportal.tick(self.now, self.faults)
        self._upload_new_zones()
        uploads_arrive = "site-late" not in self.faults or self.now >= self._last_upload_at + _LATE_SITE_INTERVAL_S
        if uploads_arrive:
            self._last_upload_at = self.now
            self._phone.upload(self.site)
        if not self.rig_outage and "rig-offline" not in self.faults:
            self.folder.fetch_carbs(self.site, self.board_time)
            if uploads_arrive:
                twice = "repeated-uploads" in self.faults
                self._uploader.upload(self.folder.history, self._pump.offset_h, self.board_time, twice)

    def _upload_new_zones(self) -> None:
        """Add a profile to the site for each offset that the pump's clock has had. The first is dated a day back."""
        for zone in self._pump.zones[len(self._zones_on_site) :]:
            start = zone.start or self.now - DAY
            self.site.insert("profile", profile_document(self._truth.profile, start, zone.offset_h))
        self._zones_on_site = self._pump.zones
