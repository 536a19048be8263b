"""The carbs in a treatment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from glucast.errors import GlucastError
from glucast.events import Kind
from glucast.readers.loops.nightscout import duration_min, ms_to_min
from glucast.readers.loops.treatment_row import DAY_MIN, TreatmentRow
from glucast.readers.loops.uploaders import ENTERED_AT_FIELDS
from glucast.readers.parsing.documents import inner_object, read_time
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.values import number_or_zero
from glucast.therapy.reconciling.records import Record, Role

OTHER_CARB_FIELDS = ("carb_input", "carbInput")  # a pump's names for them, which Nightscout does not count
_MEAL_TYPES = ("mealbolus", "carbcorrection", "carbs", "")


def read_carbs(treatment: TreatmentRow) -> Iterator[Record]:
    """Give a treatment's carbs, or raise a `GlucastError` if they cannot be understood."""
    row = treatment.row
    grams = number_or_zero(row.get("carbs"))
    if not grams:
        if treatment.has(*OTHER_CARB_FIELDS):
            raise BadRow("carbs that are not in the field `carbs`", row.get("eventType"))
        return
    minutes = _spread_min(treatment)
    meal = treatment.time_of_part(inner_object(row, "wizard")).event(Kind.CARBS, abs(grams), minutes)
    entered_at = _entered_at(treatment)
    if entered_at > meal.time:
        meal = replace(meal, known_at=entered_at)

    may_date_ahead = treatment.uploader.may_date_ahead
    if grams < 0:
        role = Role.CORRECTION
    elif may_date_ahead:
        role = Role.PLANNED
    else:
        role = Role.PLAIN
    # The pump's log does not count a wizard's carbs that no bolus followed, so it cannot vouch for them.
    is_abandoned_wizard = "wizard" in row and not treatment.has("insulin")
    from_pump = treatment.from_pump and not may_date_ahead and not is_abandoned_wizard
    yield treatment.record(meal, role)._replace(from_pump=from_pump)


def _spread_min(treatment: TreatmentRow) -> float:
    """A duration spreads the carbs only in a row that holds nothing else."""
    row = treatment.row
    if treatment.event_type not in _MEAL_TYPES or row.get("insulin") or "square" in row:
        return 0
    minutes = duration_min(row)
    return minutes if minutes <= DAY_MIN else ms_to_min(minutes)  # AndroidAPS has written it in milliseconds


def _entered_at(treatment: TreatmentRow) -> int:
    """Give the time at which the row was typed in, or 0 where it does not say."""
    try:
        return read_time(treatment.row, ENTERED_AT_FIELDS, treatment.zone, treatment.notes).check_range().time
    except GlucastError:
        return 0
