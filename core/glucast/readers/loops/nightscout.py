"""Nightscout's entries, which are its readings, and the fields that all of its collections share."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from glucast.events import MINUTE, Event, Kind
from glucast.readers.parsing.documents import Row, convert_rows, read_time
from glucast.readers.parsing.glucose import SENSOR_LIMITS_MG_DL, read_finger_stick
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.request import MG_DL
from glucast.readers.parsing.values import keyword, number_or_zero, parse_number

# The fields that may hold a row's time, the most trusted first.
ENTRY_TIME_FIELDS = ("date", "dateString", "display_time")
TREATMENT_TIME_FIELDS = ("created_at", "timestamp", "date", "mills")
_VALUE_FIELDS = ("sgv", "glucose", "mbg")  # sensor glucose, oref0's name for it, and meter glucose


def entry_events(rows: Any, zone: tzinfo | None, notes: Notes) -> list[Event]:
    """Read a site's entries or oref0's `glucose.json` by `read_entry`, and give the events in time order."""
    events = convert_rows(rows, lambda row: read_entry(row, zone, notes), notes, "entry")
    return sorted(events, key=lambda event: (event.time, event.kind.value, event.value))


def read_entry(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[Event]:
    """Read one entry.

    Args:
        row: The entry.
        zone: The person's zone, for a row that does not tell its offset.
        notes: Takes a remark if the time has to be taken as UTC.

    Yields:
        A reading or a finger stick, or nothing for a deleted row or a sensor's calibration. A reading keeps the value
        that was written, so that the forecaster can name an error code.

    Raises:
        GlucastError: The time or the value cannot be read.
    """
    entry_type = keyword(row.get("type"))
    if is_deleted(row) or entry_type == "cal":
        return
    when = read_time(row, ENTRY_TIME_FIELDS, zone, notes)
    written = next((row[field] for field in _VALUE_FIELDS if row.get(field) is not None), None)
    if entry_type == "mbg" or row.get("mbg") or row.get("isCalibration") is True:
        yield read_finger_stick(when, row.get("mbg") or written, MG_DL)
    else:
        yield when.event(Kind.GLUCOSE, SENSOR_LIMITS_MG_DL.get(keyword(written)) or parse_number(written))


def is_deleted(row: Row) -> bool:
    """Tell whether a row has been deleted in the way that keeps it on the site, marked as not valid."""
    return row.get("isValid") is False or keyword(row.get("isValid")) == "false"


def duration_min(row: Row) -> float:
    """Give a treatment's duration in minutes, which is zero if it has none.

    An edit in Nightscout changes only `duration`, so `durationInMilliseconds` counts only where it refines that.

    Raises:
        BadRow: One of the two is not a number.
    """
    minutes = number_or_zero(row.get("duration"))
    exact_minutes = ms_to_min(number_or_zero(row.get("durationInMilliseconds")))
    if row.get("duration") is None or (exact_minutes and abs(exact_minutes - minutes) < 1):
        return exact_minutes
    return minutes


def ms_to_min(milliseconds: float) -> float:
    """Convert a duration that AndroidAPS gives in milliseconds to minutes."""
    return milliseconds / 1000 / MINUTE
