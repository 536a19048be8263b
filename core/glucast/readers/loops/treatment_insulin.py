"""The insulin in a treatment: boluses that are given at once or spread over time, and long-acting injections."""

from __future__ import annotations

import re
from collections.abc import Iterator

from glucast.events import Cause, Event, Kind
from glucast.readers.loops import uploaders
from glucast.readers.loops.doses import square_bolus
from glucast.readers.loops.nightscout import duration_min
from glucast.readers.loops.treatment_row import DAY_MIN, TEMP_BASAL_TYPES, TreatmentRow
from glucast.readers.loops.uploaders import matches_any
from glucast.readers.parsing.documents import Row, inner_json, inner_object
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.values import keyword, number_or_zero, parse_number
from glucast.therapy.reconciling.records import Record, Role

_PRIME_TYPES = ("priming", "prime", "sitechange", "insulinchange")
_LONG_ACTING_NAMES = re.compile(
    "lantus|levemir|tresiba|toujeo|a?basaglar|semglee|glargine?|detemir|degludec|icodec|awiqli"
    "|^nph|insulatard|protaphane|humulinn|novolinn|longacting|basal(injection|insulin)|^basal$"
)
_DOSE_WORDS = re.compile("^(?!unabsorbed|change).*(bolus|insulin|injection|dose|smb)")
_SHORTEST_SQUARE_MIN = 15  # a shorter duration is the time that the pump took over a normal bolus
_UNIT_DECIMALS = 4  # a dose that is worked out from others is rounded, so that nothing left is exactly zero


def read_insulin(treatment: TreatmentRow) -> Iterator[Record]:
    """Give a treatment's doses and any doubts about them, or raise a `GlucastError` if they cannot be understood."""
    row = treatment.row
    uploader = treatment.uploader
    insulin_u = number_or_zero(row.get("insulin"))
    if insulin_u and _is_prime(treatment):
        treatment.notes.skip("insulin that primed the pump, and never reached the body")
    elif treatment.event_type == "combobolus":
        yield from _read_combo_bolus(treatment, insulin_u)
    elif insulin_u:
        # xDrip+ takes insulin that is dated ahead for a plan, and no pump does.
        role = Role.PLANNED if uploader.may_date_ahead and not uploader.reads_pump else Role.PLAIN
        for dose in _split_into_doses(treatment, insulin_u):
            if dose.value:
                yield treatment.record(dose, role)
        yield from _doubts_about_dose(treatment)
    elif treatment.event_type not in TEMP_BASAL_TYPES and _has_insulin_elsewhere(treatment):
        raise BadRow("insulin that is not in the field `insulin`", row.get("eventType"))


def _is_prime(treatment: TreatmentRow) -> bool:
    if treatment.event_type in _PRIME_TYPES or keyword(treatment.row.get("type")) in _PRIME_TYPES:
        return True
    return matches_any(treatment.row, treatment.uploader.primes)


def _has_insulin_elsewhere(treatment: TreatmentRow) -> bool:
    row = treatment.row
    if matches_any(row, treatment.uploader.primes):
        return False
    if treatment.has("enteredinsulin"):
        return True
    # oref0 also notes primes and alarms, with their amounts.
    if treatment.has("amount") and _DOSE_WORDS.search(keyword(row.get("_type")) or treatment.event_type):
        return True
    if any(number_or_zero(inner_object(row, part).get("amount")) for part in ("bolus", "square")):
        return True
    return bool(inner_json(row, "insulinInjections"))


def _read_combo_bolus(treatment: TreatmentRow, insulin_u: float) -> Iterator[Record]:
    """`insulin` is the part that is given at once. `enteredinsulin` is the whole, and `relative` the rest in U/h."""
    row = treatment.row
    when = treatment.when
    minutes = duration_min(row)
    total_u = number_or_zero(row.get("enteredinsulin"))
    now_u = insulin_u or round(total_u * number_or_zero(row.get("splitNow")) / 100, _UNIT_DECIMALS)
    if total_u:
        extended_u = round(total_u - now_u, _UNIT_DECIMALS)
    else:
        extended_u = round(number_or_zero(row.get("relative")) * minutes / 60, _UNIT_DECIMALS)

    if now_u:
        yield treatment.record(when.event(Kind.BOLUS, now_u))
    if matches_any(row, treatment.uploader.late_extended_boluses):
        yield treatment.doubt(Cause.MISDATED_DOSE, "an extended bolus is uploaded as one lump, once it is over")
    if extended_u > 0 and minutes:
        yield treatment.record(when.event(Kind.BOLUS, extended_u, minutes))
    elif extended_u > 0 and str(row.get("splitExt")) != "0":
        yield treatment.report_unread(BadRow("an extended bolus with no duration"), "insulin")
    elif not (minutes or now_u or row.get("carbs")):  # an empty row is how AndroidAPS 2 stops one
        yield treatment.record(when.event(Kind.BOLUS), Role.STOP)


def _split_into_doses(treatment: TreatmentRow, insulin_u: float) -> Iterator[Event]:
    """Give events that add up to `insulin_u`. Some may be zero."""
    row = treatment.row
    if insulin_u < 0:
        raise BadRow("negative insulin", insulin_u)
    minutes = duration_min(row)
    if minutes > DAY_MIN:
        raise BadRow("a bolus that lasts over a day", row.get("duration"))

    normal = inner_object(row, "bolus")
    square = inner_object(row, "square")
    if square:  # oref0's dual-wave bolus, whose `insulin` is the sum of both parts
        square_u = min(parse_number(square.get("amount")), insulin_u)
        programmed_u = number_or_zero(square.get("programmed"))
        yield treatment.time_of_part(normal).event(Kind.BOLUS, round(insulin_u - square_u, _UNIT_DECIMALS))
        yield square_bolus(treatment.time_of_part(square), square_u, programmed_u, duration_min(square))
    elif _is_long_acting(treatment):
        yield treatment.when.event(Kind.LONG_ACTING, insulin_u)
    elif minutes >= _SHORTEST_SQUARE_MIN and treatment.event_type != "exercise":
        yield treatment.when.event(Kind.BOLUS, insulin_u, minutes)
    else:
        long_acting_u = min(_long_acting_injections_u(row), insulin_u)
        yield treatment.when.event(Kind.LONG_ACTING, long_acting_u)
        yield treatment.time_of_part(normal).event(Kind.BOLUS, round(insulin_u - long_acting_u, _UNIT_DECIMALS))


def _is_long_acting(treatment: TreatmentRow) -> bool:
    """A note counts only if it is nothing but the insulin's name."""
    row = treatment.row
    return bool(
        _LONG_ACTING_NAMES.search(keyword(row.get("insulinType")))
        or _LONG_ACTING_NAMES.search(treatment.event_type)
        or _LONG_ACTING_NAMES.fullmatch(keyword(row.get("notes")))
        or matches_any(row, uploaders.LONG_ACTING)
    )


def _long_acting_injections_u(row: Row) -> float:
    """Sum the long-acting insulins in xDrip+'s list of a row's injections."""
    return sum(
        parse_number(injection.get("units"))
        for injection in inner_json(row, "insulinInjections")
        if isinstance(injection, dict) and _LONG_ACTING_NAMES.search(keyword(injection.get("insulin")))
    )


def _doubts_about_dose(treatment: TreatmentRow) -> Iterator[Record]:
    row = treatment.row
    square = inner_object(row, "square")
    if number_or_zero(square.get("programmed")) > number_or_zero(square.get("amount")):
        yield treatment.doubt(Cause.UNREAD_TREATMENT, "a square bolus was uploaded before its end, and may have run on")
    is_insulin_named = _is_long_acting(treatment) or bool(inner_json(row, "insulinInjections"))
    if not is_insulin_named and not treatment.from_pump and _LONG_ACTING_NAMES.search(keyword(row.get("notes"))):
        yield treatment.doubt(Cause.UNREAD_TREATMENT, "a bolus has a note that names a long-acting insulin")
