"""The phone that reads the sensor, hands each reading to the rig, and uploads it to the site."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.ground_truth import Document, LoopCycle
from glucast_hil.looped.loop_faults import LoopFault
from glucast_hil.looped.simulated_site import SimulatedSite, SiteRow
from glucast_hil.looped.source_contents import HeldReadings, TrueReading
from glucast_hil.looped.timestamps import utc_text

_HELD_READINGS = 288  # a day
_SLOW_FEED_S = 15 * MINUTE
_JITTER_S = 30  # more than the time of a reading varies by
_MISDATED_READINGS = 12  # an hour
_MISDATED_MG_DL = 200  # high, so that a daemon which believes them misses a low


@dataclass
class _PhoneEntry:
    time: int
    site_document: Document
    rig_text: str  # its row in glucose.json
    site_row: SiteRow | None = None  # once it is uploaded


class CgmPhone:
    """Holds the last day of readings, and carries out the faults of the sensor.

    Attributes:
        readings: What the phone holds.
        uploaded_readings: What it held at its last upload, and so what the site holds.
    """

    def __init__(self) -> None:
        self.readings = HeldReadings()
        self.uploaded_readings = HeldReadings()
        self._true_entries: deque[_PhoneEntry] = deque(maxlen=_HELD_READINGS)
        self._misdated_entries: list[_PhoneEntry] = []
        self._misdating: LoopFault | None = None
        self._to_upload: list[_PhoneEntry] = []
        self._to_delete: list[_PhoneEntry] = []

    def read_sensor(self, cycle: LoopCycle, faults: Mapping[str, LoopFault]) -> None:
        """Take the reading of a cycle, unless the sensor missed it or a fault in force withholds it."""
        self._update_misdated(cycle.time, faults.get("misdated-readings"))
        if cycle.mg_dl is None or "sensor-gap" in faults:
            return
        intervals_s = self._last_intervals_s(cycle.time)
        if "slow-feed" in faults and intervals_s[-1] < _SLOW_FEED_S - _JITTER_S:
            return
        self._true_entries.append(self._queue_entry(cycle.time, cycle.mg_dl, "xDrip-DexcomG6"))
        self.readings = self.readings._replace(newest=TrueReading(cycle.time, cycle.mg_dl, min(intervals_s)))

    def glucose_file(self) -> tuple[str, int]:
        """Give the text of the rig's glucose.json, and the time of its newest row."""
        entries = sorted([*self._true_entries, *self._misdated_entries], key=lambda entry: -entry.time)
        text = f"[{','.join(entry.rig_text for entry in entries)}]"
        return text, entries[0].time if entries else 0

    def upload(self, site: SimulatedSite) -> None:
        """Bring the site up to date: add the new readings, and delete the misdated ones that are withdrawn."""
        for entry in self._to_upload:
            entry.site_row = site.insert("entries", entry.site_document)
        for entry in self._to_delete:
            assert entry.site_row
            entry.site_row.deleted = True
        self._to_upload = []
        self._to_delete = []
        self.uploaded_readings = self.readings

    def _last_intervals_s(self, time: int) -> list[int]:
        """Give up to three intervals that lead to a new reading, oldest first. A first reading counts as a slow one."""
        times = [entry.time for entry in self._true_entries][-3:]
        if not times:
            return [_SLOW_FEED_S]
        times.append(time)
        return [later - earlier for earlier, later in zip(times, times[1:])]

    def _update_misdated(self, now: int, fault: LoopFault | None) -> None:
        """Add an hour of high readings from a device whose clock is ahead, and take them away when the fault ends."""
        if fault == self._misdating:
            return
        self._misdating = fault
        self._to_delete += self._misdated_entries
        self._misdated_entries = []
        if fault:
            first_time = now + fault.pick((17 * MINUTE, 8 * MINUTE, 25 * MINUTE + 20, 3 * HOUR, 400 * DAY))
            for step in range(_MISDATED_READINGS):
                mg_dl = _MISDATED_MG_DL + step % 3  # a constant would be refused as a stuck sensor
                self._misdated_entries.append(self._queue_entry(first_time + step * 5 * MINUTE, mg_dl, "G7"))
        self.readings = self.readings._replace(misdated_times=tuple(entry.time for entry in self._misdated_entries))

    def _queue_entry(self, time: int, mg_dl: int, device: str) -> _PhoneEntry:
        document = {
            "device": device,
            "date": 1000 * time,
            "dateString": utc_text(time),
            "type": "sgv",
            "sgv": mg_dl,
            "noise": 1,
        }
        entry = _PhoneEntry(time, document, rig_text=json.dumps({**document, "glucose": mg_dl}))
        self._to_upload.append(entry)
        return entry
