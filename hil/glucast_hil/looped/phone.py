"""The phone that reads the sensor, hands each reading to the rig, and uploads it."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.faults import Fault
from glucast_hil.looped.records import Document, Loop, Reading, utc_text
from glucast_hil.looped.site import Site, SiteRow

_HELD_READINGS = 288
_SLOW_FEED_S = 15 * MINUTE
_MISDATED_RUN = 12


class Glucose(NamedTuple):
    """The readings that a source holds, as far as the checks care."""

    reading: Reading | None = None  # the newest true one
    misdated: tuple[int, ...] = ()


@dataclass
class _Entry:
    time: int
    document: Document
    text: str
    uploaded: SiteRow | None = None


class Phone:
    def __init__(self) -> None:
        self.glucose = Glucose()
        self.uploaded = Glucose()
        self._entries: deque[_Entry] = deque(maxlen=_HELD_READINGS)
        self._misdated: list[_Entry] = []
        self._run: Fault | None = None
        self._unsent: list[_Entry] = []
        self._withdrawn: list[_Entry] = []

    def sense(self, loop: Loop, faults: Mapping[str, Fault]) -> None:
        """Take the sensor's reading of a loop, if there is one."""
        self._misdate(loop.time, faults.get("misdated-readings"))
        times = [loop.time, *(self._entries[-back].time for back in (1, 2, 3) if back <= len(self._entries))]
        gaps_s = [later - earlier for later, earlier in zip(times, times[1:])] or [_SLOW_FEED_S]
        if loop.mg_dl is None or "sensor-gap" in faults or ("slow-feed" in faults and gaps_s[0] < _SLOW_FEED_S - 30):
            return
        self._entries.append(self._entry(loop.time, loop.mg_dl, "xDrip-DexcomG6"))
        self.glucose = self.glucose._replace(reading=Reading(loop.time, loop.mg_dl, min(gaps_s)))

    def file(self) -> tuple[str, int]:
        """Give the text of glucose.json, and the time of its newest row."""
        entries = sorted([*self._entries, *self._misdated], key=lambda entry: -entry.time)
        return f"[{','.join(entry.text for entry in entries)}]", entries[0].time if entries else 0

    def upload(self, site: Site) -> None:
        for entry in self._unsent:
            entry.uploaded = site.insert("entries", entry.document)
        for entry in self._withdrawn:
            assert entry.uploaded
            entry.uploaded.deleted = True
        self._unsent = []
        self._withdrawn = []
        self.uploaded = self.glucose

    def _misdate(self, now: int, run: Fault | None) -> None:
        """Add an hour of high readings from a device whose clock is ahead, and take them away when the fault ends."""
        if run == self._run:
            return
        self._run = run
        self._withdrawn += self._misdated
        self._misdated = []
        if run:
            first = now + run.pick((17 * MINUTE, 8 * MINUTE, 25 * MINUTE + 20, 3 * HOUR, 400 * DAY))
            self._misdated = [self._entry(first + at * 5 * MINUTE, 200 + at % 3, "G7") for at in range(_MISDATED_RUN)]
        self.glucose = self.glucose._replace(misdated=tuple(entry.time for entry in self._misdated))

    def _entry(self, time: int, mg_dl: int, device: str) -> _Entry:
        document = {"device": device, "date": 1000 * time, "dateString": utc_text(time), "type": "sgv", "sgv": mg_dl}
        entry = _Entry(time, {**document, "noise": 1}, json.dumps({**document, "noise": 1, "glucose": mg_dl}))
        self._unsent.append(entry)
        return entry
