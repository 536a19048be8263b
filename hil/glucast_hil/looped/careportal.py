"""The person at the site: what they type in, and what they then change."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence

from glucast.events import DAY, HOUR, MINUTE
from glucast_hil.looped.faults import Fault
from glucast_hil.looped.records import BOLUS, CARBS, Claim, Document, Record, utc_text
from glucast_hil.looped.site import Site, SiteRow

_ABSURD_G = 650


class Careportal:
    """While the site is down it is not tended, so the person types and edits afterwards."""

    def __init__(self, site: Site, typed: Sequence[Record], faults: Sequence[Fault]) -> None:
        self._site = site
        self._untyped = deque(typed)
        self._rows: dict[int, list[SiteRow]] = {}  # by key: the row, and any repeat of it
        self._changed: set[int] = set()  # each row suffers one fault at most, so that its meaning stays plain
        edits: dict[str, Callable[[Fault], None]] = {
            "edited-amount": self._edit_amount,
            "edited-time": self._edit_time,
            "deleted-treatment": self._delete_target,
            "negative-carbs": self._take_carbs_back,
            "deleted-upload": self._delete_upload,
            "absurd-meal": self._type_absurd_meal,
            "far-future-row": self._type_far_ahead,
        }
        agenda = [(fault.start, edits[fault.name], fault) for fault in faults if fault.name in edits]
        mistakes = [fault for fault in faults if fault.name in ("absurd-meal", "far-future-row")]
        agenda += [(fault.end, self._delete_mistake, fault) for fault in mistakes]
        self._agenda = deque(sorted(agenda, key=lambda item: item[0]))
        self._mistakes: dict[Fault, SiteRow] = {}

    def tick(self, now: int, faults: Mapping[str, Fault]) -> None:
        """Type and edit all that is due."""
        while self._untyped and self._untyped[0].typed_at <= now:
            record = self._untyped.popleft()
            self._rows[record.key] = [self._type(record) for _ in range(1 + ("repeated-uploads" in faults))]
        while self._agenda and self._agenda[0][0] <= now:
            _, edit, fault = self._agenda.popleft()
            if fault.target is None:
                edit(fault)
            elif fault.target.key not in self._changed:
                self._changed.add(fault.target.key)
                edit(fault)

    def _type(self, record: Record, **fields: object) -> SiteRow:
        return self._site.insert("treatments", {**_document(record), **fields}, [_claim(record)])

    def _replace(self, record: Record) -> None:
        """Put a new version of a record in place of its rows. One with no amount is a deletion."""
        record = record._replace(version=record.version + 1)
        for row in self._rows[record.key]:
            row.deleted = True
            row.claims = [_claim(record)]
            if record.value:
                self._type(record, _id=row.document["_id"])

    def _edit_amount(self, fault: Fault) -> None:
        assert fault.target
        self._replace(fault.target._replace(value=round(fault.target.value * fault.pick((0.5, 1.5, 2)), 1)))

    def _edit_time(self, fault: Fault) -> None:
        assert fault.target
        time = min(fault.target.time + fault.pick((-60, -25, -10, 15, 40)) * MINUTE, fault.start)
        self._replace(fault.target._replace(time=time))

    def _delete_target(self, fault: Fault) -> None:
        assert fault.target
        self._replace(fault.target._replace(value=0))

    def _take_carbs_back(self, fault: Fault) -> None:
        """Correct a meal as AndroidAPS does. The row is dated when it is typed, and belongs to the meal's time."""
        assert fault.target
        record = fault.target._replace(key=-fault.target.key, value=-round(fault.target.value * 2 / 3))
        document = {**_document(record), "created_at": utc_text(fault.start), "enteredBy": "AndroidAPS"}
        self._site.insert("treatments", document, [Claim(record, fault.start, record.value)])

    def _delete_upload(self, fault: Fault) -> None:
        """Delete the rig's largest recent bolus from the site. The pump has given it all the same."""
        rows = [row for row in self._site.treatments(fault.start - 3 * HOUR) if "bolus" in row.document]
        largest = max(rows, key=lambda row: row.document.get("insulin", 0), default=None)
        for row in rows:
            if largest and row.document["bolus"]["id"] == largest.document["bolus"]["id"]:
                row.deleted = True
                row.claims = [claim._replace(deleted=True) for claim in row.claims]

    def _type_absurd_meal(self, fault: Fault) -> None:
        """Nobody ate it, so it claims nothing."""
        self._type_mistake(fault, _document(Record(0, CARBS, fault.start, _ABSURD_G)))

    def _type_far_ahead(self, fault: Fault) -> None:
        time = fault.start + fault.pick((3, 40, 365, 48_000)) * DAY
        sensor_start = {"eventType": "Sensor Start", "created_at": utc_text(time), "enteredBy": "careportal"}
        doses = (_document(Record(0, BOLUS, time, 5)), _document(Record(0, CARBS, time, 40)))
        self._type_mistake(fault, fault.pick((sensor_start, *doses)))

    def _type_mistake(self, fault: Fault, document: Document) -> None:
        self._mistakes[fault] = self._site.insert("treatments", document)

    def _delete_mistake(self, fault: Fault) -> None:
        self._mistakes.pop(fault).deleted = True


def _claim(record: Record) -> Claim:
    return Claim(record, record.time, record.value)


def _document(record: Record) -> Document:
    event_type, field = ("Carb Correction", "carbs") if record.kind == CARBS else ("Correction Bolus", "insulin")
    return {
        "eventType": event_type,
        "created_at": utc_text(record.time),
        "enteredBy": "careportal",
        field: record.value,
    }
