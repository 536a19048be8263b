"""The person at Nightscout's careportal: what they type in, and what they then edit or delete."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.ground_truth import BOLUS, CARBS, Document, TrueTreatment
from glucast_hil.looped.loop_faults import LoopFault
from glucast_hil.looped.simulated_site import SimulatedSite, SiteRow
from glucast_hil.looped.source_contents import ReportedTreatment
from glucast_hil.looped.timestamps import utc_text

_ABSURD_MEAL_G = 650
_FAR_AHEAD_BOLUS_U = 5
_FAR_AHEAD_MEAL_G = 40
_RECENT_UPLOAD_S = 3 * HOUR
_MISTAKES = ("absurd-meal", "far-future-row")  # each types a false row, which is deleted when the fault ends


class _PlannedEdit(NamedTuple):
    time: int
    carry_out: Callable[[LoopFault], None]
    fault: LoopFault


class Careportal:
    """Types the person's treatments on the site, and carries out the faults that edit the site.

    The world does not call `tick` while the site is down, so the person types and edits afterwards.
    """

    def __init__(self, site: SimulatedSite, typed: Sequence[TrueTreatment], faults: Sequence[LoopFault]) -> None:
        self._site = site
        self._not_yet_typed = deque(typed)
        self._rows: dict[int, list[SiteRow]] = {}  # by a treatment's key: its row, and any repeat of it
        self._edited_keys: set[int] = set()  # a treatment is edited once at most, so that its meaning stays plain
        self._mistaken_rows: dict[LoopFault, SiteRow] = {}
        edits: dict[str, Callable[[LoopFault], None]] = {
            "edited-amount": self._edit_amount,
            "edited-time": self._edit_time,
            "deleted-treatment": self._delete_target,
            "negative-carbs": self._take_carbs_back,
            "deleted-upload": self._delete_upload,
            "absurd-meal": self._type_absurd_meal,
            "far-future-row": self._type_far_ahead,
        }
        planned = [_PlannedEdit(fault.start, edits[fault.name], fault) for fault in faults if fault.name in edits]
        planned += [_PlannedEdit(fault.end, self._delete_mistake, fault) for fault in faults if fault.name in _MISTAKES]
        self._planned = deque(sorted(planned, key=lambda edit: edit.time))

    def tick(self, now: int, faults: Mapping[str, LoopFault]) -> None:
        """Type and edit all that is due. `faults` are those in force."""
        copies = 2 if "repeated-uploads" in faults else 1
        while self._not_yet_typed and self._not_yet_typed[0].typed_at <= now:
            treatment = self._not_yet_typed.popleft()
            self._rows[treatment.key] = [self._type(treatment) for _ in range(copies)]
        while self._planned and self._planned[0].time <= now:
            edit = self._planned.popleft()
            target = edit.fault.target
            if target is None:
                edit.carry_out(edit.fault)
            elif target.key not in self._edited_keys:
                self._edited_keys.add(target.key)
                edit.carry_out(edit.fault)

    def _type(self, treatment: TrueTreatment, row_id: str | None = None) -> SiteRow:
        document = _document(treatment.kind, treatment.time, treatment.value)
        if row_id:
            document["_id"] = row_id
        return self._site.insert("treatments", document, [_report_truly(treatment)])

    def _replace_rows(self, edited: TrueTreatment) -> None:
        """Put the next version of a treatment in place of its rows. A version with no amount is a deletion."""
        edited = edited._replace(version=edited.version + 1)
        for row in self._rows[edited.key]:
            row.deleted = True
            row.reports = [_report_truly(edited)]
            if edited.value:
                self._type(edited, row.document["_id"])

    def _edit_amount(self, fault: LoopFault) -> None:
        assert fault.target
        factor = fault.pick((0.5, 1.5, 2))
        self._replace_rows(fault.target._replace(value=round(fault.target.value * factor, 1)))

    def _edit_time(self, fault: LoopFault) -> None:
        assert fault.target
        shift_s = fault.pick((-60, -25, -10, 15, 40)) * MINUTE
        time = min(fault.target.time + shift_s, fault.start)  # never into the future
        self._replace_rows(fault.target._replace(time=time))

    def _delete_target(self, fault: LoopFault) -> None:
        assert fault.target
        self._replace_rows(fault.target._replace(value=0))

    def _take_carbs_back(self, fault: LoopFault) -> None:
        """Correct a meal as AndroidAPS does. The row is dated when it is typed, and belongs to the meal's time."""
        assert fault.target
        correction = fault.target._replace(key=-fault.target.key, value=-round(fault.target.value * 2 / 3))
        document = _document(CARBS, fault.start, correction.value)
        document["enteredBy"] = "AndroidAPS"
        self._site.insert("treatments", document, [ReportedTreatment(correction, fault.start, correction.value)])

    def _delete_upload(self, fault: LoopFault) -> None:
        """Delete the rig's largest recent bolus from the site, with any repeat. The pump has given it all the same."""
        rows = [row for row in self._site.treatments(fault.start - _RECENT_UPLOAD_S) if "bolus" in row.document]
        if not rows:
            return
        largest = max(rows, key=lambda row: row.document.get("insulin", 0))
        for row in rows:
            if row.document["bolus"]["id"] == largest.document["bolus"]["id"]:
                row.deleted = True
                row.reports = [report._replace(deleted=True) for report in row.reports]

    def _type_absurd_meal(self, fault: LoopFault) -> None:
        self._type_mistake(fault, _document(CARBS, fault.start, _ABSURD_MEAL_G))

    def _type_far_ahead(self, fault: LoopFault) -> None:
        time = fault.start + fault.pick((3, 40, 365, 48_000)) * DAY
        sensor_start = {"eventType": "Sensor Start", "created_at": utc_text(time), "enteredBy": "careportal"}
        bolus = _document(BOLUS, time, _FAR_AHEAD_BOLUS_U)
        meal = _document(CARBS, time, _FAR_AHEAD_MEAL_G)
        self._type_mistake(fault, fault.pick((sensor_start, bolus, meal)))

    def _type_mistake(self, fault: LoopFault, document: Document) -> None:
        """Add a row that stands for no treatment, so the oracle never hears of it."""
        self._mistaken_rows[fault] = self._site.insert("treatments", document)

    def _delete_mistake(self, fault: LoopFault) -> None:
        self._mistaken_rows.pop(fault).deleted = True


def _report_truly(treatment: TrueTreatment) -> ReportedTreatment:
    return ReportedTreatment(treatment, treatment.time, treatment.value)


def _document(kind: str, time: int, value: float) -> Document:
    """Give the careportal's row for carbs or a bolus."""
    event_type = "Carb Correction" if kind == CARBS else "Correction Bolus"
    field = "carbs" if kind == CARBS else "insulin"
    return {"eventType": event_type, "created_at": utc_text(time), "enteredBy": "careportal", field: value}
