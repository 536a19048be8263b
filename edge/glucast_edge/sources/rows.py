"""Rows of JSON to events and records. A source gives the same day of rows at every loop, so each is converted once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import tzinfo
from itertools import chain
from typing import Any, Generic, TypeVar

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.readers.loops import nightscout, oref0, treatments
from glucast.readers.loops.revisions import newest_posts, own_id
from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.notes import Notes
from glucast.therapy.reconciling.records import Channel, Record
from glucast_edge.newest_first import count_added

Item = TypeVar("Item")
Result = TypeVar("Result")


class RowCache(Generic[Item, Result]):
    """Remembers the results for the items of the last call, and no others.

    Args:
        convert: Gives an item's results in a zone. If it raises `GlucastError`, the item is skipped.
        key: Gives what to look for an item by, when the items have changed in more than their newest and oldest.
    """

    def __init__(
        self, convert: Callable[[Item, Any, Notes], Iterable[Result]], key: Callable[[Item], Hashable]
    ) -> None:
        self._convert = convert
        self._key = key
        self._zone: tzinfo | None = None
        # These three are in step.
        self._items: Sequence[Item] = []
        self._results: list[list[Result]] = []
        self._notes: list[Notes | None] = []  # only where something was skipped

    def convert(self, items: Sequence[Item], zone: tzinfo | None, notes: Notes) -> list[Result]:
        """Give the results of all the items in order, and count in `notes` what was skipped of any of them."""
        if zone != self._zone:
            self._zone = zone
            self._items = []
        added = count_added(self._items, items)
        if added is None:
            self._results, self._notes = self._convert_changed(items)
        else:
            kept = len(items) - added
            new_results, new_notes = self._convert_changed(items[:added], look_up=False)
            self._results = new_results + self._results[:kept]
            self._notes = new_notes + self._notes[:kept]
        self._items = items
        for item_notes in filter(None, self._notes):
            notes.skipped += item_notes.skipped
        return list(chain.from_iterable(self._results))

    def _convert_changed(
        self, items: Sequence[Item], look_up: bool = True
    ) -> tuple[list[list[Result]], list[Notes | None]]:
        known = {self._key(item): position for position, item in enumerate(self._items)} if look_up else {}
        all_results = []
        all_notes = []
        for item in items:
            position = known.get(self._key(item)) if known else None
            if position is not None and self._items[position] == item:
                all_results.append(self._results[position])
                all_notes.append(self._notes[position])
                continue
            notes = Notes()
            try:
                all_results.append(list(self._convert(item, self._zone, notes)))
            except GlucastError as error:
                all_results.append([])
                notes.skip_for(error, "")
            all_notes.append(notes if notes.skipped else None)
        return all_results, all_notes


class EntryConverter:
    """Turns Nightscout's entries, which oref0's glucose.json also holds, into readings and finger sticks."""

    def __init__(self) -> None:
        self._cache = RowCache(nightscout.read_entry, _entry_key)

    def events(self, rows: Sequence[Any], zone: tzinfo, notes: Notes) -> list[Event]:
        """Give the events of all the rows that the source holds. `notes` takes the causes of skipped rows."""
        return self._cache.convert(_only_objects(rows, notes), zone, notes)


class TreatmentConverter:
    """Turns Nightscout's treatments, which oref0's carb history also holds, into the records of one channel."""

    def __init__(self, channel: Channel) -> None:
        self._own_ids: RowCache[Row, Hashable] = RowCache(lambda row, *_: [own_id(row)], _treatment_key)
        self._cache: RowCache[Row, Record] = RowCache(
            lambda row, zone, notes: treatments.read_treatment(row, zone, notes, channel), _treatment_key
        )

    def records(self, rows: Sequence[Any], zone: tzinfo, notes: Notes) -> list[Record]:
        """Give the records of all the rows that the source holds. Of a row that was posted again, the newest counts."""
        objects = _only_objects(rows, notes)
        own_ids = self._own_ids.convert(objects, None, notes)
        return self._cache.convert(newest_posts(objects, own_ids, Notes()), zone, notes)


class PumpHistoryConverter:
    """Turns oref0's pump history into records. Each row keeps its own offset, as its identity is the pump's time.

    Attributes:
        zone: The offset of the newest row in the last call, if any row had a time.
    """

    def __init__(self) -> None:
        self.zone: tzinfo | None = None
        self._dated: RowCache[Row, oref0.DatedRow] = RowCache(
            lambda row, zone, notes: [oref0.date_row(row, zone, notes)], _pump_row_key
        )
        self._seconds: RowCache[oref0.Second, Record] = RowCache(
            lambda second, _, notes: oref0.read_second(*second, notes), lambda second: second[0]
        )

    def records(self, rows: Sequence[Any], zone: tzinfo | None, notes: Notes) -> list[Record]:
        """Give the records of all the rows. `zone` is that of times that carry none."""
        dated = self._dated.convert(_only_objects(rows, notes), zone, notes)
        self.zone = oref0.zone_of(dated)
        return self._seconds.convert(oref0.group_by_second(dated), None, notes)


def _entry_key(row: Row) -> tuple[str, str]:
    return str(row.get("date")), str(row.get("type"))


def _treatment_key(row: Row) -> str:
    return str(row.get("_id") or row.get("created_at"))


def _pump_row_key(row: Row) -> tuple[str, str]:
    return str(row.get("timestamp")), str(row.get("_type"))


def _only_objects(rows: Sequence[Any], notes: Notes) -> list[Row]:
    objects = [row for row in rows if isinstance(row, dict)]
    notes.skip("not a JSON object", rows=len(rows) - len(objects))
    return objects
