"""The pump's log as a rig reads it: rows with the pump's own clock time, to which the rig adds its offset."""

from __future__ import annotations

import base64
import json
import math
import struct
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import HOUR, MINUTE
from glucast_hil.looped.records import BOLUS, CARBS, SUSPEND, TEMP, Claim, Document, PumpState, Record, local_text

_HELD_S = 28 * HOUR
_STROKE_U = 0.025
_TWIN_GAP_S = 20
_LARGEST_MICROBOLUS_U = 1.0


class LogRow(NamedTuple):
    """A record in the rig's copy of the log. A temp basal takes two documents."""

    claim: Claim
    clock_s: int  # what the pump's clock showed
    offset_h: int
    documents: list[Document]
    text: str


def log_row(record: Record, clock_s: int, offset_h: int, now: int) -> LogRow:
    """Write a record as it reads at `now`. Its id stands for the pump's raw bytes, so no offset changes it."""
    value = record.value
    if record.given_by(now) < value:
        value = round(math.floor(record.given_by(now) / _STROKE_U) * _STROKE_U, 3)
    time = clock_s - offset_h * HOUR
    documents = []
    for fields in _fields(record, value):
        raw = struct.pack(
            "<BIHH", sum(fields["_type"].encode()) % 256, clock_s, round(value * 40), int(record.duration_min)
        )
        documents.append({"timestamp": local_text(time, offset_h), **fields, "id": base64.b64encode(raw).decode()})
    return LogRow(Claim(record, time, value), clock_s, offset_h, documents, json.dumps(documents)[1:-1])


def _fields(record: Record, value: float) -> list[Document]:
    minutes = int(record.duration_min)
    if record.kind == BOLUS:
        return [{"_type": "Bolus", "amount": value, "programmed": record.value, "unabsorbed": 0, "duration": minutes}]
    if record.kind == TEMP:
        return [
            {"_type": "TempBasalDuration", "duration (min)": minutes},
            {"_type": "TempBasal", "temp": "absolute", "rate": value},
        ]
    if record.kind == CARBS:
        settings = {"carb_ratio": 10, "sensitivity": 50, "bg_target_low": 100, "bg_target_high": 100, "units": "mgdl"}
        estimates = {"food_estimate": value / 10, "correction_estimate": 0, "bolus_estimate": value / 10}
        return [{"_type": "BolusWizard", "carb_input": value, "bg": 0, **settings, **estimates}]
    return [{"_type": "PumpSuspend" if record.kind == SUSPEND else "PumpResume"}]


def temp_document(state: PumpState) -> Document:
    """Give the content of temp_basal.json."""
    if state.temp is None:
        return {"duration": 0, "temp": "absolute", "rate": 0}
    left_min = state.temp.duration_min - (state.time - state.temp.time) // MINUTE
    return {"duration": int(left_min), "temp": "absolute", "rate": state.temp.value}


class Pump:
    """It takes records as their time comes, and holds the last 28 hours."""

    def __init__(self, offset_h: int) -> None:
        self.rows: deque[LogRow] = deque()  # newest first
        self.zones = [(0, offset_h)]
        self._temp: Record | None = None
        self._suspend: Record | None = None
        self._offset_error_h = 0

    @property
    def offset_h(self) -> int:
        return self.zones[-1][1]

    def log(self, record: Record) -> None:
        clock_s = record.time + self.offset_h * HOUR
        self.rows.appendleft(log_row(record, clock_s, self.offset_h + self._offset_error_h, record.time))
        if record.kind == TEMP:
            self._temp = record
        elif record.kind == SUSPEND:
            self._suspend = record

    def read(self, now: int) -> PumpState:
        """Bring the rows up to date, as a square bolus grows in place, and give the pump's state."""
        while self.rows and self.rows[-1].claim.record.time < now - _HELD_S:
            self.rows.pop()
        for at, row in enumerate(list(self.rows)):
            record = row.claim.record
            if record.end and row.claim.value < record.given_by(now):
                self.rows[at] = log_row(record, row.clock_s, row.offset_h, now)
        temp = self._temp if self._temp and now < self._temp.time + self._temp.duration_min * MINUTE else None
        return PumpState(now, temp, self._suspend if self._suspend and now < self._suspend.end else None)

    def set_zone(self, now: int, offset_h: int, error_h: int) -> None:
        """Set the pump's clock, and the error in the offset of new rows.

        After a journey, or once the error ends, every row gets the present offset and keeps its clock time.
        """
        has_moved = offset_h != self.offset_h
        if has_moved:
            self.zones = [*self.zones, (now, offset_h)]
        if has_moved or (self._offset_error_h and not error_h):
            self.rows = deque(log_row(row.claim.record, row.clock_s, offset_h, now) for row in self.rows)
        self._offset_error_h = error_h


def in_halves(record: Record) -> Sequence[Record]:
    """Give a microbolus as two equal ones, seconds apart, and any other record as it is."""
    if record.kind != BOLUS or record.duration_min or record.value > _LARGEST_MICROBOLUS_U:
        return [record]
    half = record._replace(value=record.value / 2)
    return [half, half._replace(key=-record.key, time=record.time + _TWIN_GAP_S)]
