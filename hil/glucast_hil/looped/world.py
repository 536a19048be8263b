"""All that surrounds the daemon: the pump, the phone, the rig and the site, with the faults that befall them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.careportal import Careportal
from glucast_hil.looped.child import Child
from glucast_hil.looped.faults import Fault
from glucast_hil.looped.folder import Folder
from glucast_hil.looped.phone import Phone
from glucast_hil.looped.pump import Pump, in_halves
from glucast_hil.looped.records import Life, Loop, Telling
from glucast_hil.looped.site import Site
from glucast_hil.looped.uploader import Uploader, profile_document

_LATE_SITE_S = 20 * MINUTE
_TOLD_S = 16 * HOUR  # no older row acts, even one that is dated hours early


class World:
    def __init__(self, life: Life, plan: Sequence[Fault], path: Path, oref0: Child, rng: Random) -> None:
        self.now = life.loops[0].time
        self.faults: dict[str, Fault] = {}  # those in force
        self.site = Site()
        self.folder = Folder(path, life.profile, self.now)
        self._life = life
        self._plan = plan
        self._rng = rng
        self._unlogged = deque(life.log)
        self._pump = Pump(life.offset_h)
        self._phone = Phone()
        self._careportal = Careportal(self.site, life.typed, plan)
        self._uploader = Uploader(self.site, oref0)
        self._site_zones: Sequence[tuple[int, int]] = ()
        self._site_fed_at = 0

    @property
    def board_time(self) -> int:
        """What the board's clock shows."""
        step = self.faults.get("clock-step")
        if step is None:
            return self.now
        return self.now + step.pick((-10 * MINUTE, 10 * MINUTE, -3 * HOUR, 2 * HOUR, 400 * DAY, DAY - step.start))

    @property
    def rig_is_off(self) -> Fault | None:
        return self.faults.get("rig-off") or self.faults.get("rig-off-over-resume")

    def telling(self, source: str) -> Telling:
        """Give all that `oref0` or `nightscout` holds now."""
        if source == "oref0":
            return self.folder.telling()
        claims = [claim for row in self.site.treatments(self.now - _TOLD_S) for claim in row.claims]
        return Telling((), claims, *self._phone.uploaded, self._uploader.state, self._site_zones)

    def live(self, loop: Loop) -> Iterator[None]:
        """Go through one loop, and yield whenever the daemon gets to look: after the pump's read, and mostly before."""
        self.faults = {fault.name: fault for fault in self._plan if fault.start <= loop.time < fault.end}
        self.site.reachable = not self.faults.keys() & {"site-down", "site-cut-off"}
        is_late = "slow-feed" in self.faults
        self._pass_time(loop.time + self._rng.randint(3, 25))
        self._set_zone()
        if not is_late:
            self._phone.sense(loop, self.faults)
        self._synchronize()
        if self._rng.random() < 0.75:
            yield
        self._pass_time(loop.read_at)
        if is_late:
            self._phone.sense(loop, self.faults)
        if not self.rig_is_off:
            self.folder.write_loop(loop, self._pump, self.board_time, self.faults)
            assert self.folder.state
            self._uploader.queue_status(loop, self.folder.state, self._pump.offset_h, self.board_time)
        self._synchronize()
        yield

    def _pass_time(self, until: int) -> None:
        self.now = self.site.now = until
        while self._unlogged and self._unlogged[0].time <= until:
            record = self._unlogged.popleft()
            for part in in_halves(record) if "close-microboluses" in self.faults else [record]:
                self._pump.log(part)

    def _set_zone(self) -> None:
        def hours(name: str, forms: Sequence[int]) -> int:
            return self.faults[name].pick(forms) if name in self.faults else 0

        offset_h = self._life.offset_h + hours("travel-east", (1, 3, 6)) - hours("travel-west", (1, 3, 6))
        self._pump.set_zone(self.now, offset_h, hours("wrong-offset", (-1, 1)))

    def _synchronize(self) -> None:
        """Let each party send and fetch what it can."""
        if not self.rig_is_off:
            self.folder.take_glucose(self._phone)
        if "site-down" in self.faults:
            return
        self._careportal.tick(self.now, self.faults)
        for start, offset_h in self._pump.zones[len(self._site_zones) :]:
            self.site.insert("profile", profile_document(self._life.profile, start or self.now - DAY, offset_h))
        self._site_zones = self._pump.zones
        is_fed = "site-late" not in self.faults or self.now >= self._site_fed_at + _LATE_SITE_S
        if is_fed:
            self._site_fed_at = self.now
            self._phone.upload(self.site)
        if not self.rig_is_off and "rig-offline" not in self.faults:
            self.folder.fetch_carbs(self.site, self.board_time)
            if is_fed:
                twice = "repeated-uploads" in self.faults
                self._uploader.upload(self.folder.history, self._pump.offset_h, self.board_time, twice)
