"""A rig that plays a history into oref0's folder and onto a site, in the steps of oref0 0.7.1's own scripts.

bin/oref0-pump-loop.sh reads the pump's history twice in a loop that doses, and suggests twice. Cron starts
bin/oref0-ns-loop.sh each minute, which replaces the profile and the carb history, and uploads. A file that has been
through jq has a line for each field.
"""

from __future__ import annotations

import json
import os
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from glucast.events import DAY, MINUTE
from glucast_hil.bench.rig_history import LAST_READ_S, LOOP_S, OFFSET_H, RigHistory, profile_at
from glucast_hil.looped.careportal import Careportal
from glucast_hil.looped.cgm_phone import CgmPhone
from glucast_hil.looped.ground_truth import Document
from glucast_hil.looped.json_process import JsonProcess
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.rig_uploader import RigUploader, profile_document
from glucast_hil.looped.simulated_pump import HistoryRow, SimulatedPump, status_document, temp_basal_document
from glucast_hil.looped.simulated_site import SimulatedSite
from glucast_hil.looped.source_contents import PumpState, SourceContents
from glucast_hil.looped.timestamps import local_text, utc_text

# The files that oref0 computes from, by their names in a request to it.
_INPUTS = {
    "clock": "monitor/clock-zoned.json",
    "profile": "settings/profile.json",
    "history": "monitor/pumphistory-24h-zoned.json",
    "carbs": "monitor/carbhistory.json",
    "glucose": "monitor/glucose.json",
}
_IOB_ROWS = 48


class Step(NamedTuple):
    """Writes that come together, at a time in seconds since 1970. Between two steps, a rig's radio takes seconds."""

    time: int
    carry_out: Callable[[], None]


class SimulatedRig:
    """Goes through a history, loop by loop.

    Args:
        history: What happens.
        folder: An empty folder, which stands for ~/myopenaps.
        oref0: The process that turns the pump's history into uploads. Without it, the site has only the meals.

    Attributes:
        folder: That folder.
        site: The person's Nightscout site.
        cycle: The loop that was begun last.
        now: The time of the last step, in seconds since 1970.
    """

    def __init__(self, history: RigHistory, folder: Path, oref0: JsonProcess | None = None) -> None:
        self.folder = folder
        self.site = SimulatedSite()
        self.cycle = next(history.cycles)
        self.now = self.cycle.time
        self._cycles = chain([self.cycle], history.cycles)
        self._not_yet_logged = deque(history.pump_log)
        self._pump = SimulatedPump(OFFSET_H)
        self._read_rows: list[HistoryRow] = []  # the pump's history, as the rig last read it
        self._phone = CgmPhone()
        self._careportal = Careportal(self.site, history.meals, faults=())
        self._uploader = RigUploader(self.site, oref0) if oref0 else None
        profile = profile_at(self.now)
        self._oracle = Oracle(profile)
        self.site.insert("profile", profile_document(profile, self.now - DAY, OFFSET_H))
        for name in ("monitor", "settings", "enact"):
            (folder / name).mkdir()
        self._write("settings/basal_profile.json", _as_jq_writes(profile["basalprofile"]))

    def next_loop(self) -> Iterator[Step]:
        """Begin the next loop, and yield its steps. Each must be carried out before the next is taken."""
        self.cycle = next(self._cycles)
        actions = [  # by the seconds after the reading
            (5, self._take_reading),
            (45, self._read_history),
            (60, self._suggest),
            (75, self._confirm_temp),
            (LAST_READ_S, self._read_history),
            (LAST_READ_S + 10, self._suggest),
            (LAST_READ_S + 15, self._queue_status),
        ]
        for minute_s in range(0, LOOP_S, MINUTE):
            actions += [(minute_s + 10, self._refresh_profile), (minute_s + 20, self._exchange_with_site)]
        for after_s, action in sorted(actions, key=lambda timed: timed[0]):
            self._advance_to(self.cycle.time + after_s)
            yield Step(self.now, action)

    def catch_up(self, loops: int) -> None:
        """Go through up to a day's loops at once, and write only what the last of them leaves behind."""
        for cycle in islice(self._cycles, loops):
            self.cycle = cycle
            self._advance_to(cycle.read_at)
            self._phone.read_sensor(cycle, faults={})
            self._queue_status()
        self._refresh_profile()
        self._read_history()
        self._exchange_with_site()
        self._fetch_glucose()
        self._suggest()

    def true_on_board(self) -> tuple[float, float]:
        """Return the U of insulin and the g of carbs on board at the present loop's reading."""
        pump_log = [row.report for row in self._pump.rows]
        typed = [report for row in self.site.treatments(self.now - DAY) for report in row.reports]
        self._oracle.observe(SourceContents(pump_log, typed, self._phone.readings, None, self._pump.zones), self.now)
        return self._oracle.iob(self.cycle.time).low, self._oracle.cob(self.cycle.time).low

    def oref0_request(self) -> Document:
        """Return what oref0 computes from, as the folder holds it."""
        return {key: json.loads((self.folder / name).read_bytes()) for key, name in _INPUTS.items()}

    def _advance_to(self, time: int) -> None:
        self.now = time
        self.site.now = time
        self._careportal.tick(time, faults={})
        while self._not_yet_logged and self._not_yet_logged[0].time <= time:
            self._pump.log(self._not_yet_logged.popleft())

    def _take_reading(self) -> None:
        self._phone.read_sensor(self.cycle, faults={})
        self._fetch_glucose()

    def _fetch_glucose(self) -> None:
        self._phone.upload(self.site if self._uploader else SimulatedSite())  # an unread site need not grow
        text, newest_time = self._phone.glucose_file()
        self._write(_INPUTS["glucose"], _as_jq_writes(json.loads(text)), dated=newest_time)

    def _read_history(self) -> None:
        state = self._pump.read(self.now)
        self._read_rows = list(self._pump.rows)
        history = _as_jq_writes([document for row in self._read_rows for document in row.documents])
        self._write("monitor/status.json", _as_jq_writes(status_document(state)))
        self._write_clock()
        (self.folder / _INPUTS["history"]).unlink(missing_ok=True)  # it is moved away, and made anew
        self._write(_INPUTS["history"], history)
        self._write_temp(state)
        self._write("monitor/meal.json", self.cycle.meal)

    def _suggest(self) -> None:
        self._write_clock()
        self._write_temp(self._pump.read(self.now))
        self._write("monitor/iob.json", f"[{','.join([self.cycle.iob] * _IOB_ROWS)}]")
        suggested = {**json.loads(self.cycle.suggested), "deliverAt": utc_text(self.now)}
        for name in ("enact/smb-suggested.json", "enact/suggested.json"):
            self._write(name, json.dumps(suggested, separators=(",", ":")))

    def _confirm_temp(self) -> None:
        state = self._pump.read(self.now)
        self._write("enact/enacted.json", _as_jq_writes({**json.loads(self.cycle.suggested), "received": True}))
        self._write("monitor/status.json", _as_jq_writes(status_document(state)))
        self._write_temp(state)

    def _queue_status(self) -> None:
        if self._uploader:
            self._uploader.queue_status(self.cycle, self._pump.read(self.now), OFFSET_H, self.now)

    def _refresh_profile(self) -> None:
        self._replace(_INPUTS["profile"], _as_jq_writes(profile_at(self.now)))

    def _exchange_with_site(self) -> None:
        meals = [row.document for row in self.site.treatments(self.now - DAY) if "carbs" in row.document]
        self._replace(_INPUTS["carbs"], _as_jq_writes(meals))
        self._write("monitor/meal.json", self.cycle.meal)
        if self._uploader:
            self._uploader.upload(self._read_rows, OFFSET_H, self.now, twice=False)

    def _write_clock(self) -> None:
        self._write(_INPUTS["clock"], _as_jq_writes(local_text(self.now, OFFSET_H)))

    def _write_temp(self, state: PumpState) -> None:
        self._write("monitor/temp_basal.json", _as_jq_writes(temp_basal_document(state)))

    def _replace(self, name: str, text: str) -> None:
        self._write(f"{name}.new", text)
        (self.folder / f"{name}.new").replace(self.folder / name)

    def _write(self, name: str, text: str, dated: int | None = None) -> None:
        """Write a file in place. It gets its date before it is closed, which is what wakes the daemon."""
        with (self.folder / name).open("wb", buffering=0) as file:
            file.write(text.encode())
            os.utime(file.fileno(), (dated or self.now, dated or self.now))


def _as_jq_writes(content: object) -> str:
    return json.dumps(content, indent=2) + "\n"
