"""The rig's ~/myopenaps, written as oref0 writes it."""

from __future__ import annotations

import json
import os
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.faults import Fault
from glucast_hil.looped.phone import Glucose, Phone
from glucast_hil.looped.pump import LogRow, Pump, temp_document
from glucast_hil.looped.records import Claim, Document, Loop, PumpState, Telling, local_text
from glucast_hil.looped.site import Site

HISTORY = "monitor/pumphistory-24h-zoned.json"
_OLD_COPIES = 72  # six hours of loops


class _Copy(NamedTuple):
    rows: Sequence[LogRow]
    written: int


def status_document(state: PumpState) -> Document:
    """Give the content of status.json."""
    return {"status": "normal", "bolusing": False, "suspended": state.suspend is not None}


class Folder:
    """Each method takes `now` by the board's clock, which dates the files."""

    def __init__(self, path: Path, profile: Document, now: int) -> None:
        self.path = path
        self.history: Sequence[LogRow] = ()  # what can be read of the file
        self.state: PumpState | None = None
        self.zones: Sequence[tuple[int, int]] = ()
        self._copies: deque[_Copy] = deque(maxlen=_OLD_COPIES)
        self._glucose = Glucose()
        self._carbs: Sequence[Claim] = ()
        self._profile = json.dumps(profile)
        for name in ("monitor", "settings", "enact"):
            (path / name).mkdir(parents=True)
        self._write("settings/pumpprofile.json", self._profile, now)
        self._write("settings/basal_profile.json", json.dumps(profile["basalprofile"]), now)
        self._write("settings/autosens.json", '{"ratio": 1}', now)

    def telling(self) -> Telling:
        return Telling([row.claim for row in self.history], self._carbs, *self._glucose, self.state, self.zones)

    def take_glucose(self, phone: Phone) -> None:
        if phone.glucose != self._glucose:
            self._glucose = phone.glucose
            self._write("monitor/glucose.json", *phone.file())  # oref0 dates this file by its newest row

    def fetch_carbs(self, site: Site, now: int) -> None:
        """Copy the site's carbs of the last day. An empty answer leaves the old file."""
        rows = [row for row in site.treatments(now - DAY) if "carbs" in row.document]
        if texts := [row.text for row in rows if not row.deleted]:
            self._write("monitor/carbhistory.json", f"[{','.join(texts)}]", now)
            self._carbs = [claim for row in rows for claim in row.claims]

    def write_loop(self, loop: Loop, pump: Pump, now: int, faults: Mapping[str, Fault]) -> None:
        """Read the pump, and write all that a loop leaves behind."""
        self.state = pump.read(loop.read_at)
        self.zones = pump.zones
        self._write("monitor/clock-zoned.json", json.dumps(local_text(loop.read_at, pump.offset_h)), now)
        self._write("monitor/temp_basal.json", json.dumps(temp_document(self.state)), now)
        self._write("monitor/status.json", json.dumps(status_document(self.state)), now)
        self._write("monitor/iob.json", f"[{loop.iob}]", now)
        self._write("monitor/meal.json", loop.meal, now)
        self._write("settings/profile.json", self._profile, now)
        self._write("enact/suggested.json", loop.suggested, now)
        if loop.enacted:
            self._write("enact/enacted.json", loop.suggested, now)
        self._write_history(list(pump.rows), now, faults)

    def _write_history(self, rows: Sequence[LogRow], now: int, faults: Mapping[str, Fault]) -> None:
        if old := faults.get("history-old"):
            rows, now = self._copies[-min(old.pick((1, 3, 12, _OLD_COPIES)), len(self._copies))]
        elif "history-frozen" in faults:
            rows = self._copies[-1].rows
        else:
            self._copies.append(_Copy(rows, now))
        if short := faults.get("history-cut-short"):
            rows = rows[: short.pick((1, 4, 12, 40))]
        if hole := faults.get("history-hole"):
            start = hole.start - hole.pick((0, 20 * MINUTE, HOUR, 2 * HOUR))
            end = start + hole.pick((15, 30, 60)) * MINUTE
            rows = [row for row in rows if not start <= row.claim.record.time < end]
        text = f"[{','.join(row.text for row in rows)}]"
        if torn := faults.get("history-half-written"):
            text = text[: int(len(text) * torn.pick((0, 0.1, 0.5, 0.99)))]
        self._write(HISTORY, text, now)
        if "history-missing" in faults:
            (self.path / HISTORY).unlink()
        self.history = () if torn or "history-missing" in faults else rows

    def _write(self, name: str, text: str, written: int) -> None:
        path = self.path / name
        path.write_bytes(text.encode())
        os.utime(path, (written, written))
