"""A row with insulin, carbs or a pump state is never dropped in silence: what cannot be read becomes a doubt."""

from __future__ import annotations

from glucast.errors import GlucastError
from glucast.events import Cause, Kind, local_datetime
from glucast.readers.parsing.notes import Notes, cause_of
from glucast.readers.parsing.times import When
from glucast.therapy.reconciling.records import Record

UNDATED = When(time=0, utc_offset_min=0, is_undated=True)  # stands in for a time that cannot be read


def report_unread(template: Record, when: When, error: GlucastError, subject: str, notes: Notes) -> Record:
    """Count a row that cannot be read, and make the doubt that stands for it.

    Args:
        template: A record with the row's channel, identity and author.
        when: The row's time, or `UNDATED`.
        error: Why it cannot be read.
        subject: What cannot be read, such as "a temp basal".
        notes: Counts the row.
    """
    place = subject
    if not when.is_undated:
        place += f" at {local_datetime(when.time, when.utc_offset_min).isoformat()}"
    notes.skip_for(error, place)
    doubt = when.event(Kind.DOUBT, Cause.UNREAD_TREATMENT)
    return template._replace(event=doubt, note=f"{subject} could not be read ({cause_of(error)})")


def is_undated(record: Record) -> bool:
    """Tell whether a record is the doubt of a row whose time could not be read."""
    return record.event.time == UNDATED.time and record.event.kind is Kind.DOUBT
