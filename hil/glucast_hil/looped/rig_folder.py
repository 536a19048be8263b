"""The rig's folder ~/myopenaps, written as oref0 writes it, with the faults that damage its pump history."""

from __future__ import annotations

import json
import os
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.cgm_phone import CgmPhone
from glucast_hil.looped.ground_truth import Document, LoopCycle
from glucast_hil.looped.loop_faults import LoopFault
from glucast_hil.looped.simulated_pump import HistoryRow, SimulatedPump, status_document, temp_basal_document
from glucast_hil.looped.simulated_site import SimulatedSite
from glucast_hil.looped.source_contents import HeldReadings, PumpState, PumpZone, ReportedTreatment, SourceContents
from glucast_hil.looped.timestamps import local_text

_HISTORY_FILE = "monitor/pumphistory-24h-zoned.json"
_OLD_COPIES = 72  # six hours of cycles


class _HistoryCopy(NamedTuple):
    rows: Sequence[HistoryRow]
    written_at: int


class RigFolder:
    """Writes the folder, and knows what it reports. Each `now` is by the board's clock, which dates the files.

    Attributes:
        path: The folder.
        history: The rows that can be read from the pump history's file, newest first.
    """

    def __init__(self, path: Path, profile: Document, now: int) -> None:
        self.path = path
        self.history: Sequence[HistoryRow] = ()
        self._pump_state: PumpState | None = None
        self._zones: Sequence[PumpZone] = ()
        self._history_copies: deque[_HistoryCopy] = deque(maxlen=_OLD_COPIES)
        self._readings = HeldReadings()
        self._carbs: Sequence[ReportedTreatment] = ()
        self._profile_text = json.dumps(profile)
        for name in ("monitor", "settings", "enact"):
            (path / name).mkdir(parents=True)
        self._write("settings/pumpprofile.json", self._profile_text, now)
        self._write("settings/basal_profile.json", json.dumps(profile["basalprofile"]), now)
        self._write("settings/autosens.json", '{"ratio": 1}', now)

    def contents(self) -> SourceContents:
        """Give all that the files report at present."""
        return SourceContents(
            pump_log=[row.report for row in self.history],
            site_treatments=self._carbs,
            readings=self._readings,
            pump_state=self._pump_state,
            zones=self._zones,
        )

    def fetch_glucose(self, phone: CgmPhone) -> None:
        """Copy the phone's readings if they have changed."""
        if phone.readings != self._readings:
            self._readings = phone.readings
            text, newest_time = phone.glucose_file()
            self._write("monitor/glucose.json", text, newest_time)  # oref0 dates this file by its newest row

    def fetch_carbs(self, site: SimulatedSite, now: int) -> None:
        """Copy the site's carbs of the last day. An empty answer leaves the old file."""
        rows = [row for row in site.treatments(now - DAY) if "carbs" in row.document]
        texts = [row.text for row in rows if not row.deleted]
        if texts:
            self._write("monitor/carbhistory.json", f"[{','.join(texts)}]", now)
            self._carbs = [report for row in rows for report in row.reports]

    def write_cycle(
        self, cycle: LoopCycle, pump: SimulatedPump, now: int, faults: Mapping[str, LoopFault]
    ) -> PumpState:
        """Read the pump, write all that a cycle of oref0 leaves behind, and give the pump's state."""
        state = pump.read(cycle.read_at)
        self._pump_state = state
        self._zones = pump.zones
        self._write("monitor/clock-zoned.json", json.dumps(local_text(cycle.read_at, pump.offset_h)), now)
        self._write("monitor/temp_basal.json", json.dumps(temp_basal_document(state)), now)
        self._write("monitor/status.json", json.dumps(status_document(state)), now)
        self._write("monitor/iob.json", f"[{cycle.iob}]", now)
        self._write("monitor/meal.json", cycle.meal, now)
        self._write("settings/profile.json", self._profile_text, now)
        self._write("enact/suggested.json", cycle.suggested, now)
        if cycle.enacted:
            self._write("enact/enacted.json", cycle.suggested, now)
        self._write_history(self._choose_history(pump, now, faults), faults)
        return state

    def _choose_history(self, pump: SimulatedPump, now: int, faults: Mapping[str, LoopFault]) -> _HistoryCopy:
        """Give the pump's present rows, or an earlier copy if a fault calls for one."""
        copies = self._history_copies
        if "history-old" in faults:
            cycles_back = faults["history-old"].pick((1, 3, 12, _OLD_COPIES))
            return copies[-min(cycles_back, len(copies))]
        if "history-frozen" in faults:
            return copies[-1]._replace(written_at=now)
        copies.append(_HistoryCopy(list(pump.rows), now))
        return copies[-1]

    def _write_history(self, copy: _HistoryCopy, faults: Mapping[str, LoopFault]) -> None:
        rows = _drop_rows(copy.rows, faults)
        text = f"[{','.join(row.text for row in rows)}]"
        self.history = rows
        if "history-half-written" in faults:
            share_written = faults["history-half-written"].pick((0, 0.1, 0.5, 0.99))
            text = text[: int(len(text) * share_written)]
            self.history = ()
        self._write(_HISTORY_FILE, text, copy.written_at)
        if "history-missing" in faults:
            (self.path / _HISTORY_FILE).unlink()
            self.history = ()

    def _write(self, name: str, text: str, written_at: int) -> None:
        path = self.path / name
        path.write_bytes(text.encode())
        os.utime(path, (written_at, written_at))


def _drop_rows(rows: Sequence[HistoryRow], faults: Mapping[str, LoopFault]) -> Sequence[HistoryRow]:
    """Give the rows that are left once the history is cut short or has a hole."""
    if "history-cut-short" in faults:
        rows = rows[: faults["history-cut-short"].pick((1, 4, 12, 40))]
    if "history-hole" in faults:
        hole = faults["history-hole"]
        start = hole.start - hole.pick((0, 20 * MINUTE, HOUR, 2 * HOUR))
        end = start + hole.pick((15, 30, 60)) * MINUTE
        rows = [row for row in rows if not start <= row.report.truth.time < end]
    return rows
