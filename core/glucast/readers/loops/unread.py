"""A row with insulin, carbs or a pump state is never dropped in silence: what cannot be read becomes a doubt."""

from __future__ import annotations

from glucast.errors import GlucastError
from glucast.events import Cause, Kind, local_datetime
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.times import When
from glucast.therapy.reconciling.records import Record

UNDATED = When(0, 0)  # stands in for a time that cannot be read


def unread(blank: Record, when: When, error: GlucastError, what: str, notes: Notes) -> Record:
    """Note the error, and give a record like `blank` whose event is a doubt."""
    notes.skip_for(error, what if when is UNDATED else f"{what} at {local_datetime(*when[:2]).isoformat()}")
    cause = error.cause if isinstance(error, BadRow) else "an impossible value"
    doubt = when.event(Kind.DOUBT, Cause.UNREAD_TREATMENT)
    return blank._replace(event=doubt, note=f"{what} could not be read ({cause})")


def is_undated(record: Record) -> bool:
    return record.event.time == UNDATED.time and record.event.kind is Kind.DOUBT
