"""One of Nightscout's treatments, with what the readers of its parts all need: its uploader, time and identity."""

from __future__ import annotations

from datetime import tzinfo

from glucast.errors import GlucastError
from glucast.events import Cause, Event, Kind
from glucast.readers.loops.nightscout import TREATMENT_TIME_FIELDS
from glucast.readers.loops.unread import UNDATED, report_unread
from glucast.readers.loops.uploaders import Uploader, matches_any, uploader_of
from glucast.readers.parsing.documents import Row, inner_object, read_time
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword
from glucast.therapy.reconciling.records import ANYONE, RIG, Channel, Record, Role

TEMP_BASAL_TYPES = ("tempbasal", "tempbasalstart", "tempbasalend")
RATE_FIELDS = ("absolute", "rate", "percent")
DAY_MIN = 24 * 60
_EMPTY_VALUES: tuple[object, ...] = (None, "", 0, "0", [], {})
_LONGEST_ID = 64  # characters


class TreatmentRow:
    """A treatment that is being read, and the maker of its records.

    Attributes:
        row: The treatment, as parsed JSON.
        event_type: Its `eventType`, as a keyword.
        uploader: The program that wrote it.
        from_pump: Whether it was read from a pump, and not typed in.
        zone: The person's zone, for a time that does not tell its offset.
        notes: Counts what is skipped.
        when: Its time, which is `UNDATED` until `read_own_time` has succeeded.
    """

    def __init__(self, row: Row, zone: tzinfo | None, notes: Notes, channel: Channel) -> None:
        self.row = row
        self.event_type = keyword(row.get("eventType"))
        self.uploader = uploader_of(row)
        self.from_pump = self.uploader.reads_pump and not matches_any(row, self.uploader.hand_entered)
        # The pump's own time names one of its records, so an offset of zero there is not to be replaced.
        is_pump_in_utc = self.uploader.name == RIG and str(row.get("timestamp")).endswith("+00:00")
        self.zone = None if is_pump_in_utc else zone
        self.notes = notes
        self.when = UNDATED
        self._template = Record(
            channel,
            identity=_storable_id(row.get("_id") or row.get("identifier")),
            event=UNDATED.event(Kind.DOUBT),
            author=self.uploader.name,
            own_id=_own_id(row, self.uploader),
            from_pump=self.from_pump,
        )

    def read_own_time(self) -> None:
        """Set `when`, or raise a `GlucastError` if the row has no time that an event can have."""
        self.when = read_time(self.row, TREATMENT_TIME_FIELDS, self.zone, self.notes).check_range()

    def time_of_part(self, part: Row) -> When:
        """Give the time of a nested pump record. oref0 merges several into one row, and dates it by one of them."""
        if "timestamp" in part and ("square" in self.row or "wizard" in self.row):
            return read_time(part, ["timestamp"], self.zone, self.notes)
        return self.when

    def has(self, *fields: str) -> bool:
        """Tell whether any of these fields holds something other than null, zero or an empty value."""
        return any(self.row.get(field) not in _EMPTY_VALUES for field in fields)

    def record(self, event: Event, role: Role = Role.PLAIN) -> Record:
        """Make this treatment's record of an event."""
        return self._template._replace(event=event, role=role)

    def doubt(self, cause: Cause, reason: str) -> Record:
        """Make a record which says that insulin or carbs on board may be wrong because of this treatment."""
        return self._template._replace(event=self.when.event(Kind.DOUBT, cause), note=reason)

    def report_unread(self, error: GlucastError, subject: str) -> Record:
        """Count a part that cannot be read, such as "insulin", and make the doubt that stands for it."""
        return report_unread(self._template, self.when, error, subject, self.notes)


def _own_id(row: Row, uploader: Uploader) -> str:
    """Give what tells this dose from its uploader's others."""
    given_id = row.get(uploader.own_id_field or "") or inner_object(row, "bolus").get("id")
    if given_id or uploader.name != ANYONE:
        return _storable_id(given_id)
    # Two typed rows with different amounts are no repeat, even if their insulin or their carbs are the same.
    amounts = f"{row.get('insulin') or 0} {row.get('carbs') or 0}"
    return _storable_id(amounts.replace(".0", ""))


def _storable_id(found: object) -> str:
    """Give an id as short ASCII text, which any store can hold."""
    if not found:
        return ""
    return str(found).encode("ascii", "backslashreplace").decode()[:_LONGEST_ID]
