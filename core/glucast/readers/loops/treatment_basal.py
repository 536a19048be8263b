"""The parts of a treatment that change basal delivery: suspends, resumes and temp basals."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from glucast.events import Kind
from glucast.readers.loops import uploaders
from glucast.readers.loops.doses import percent_temp
from glucast.readers.loops.nightscout import duration_min
from glucast.readers.loops.treatment_row import DAY_MIN, RATE_FIELDS, TEMP_BASAL_TYPES, TreatmentRow
from glucast.readers.loops.uploaders import matches_any
from glucast.readers.parsing.documents import Row, inner_object
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.values import keyword, parse_number
from glucast.therapy.reconciling.records import RIG, Record, Role

_PUMP_STATE_WORDS = re.compile("suspen|resum|disconnect|offline")
_PUMP_STATE_NOTE = re.compile("pump(suspend|resum|disconnect).*|(suspend|resum|disconnect)(e|ed)?pump")
_LONGEST_DURATION_MIN = 1e5  # AndroidAPS gives an open suspend the largest number that it has
_BASAL_ROW_MIN = 5  # the step of an uploader that sends all basal as temps


class _TempFields(NamedTuple):
    """The ways in which a row may give a temp's size. Each is None where the row lacks it."""

    absolute: float | None  # U/h
    rate: float | None  # U/h, or a percent in oref0's percent temps
    percent: float | None
    given_u: float | None  # Loop's count of the pulses that the pump gave


def read_pump_state(treatment: TreatmentRow) -> Iterator[Record]:
    """Give a treatment's suspend or resume, or raise `BadRow` if it may be one and cannot be understood."""
    row = treatment.row
    if matches_any(row, uploaders.SUSPENDS):
        yield from _read_suspend(treatment)
    elif matches_any(row, uploaders.RESUMES):
        yield treatment.record(treatment.when.event(Kind.RESUME))
    elif matches_any(row, uploaders.SHOWS_RUNNING):
        yield treatment.record(treatment.when.event(Kind.RESUME), Role.STOP)
    elif matches_any(row, uploaders.NO_EFFECT):
        return
    elif _PUMP_STATE_WORDS.search(treatment.event_type + keyword(row.get("_type"))):
        raise BadRow("an unknown state of the pump", row.get("mode") or row.get("eventType"))
    elif treatment.event_type == "note" and _PUMP_STATE_NOTE.fullmatch(keyword(row.get("notes"))):
        raise BadRow("a note that may tell of a suspend", row["notes"])
    elif row.get("profileJson") and not inner_object(row, "profileJson").get("basal"):
        raise BadRow("a profile switch with no basal schedule")


def _read_suspend(treatment: TreatmentRow) -> Iterator[Record]:
    minutes = 0 if treatment.event_type == "note" else duration_min(treatment.row)
    if minutes == treatment.uploader.open_suspend_min:
        minutes = _LONGEST_DURATION_MIN
    yield treatment.record(treatment.when.event(Kind.SUSPEND, duration_min=min(minutes, _LONGEST_DURATION_MIN)))
    if treatment.uploader.suspend_ends_temp:
        yield treatment.record(treatment.when.event(Kind.TEMP_BASAL))


def read_temp_basal(treatment: TreatmentRow) -> Iterator[Record]:
    """Give a treatment's temp basal, or raise a `GlucastError` if it has a rate that cannot be understood.

    A temp that is given both as a percent and in U/h has a record of each, for reconciling to choose from.
    """
    if treatment.event_type not in TEMP_BASAL_TYPES:
        _check_no_stray_rate(treatment)
        return
    row = treatment.row
    written_min = duration_min(row)
    fields = _TempFields(
        absolute=_number_or_none(row, "absolute"),
        rate=_number_or_none(row, "rate"),
        percent=_number_or_none(row, "percent"),
        given_u=_number_or_none(row, "amount"),
    )
    if written_min < 0:
        raise BadRow("a negative duration", row.get("duration"))
    minutes = min(written_min, _LONGEST_DURATION_MIN)
    if treatment.uploader.uploads_all_basal:  # the next row ends it
        minutes = max(minutes or DAY_MIN, _BASAL_ROW_MIN)

    sizes = (fields.absolute, fields.rate, fields.percent)
    if not minutes and row.get("duration") in (None, "") and any(sizes):
        raise BadRow("a temp basal with no duration")
    if not minutes or all(size is None for size in sizes):
        yield treatment.record(treatment.when.event(Kind.TEMP_BASAL))  # it cancels the running temp
    else:
        yield from _read_temp_size(treatment, fields, minutes)


def _read_temp_size(treatment: TreatmentRow, fields: _TempFields, minutes: float) -> Iterator[Record]:
    when = treatment.when
    mode = keyword(treatment.row.get("temp") or inner_object(treatment.row, "raw_rate").get("temp"))
    if fields.given_u is not None and minutes >= 1:
        yield treatment.record(when.event(Kind.TEMP_BASAL, fields.given_u * 60 / minutes, minutes))
    elif fields.absolute is not None:
        yield treatment.record(when.event(Kind.TEMP_BASAL, fields.absolute, minutes))
    elif mode.startswith("percent") or (fields.percent is not None and treatment.uploader.name == RIG):
        # oref0 uploads the pump's own percent, in both fields.
        yield treatment.record(percent_temp(when, fields.percent or fields.rate or 0, minutes), Role.PERCENT)
    else:
        # Everyone else gives `percent` as the change from the schedule, and `rate` in U/h.
        if fields.percent is not None:
            yield treatment.record(percent_temp(when, 100 + fields.percent, minutes), Role.PERCENT)
        if fields.rate is not None:
            yield treatment.record(when.event(Kind.TEMP_BASAL, fields.rate, minutes))


def _check_no_stray_rate(treatment: TreatmentRow) -> None:
    row = treatment.row
    # A combo bolus, and oref0's notes of a change of schedule, repeat a rate that is no temp.
    if treatment.event_type == "combobolus" or "_type" in row:
        return
    is_zero_temp = 0 in (row.get("absolute"), row.get("rate")) and treatment.has("duration")
    if is_zero_temp or treatment.has(*RATE_FIELDS):
        raise BadRow("a rate in a row that is no temp basal", row.get("eventType"))


def _number_or_none(row: Row, field: str) -> float | None:
    return None if row.get(field) in (None, "") else parse_number(row[field])
