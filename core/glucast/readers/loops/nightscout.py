"""Nightscout's entries, and the fields that all of its collections share."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from glucast.events import MINUTE, Event, Kind
from glucast.readers.parsing.documents import Row, each_row, when_of
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.request import MG_DL, MMOL_L
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import (
    HIGHEST_MMOL_L,
    SENSOR_LIMITS_MG_DL,
    in_mg_dl,
    keyword,
    number,
    optional_number,
    unit_in,
)

ENTRY_TIMES = ("date", "dateString", "display_time")
TREATMENT_TIMES = ("created_at", "timestamp", "date", "mills")
_LOWEST_METER_MG_DL = 20  # below this a meter shows "LO"


def entry_events(rows: Any, zone: tzinfo | None, notes: Notes) -> list[Event]:
    """Read a site's entries, or oref0's `glucose.json`. Error codes pass through, for the forecaster to name."""
    events = each_row(rows, lambda row: entry_event(row, zone, notes), notes, "entry")
    return sorted(events, key=lambda event: (event.time, event.kind.value, event.value))


def entry_event(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[Event]:
    entry_type = keyword(row.get("type"))
    if is_deleted(row) or entry_type == "cal":
        return
    when = when_of(row, ENTRY_TIMES, zone, notes)
    value = next((row[field] for field in ("sgv", "glucose", "mbg") if row.get(field) is not None), None)
    if entry_type == "mbg" or row.get("mbg") or row.get("isCalibration") is True:
        yield finger_stick(when, row.get("mbg") or value, MG_DL)
    else:
        yield when.event(Kind.GLUCOSE, SENSOR_LIMITS_MG_DL.get(keyword(value)) or number(value))


def is_deleted(row: Row) -> bool:
    return row.get("isValid") is False or keyword(row.get("isValid")) == "false"


def duration_min(row: Row) -> float:
    """An edit in Nightscout changes only `duration`, so milliseconds count only where they refine it."""
    minutes = optional_number(row.get("duration"))
    exact = optional_number(row.get("durationInMilliseconds")) / 1000 / MINUTE
    return exact if row.get("duration") is None or (exact and abs(exact - minutes) < 1) else minutes


def finger_stick(when: When, found: Any, label: object) -> Event:
    """Read a meter's value. Its label counts only where both units are possible, as uploaders often get it wrong."""
    value = number(found)
    if value < 1:
        raise BadRow("a finger stick of no glucose", found)
    unit = MG_DL if value > HIGHEST_MMOL_L else MMOL_L if value < _LOWEST_METER_MG_DL or value % 1 else unit_in(label)
    if unit is None:
        raise BadRow("a finger stick with no unit, which could be mg/dL or mmol/L", found)
    return when.event(Kind.FINGER_STICK, in_mg_dl(value, unit))
