"""A Medtronic pump as a rig reads it. Its rows have the time of its own clock, to which the rig adds an offset."""

from __future__ import annotations

import base64
import json
import math
import struct
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import HOUR, MINUTE
from glucast_hil.looped.ground_truth import BOLUS, CARBS, SUSPEND, TEMP, Document, TrueTreatment
from glucast_hil.looped.source_contents import PumpState, PumpZone, ReportedTreatment
from glucast_hil.looped.timestamps import local_text

_HISTORY_S = 28 * HOUR
_STROKE_U = 0.025  # the least that the pump can deliver
_STROKES_PER_U = 40
_LARGEST_MICROBOLUS_U = 1.0
_BETWEEN_HALVES_S = 20


class HistoryRow(NamedTuple):
    """A treatment in the rig's copy of the pump's history.

    Attributes:
        report: What the row says.
        clock_s: What the pump's clock showed, as seconds since 1970 with no zone.
        offset_h: The offset from UTC that the rig has put on that.
        documents: Its JSON objects. A temp basal has two, and the other kinds one.
        text: The same as text, with a comma between them.
    """

    report: ReportedTreatment
    clock_s: int
    offset_h: int
    documents: list[Document]
    text: str


def history_row(treatment: TrueTreatment, clock_s: int, offset_h: int, now: int) -> HistoryRow:
    """Give a treatment's row as it reads at `now`, when a square bolus may have delivered only a part."""
    value = treatment.value
    given_so_far = treatment.given_by(now)
    if given_so_far < value:
        value = round(math.floor(given_so_far / _STROKE_U) * _STROKE_U, 3)
    time = clock_s - offset_h * HOUR
    documents = []
    for fields in _history_fields(treatment, value):
        row_id = _row_id(fields["_type"], clock_s, value, treatment.duration_min)
        documents.append({"timestamp": local_text(time, offset_h), **fields, "id": row_id})
    text = ", ".join(json.dumps(document) for document in documents)
    return HistoryRow(ReportedTreatment(treatment, time, value), clock_s, offset_h, documents, text)


def _row_id(row_type: str, clock_s: int, value: float, duration_min: float) -> str:
    """Make up the pump's raw bytes, which a rig uses as the id. Like the real ones, they know of no offset."""
    type_code = sum(row_type.encode()) % 256
    raw = struct.pack("<BIHH", type_code, clock_s, round(value * _STROKES_PER_U), int(duration_min))
    return base64.b64encode(raw).decode()


def _history_fields(treatment: TrueTreatment, value: float) -> list[Document]:
    minutes = int(treatment.duration_min)
    if treatment.kind == BOLUS:
        bolus = {"_type": "Bolus", "amount": value, "programmed": treatment.value, "unabsorbed": 0, "duration": minutes}
        return [bolus]
    if treatment.kind == TEMP:
        return [
            {"_type": "TempBasalDuration", "duration (min)": minutes},
            {"_type": "TempBasal", "temp": "absolute", "rate": value},
        ]
    if treatment.kind == CARBS:
        wizard = {
            "_type": "BolusWizard",
            "carb_input": value,
            # The rest are placeholders.
            "bg": 0,
            "carb_ratio": 10,
            "sensitivity": 50,
            "bg_target_low": 100,
            "bg_target_high": 100,
            "units": "mgdl",
            "food_estimate": value / 10,
            "correction_estimate": 0,
            "bolus_estimate": value / 10,
        }
        return [wizard]
    return [{"_type": "PumpSuspend" if treatment.kind == SUSPEND else "PumpResume"}]


def temp_basal_document(state: PumpState) -> Document:
    """Give the content of the rig's temp_basal.json."""
    if state.temp is None:
        return {"duration": 0, "temp": "absolute", "rate": 0}
    left_min = state.temp.duration_min - (state.time - state.temp.time) // MINUTE
    return {"duration": int(left_min), "temp": "absolute", "rate": state.temp.value}


def status_document(state: PumpState) -> Document:
    """Give the content of the rig's status.json."""
    return {"status": "normal", "bolusing": False, "suspended": state.suspend is not None}


class SimulatedPump:
    """Takes treatments as their time comes, and holds those of the last 28 hours.

    Attributes:
        rows: Its history, newest first.
        zones: Each offset at which its clock has run, oldest first.
    """

    def __init__(self, offset_h: int) -> None:
        self.rows: deque[HistoryRow] = deque()
        self.zones = [PumpZone(0, offset_h)]
        self._last_temp: TrueTreatment | None = None
        self._last_suspend: TrueTreatment | None = None
        self._offset_error_h = 0

    @property
    def offset_h(self) -> int:
        """The offset from UTC at which its clock runs at present."""
        return self.zones[-1].offset_h

    def log(self, treatment: TrueTreatment) -> None:
        """Add a treatment that begins at this moment."""
        clock_s = treatment.time + self.offset_h * HOUR
        self.rows.appendleft(history_row(treatment, clock_s, self.offset_h + self._offset_error_h, treatment.time))
        if treatment.kind == TEMP:
            self._last_temp = treatment
        elif treatment.kind == SUSPEND:
            self._last_suspend = treatment

    def read(self, now: int) -> PumpState:
        """Bring the rows up to date, since a square bolus grows in place, and give the pump's state."""
        while self.rows and self.rows[-1].report.truth.time < now - _HISTORY_S:
            self.rows.pop()
        for position, row in enumerate(list(self.rows)):
            treatment = row.report.truth
            if treatment.end and row.report.value < treatment.given_by(now):
                self.rows[position] = history_row(treatment, row.clock_s, row.offset_h, now)
        temp = self._last_temp
        if temp and now >= temp.time + temp.duration_min * MINUTE:
            temp = None
        suspend = self._last_suspend
        if suspend and now >= suspend.end:
            suspend = None
        return PumpState(now, temp, suspend)

    def set_zone(self, now: int, offset_h: int, error_h: int) -> None:
        """Set the pump's clock to an offset, and the error in the offset that the rig puts on new rows.

        After a journey, or once the error ends, every row gets the present offset and keeps its clock time.
        """
        has_moved = offset_h != self.offset_h
        error_has_ended = self._offset_error_h and not error_h
        if has_moved:
            self.zones = [*self.zones, PumpZone(now, offset_h)]  # a new list, as the sources keep the old one
        if has_moved or error_has_ended:
            self.rows = deque(history_row(row.report.truth, row.clock_s, offset_h, now) for row in self.rows)
        self._offset_error_h = error_h


def split_microbolus(treatment: TrueTreatment) -> Sequence[TrueTreatment]:
    """Give a microbolus as two equal ones, seconds apart, and any other treatment as it is."""
    if treatment.kind != BOLUS or treatment.duration_min or treatment.value > _LARGEST_MICROBOLUS_U:
        return [treatment]
    first = treatment._replace(value=treatment.value / 2)
    second = first._replace(key=-treatment.key, time=treatment.time + _BETWEEN_HALVES_S)
    return [first, second]
