"""Nightscout's entries and treatments, as oref0, AndroidAPS, Loop, Trio, xDrip+ and Careportal write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from glucast.events import MINUTE, Event, Kind
from glucast.readers.documents import Row, each_row, inner, inner_object, when_of
from glucast.readers.notes import BadRow, Notes
from glucast.readers.request import MMOL_L
from glucast.readers.therapy import PercentTemp, Therapy, percent_temp, spread_bolus
from glucast.readers.times import When
from glucast.readers.values import HIGHEST_MMOL_L, SENSOR_LIMITS_MG_DL, in_mg_dl, keyword, number, optional_number

ENTRY_TIMES = ("date", "dateString", "display_time")
TREATMENT_TIMES = ("created_at", "timestamp", "date", "mills")
_STATES = {
    "suspendpump": Kind.SUSPEND,
    "pumpsuspend": Kind.SUSPEND,
    "resumepump": Kind.RESUME,
    "pumpresume": Kind.RESUME,
}
_PRIMES = ("priming", "prime", "sitechange", "insulinchange")
_LONG_ACTING = re.compile("lantus|levemir|tresiba|toujeo|basaglar|semglee|glargine|detemir|degludec|nph|insulatard")
_SHORTEST_SQUARE_MIN = 15  # a shorter duration is the time that the pump took over a normal bolus
_LONGEST_CARBS_MIN = 24 * 60  # AndroidAPS has written this duration in milliseconds


def entry_events(rows: Any, zone: tzinfo | None, notes: Notes) -> list[Event]:
    """Also oref0's `glucose.json`. Error codes pass through, for the forecaster to name."""

    def convert(row: Row) -> Iterator[Event]:
        entry_type = keyword(row.get("type"))
        if is_deleted(row) or entry_type == "cal":
            return
        when = when_of(row, ENTRY_TIMES, zone, notes)
        value = next((row[field] for field in ("sgv", "glucose", "mbg") if row.get(field) is not None), None)
        if entry_type == "mbg" or row.get("mbg") or row.get("isCalibration") is True:
            yield finger_stick(when, row.get("mbg") or value)
        else:
            yield when.event(Kind.GLUCOSE, SENSOR_LIMITS_MG_DL.get(keyword(value)) or number(value))

    return sorted(
        each_row(rows, convert, notes, "entry"), key=lambda event: (event.time, event.kind.value, event.value)
    )


def treatment_events(
    rows: Any, therapy: Therapy, zone: tzinfo | None, notes: Notes, known_at: bool = False
) -> list[Event]:
    """With `known_at`, carbs that say when they were typed in are known only from then."""

    def convert(row: Row) -> Iterator[Event | PercentTemp]:
        if is_deleted(row):
            return
        when, event_type = when_of(row, TREATMENT_TIMES, zone, notes), keyword(row.get("eventType"))
        state = _STATES.get(event_type) or _STATES.get(keyword(row.get("_type")))
        if state:
            yield when.event(state)
        elif event_type in ("tempbasal", "tempbasalstart", "tempbasalend"):
            yield _temp(row, when)
        elif event_type == "exercise":
            yield when.event(Kind.EXERCISE, 0, duration_min(row))
        if optional_number(row.get("insulin")) and (event_type in _PRIMES or keyword(row.get("type")) in _PRIMES):
            notes.skip("insulin that primed the pump, and never reached the body")
        else:
            yield from (dose for dose in _doses(row, when, zone, notes) if dose.value)
        if optional_number(row.get("carbs")):
            carbs = _carbs(row, when)
            typed_at = when_of(row, ["creation_date"], zone, notes).time if row.get("creation_date") else when.time
            yield replace(carbs, known_at=typed_at) if known_at and typed_at > when.time else carbs
        if row.get("glucose") and keyword(row.get("glucoseType")) in ("finger", "manual"):
            yield finger_stick(when, row["glucose"])

    return therapy.resolved(each_row(rows, convert, notes, "treatment"), notes)


def is_deleted(row: Row) -> bool:
    return row.get("isValid") is False or keyword(row.get("isValid")) == "false"


def duration_min(row: Row) -> float:
    """An edit in Nightscout changes only `duration`, so milliseconds count only where they refine it."""
    minutes, exact = (
        optional_number(row.get("duration")),
        optional_number(row.get("durationInMilliseconds")) / 1000 / MINUTE,
    )
    return exact if row.get("duration") is None or (exact and abs(exact - minutes) < 1) else minutes


def finger_stick(when: When, found: Any) -> Event:
    """A meter shows no error code as a number, so a small value is in mmol/L, whatever its label."""
    value = number(found)
    if value < 1:
        raise BadRow("a finger stick of no glucose", found)
    return when.event(Kind.FINGER_STICK, in_mg_dl(value, MMOL_L) if value <= HIGHEST_MMOL_L else value)


def _temp(row: Row, when: When) -> Event | PercentTemp:
    minutes = duration_min(row)
    absolute, rate, percent, given_u = (
        None if row.get(field) in (None, "") else number(row[field])
        for field in ("absolute", "rate", "percent", "amount")
    )
    if not minutes or (absolute, rate, percent) == (None, None, None):
        return when.event(Kind.TEMP_BASAL)
    if given_u is not None and minutes >= 1:  # Loop's count of the pulses that the pump gave
        return when.event(Kind.TEMP_BASAL, given_u * 60 / minutes, minutes)
    if absolute is not None:
        return when.event(Kind.TEMP_BASAL, absolute, minutes)
    # oref0 uploads the pump's own percent, in both fields. Everyone else gives the change, and `rate` in U/h.
    mode = keyword(row.get("temp") or inner_object(row, "raw_rate").get("temp"))
    if mode.startswith("percent") or (
        percent is not None and keyword(row.get("enteredBy")).startswith("openapsmedtronic")
    ):
        return percent_temp(when, percent or rate or 0, minutes)
    if percent is not None:
        return percent_temp(when, 100 + percent, minutes, rate)
    return when.event(Kind.TEMP_BASAL, rate or 0, minutes)


def _doses(row: Row, when: When, zone: tzinfo | None, notes: Notes) -> Iterator[Event]:
    insulin_u, square, normal = (
        optional_number(row.get("insulin")),
        inner_object(row, "square"),
        inner_object(row, "bolus"),
    )

    def own_time(part: Row) -> When:
        """oref0 dates a row by its wizard. The pump's own time lets a bolus that comes by two routes count once."""
        return (
            when_of(part, ["timestamp"], zone, notes) if (square or "wizard" in row) and "timestamp" in part else when
        )

    if keyword(row.get("eventType")) == "combobolus":
        yield when.event(Kind.BOLUS, insulin_u)
        if duration_min(row):
            by_rate_u = optional_number(row.get("relative")) * duration_min(row) / 60
            later_u = optional_number(row.get("enteredinsulin")) - insulin_u if row.get("enteredinsulin") else by_rate_u
            yield when.event(Kind.BOLUS, max(round(later_u, 4), 0), duration_min(row))
    elif not insulin_u:
        return
    elif square:  # `insulin` is the sum of both parts
        later_u = min(number(square.get("amount")), insulin_u)
        yield own_time(normal).event(Kind.BOLUS, round(insulin_u - later_u, 4))
        yield spread_bolus(own_time(square), later_u, optional_number(square.get("programmed")), duration_min(square))
    elif row.get("isBasalInsulin") is True:
        yield when.event(Kind.LONG_ACTING, insulin_u)
    elif duration_min(row) >= _SHORTEST_SQUARE_MIN and keyword(row.get("eventType")) != "exercise":
        yield when.event(Kind.BOLUS, insulin_u, duration_min(row))
    else:
        long_u = min(_long_acting_u(row), insulin_u)
        yield when.event(Kind.LONG_ACTING, long_u)
        yield own_time(normal).event(Kind.BOLUS, round(insulin_u - long_u, 4))


def _long_acting_u(row: Row) -> float:
    """xDrip+ sums a row's injections into `insulin`, and names the insulin of each."""
    return sum(
        number(injection.get("units"))
        for injection in inner(row, "insulinInjections")
        if isinstance(injection, dict) and _LONG_ACTING.search(keyword(injection.get("insulin")))
    )


def _carbs(row: Row, when: When) -> Event:
    """A duration spreads the carbs only in a row that holds nothing else."""
    alone = keyword(row.get("eventType")) in ("mealbolus", "carbcorrection", "carbs", "") and not row.get("insulin")
    minutes = duration_min(row) if alone and "square" not in row else 0
    return when.event(
        Kind.CARBS, number(row["carbs"]), minutes if minutes <= _LONGEST_CARBS_MIN else minutes / 1000 / MINUTE
    )
