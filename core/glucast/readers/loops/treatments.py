"""Nightscout's treatments as records.

One row may hold carbs, a pump state, a temp basal and insulin. Each part is read by itself, in the `treatment_*`
modules, so that a fault in one does not cost the others. `uploaders.py` has what differs from one program to the next.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from datetime import tzinfo
from typing import Any

from glucast.errors import GlucastError
from glucast.events import Kind
from glucast.readers.loops import uploaders
from glucast.readers.loops.nightscout import duration_min, is_deleted
from glucast.readers.loops.treatment_basal import read_pump_state, read_temp_basal
from glucast.readers.loops.treatment_carbs import OTHER_CARB_FIELDS, read_carbs
from glucast.readers.loops.treatment_insulin import read_insulin
from glucast.readers.loops.treatment_row import RATE_FIELDS, TEMP_BASAL_TYPES, TreatmentRow
from glucast.readers.loops.uploaders import matches_any
from glucast.readers.parsing.documents import Row, convert_rows
from glucast.readers.parsing.glucose import read_finger_stick
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.values import keyword
from glucast.therapy.reconciling.records import DOSE_KINDS, Channel, Record

_INSULIN_FIELDS = ("insulin", "enteredinsulin", "amount", "bolus", "square")
_AMOUNT_FIELDS = (*_INSULIN_FIELDS, *RATE_FIELDS, "carbs", *OTHER_CARB_FIELDS)


def treatment_records(rows: Any, zone: tzinfo | None, notes: Notes, channel: Channel = Channel.SITE) -> list[Record]:
    """Read an array of treatments by `read_treatment`, and count in `notes` the rows that it refuses."""
    return convert_rows(rows, lambda row: read_treatment(row, zone, notes, channel), notes, "treatment")


def read_treatment(row: Row, zone: tzinfo | None, notes: Notes, channel: Channel = Channel.SITE) -> list[Record]:
    """Read one treatment.

    Args:
        row: The treatment, as parsed JSON.
        zone: The person's zone, for a row that does not tell its offset.
        notes: Counts what is skipped.
        channel: The way by which the row came. Of oref0's carb history only the carbs are read, since its insulin is a
            copy of the pump's log, and may be an outdated one.

    Returns:
        What the row claims. Insulin, carbs or a pump state that cannot be read becomes a doubt. A row that is marked
        as deleted gives only its doses, as withdrawn records.

    Raises:
        GlucastError: The row has no time that can be read, and nothing that bears on insulin or carbs.
    """
    if not is_deleted(row):
        return _read_parts(TreatmentRow(row, zone, notes, channel), channel)
    records = _read_parts(TreatmentRow(row, zone, Notes(), channel), channel)  # its faults are not worth a note
    return [record.changed(withdrawn=True) for record in records if record.event.kind in DOSE_KINDS]


def _read_parts(treatment: TreatmentRow, channel: Channel) -> list[Record]:
    try:
        treatment.read_own_time()
    except GlucastError as error:
        if not _bears_on_insulin_or_carbs(treatment):
            raise
        return [treatment.report_unread(error, "a treatment")]

    records = _read_or_doubt(treatment, read_carbs, "carbs")
    if channel is Channel.CARB_HISTORY:
        return records
    records += _read_or_doubt(treatment, read_pump_state, "a pump state")
    records += _read_or_doubt(treatment, read_temp_basal, "a temp basal")
    records += _read_or_doubt(treatment, read_insulin, "insulin")
    try:
        records += list(_read_exercise_and_finger_stick(treatment))
    except GlucastError as error:  # neither bears on insulin or carbs on board, so there is nothing to doubt
        treatment.notes.skip_for(error, "a treatment")
    return records


def _read_or_doubt(
    treatment: TreatmentRow, read_part: Callable[[TreatmentRow], Iterator[Record]], subject: str
) -> list[Record]:
    try:
        return list(read_part(treatment))
    except GlucastError as error:
        return [treatment.report_unread(error, subject)]


def _bears_on_insulin_or_carbs(treatment: TreatmentRow) -> bool:
    is_pump_state = matches_any(treatment.row, uploaders.SUSPENDS + uploaders.RESUMES)
    return is_pump_state or treatment.event_type in TEMP_BASAL_TYPES or treatment.has(*_AMOUNT_FIELDS)


def _read_exercise_and_finger_stick(treatment: TreatmentRow) -> Iterator[Record]:
    row = treatment.row
    if treatment.event_type == "exercise" and not matches_any(row, uploaders.NO_EFFECT):
        yield treatment.record(treatment.when.event(Kind.EXERCISE, duration_min=duration_min(row)))
    if row.get("glucose") and keyword(row.get("glucoseType")) in ("finger", "manual"):
        yield treatment.record(read_finger_stick(treatment.when, row["glucose"], row.get("units")))
