"""Rows of JSON to events and records. A source gives the same day of rows at every loop, so each is converted once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import tzinfo
from typing import Any, Generic, NamedTuple, TypeVar

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.readers.loops import nightscout, treatments
from glucast.readers.loops.revisions import newest_posts, own_id
from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.notes import Notes
from glucast.therapy.reconciling.records import Channel, Record

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Conversion(NamedTuple):
    item: object
    results: list[Any]
    notes: Notes | None  # only if something was skipped, as a cache holds many of these


class RowCache(Generic[Result]):
    """Remembers the results for the items of the last call, and no others."""

    def __init__(self) -> None:
        self._conversions: dict[Hashable, _Conversion] = {}

    def convert(
        self, items: Iterable[tuple[Hashable, Item]], convert: Callable[[Item, Notes], Iterable[Result]], notes: Notes
    ) -> list[Result]:
        """Convert the items that have changed since the last call.

        Args:
            items: Each item after its key, under which the last call's item is looked for.
            convert: Gives an item's results. If it raises `GlucastError`, the item is skipped.
            notes: Takes the causes of what is skipped, also for items that are not converted again.

        Returns:
            The results of all the items, in order.
        """
        previous = self._conversions
        self._conversions = {}
        results: list[Result] = []
        for key, item in items:
            conversion = previous.get(key)
            if conversion is None or conversion.item != item:
                conversion = _convert_one(item, convert)
            self._conversions[key] = conversion
            results += conversion.results
            if conversion.notes:
                notes.skipped += conversion.notes.skipped
        return results


class EntryConverter:
    """Turns Nightscout's entries, which oref0's glucose.json also holds, into readings and finger sticks."""

    def __init__(self) -> None:
        self._cache = RowCache[Event]()

    def events(self, rows: Sequence[Any], zone: tzinfo, notes: Notes) -> list[Event]:
        """Give the events of all the rows that the source holds. `notes` takes the causes of skipped rows."""
        items = ((_entry_key(row), (row, zone)) for row in _only_objects(rows, notes))
        return self._cache.convert(items, self._convert, notes)

    def _convert(self, item: tuple[Row, tzinfo], notes: Notes) -> Iterable[Event]:
        row, zone = item
        return nightscout.read_entry(row, zone, notes)


class TreatmentConverter:
    """Turns Nightscout's treatments, which oref0's carb history also holds, into the records of one channel."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._own_ids = RowCache[Hashable]()
        self._cache = RowCache[Record]()

    def records(self, rows: Sequence[Any], zone: tzinfo, notes: Notes) -> list[Record]:
        """Give the records of all the rows that the source holds. Of a row that was posted again, the newest counts."""
        objects = _only_objects(rows, notes)
        keyed = ((_treatment_key(row), row) for row in objects)
        own_ids = self._own_ids.convert(keyed, lambda row, _: [own_id(row)], notes)
        items = ((_treatment_key(row), (row, zone)) for row in newest_posts(objects, own_ids, Notes()))
        return self._cache.convert(items, self._convert, notes)

    def _convert(self, item: tuple[Row, tzinfo], notes: Notes) -> Iterable[Record]:
        row, zone = item
        return treatments.read_treatment(row, zone, notes, self._channel)


def _convert_one(item: Item, convert: Callable[[Item, Notes], Iterable[Result]]) -> _Conversion:
    notes = Notes()
    try:
        results = list(convert(item, notes))
    except GlucastError as error:
        results = []
        notes.skip_for(error, "")
    return _Conversion(item, results, notes if notes.skipped else None)


def _entry_key(row: Row) -> tuple[str, str]:
    return str(row.get("date")), str(row.get("type"))


def _treatment_key(row: Row) -> str:
    return str(row.get("_id") or row.get("created_at"))


def _only_objects(rows: Sequence[Any], notes: Notes) -> list[Row]:
    objects = [row for row in rows if isinstance(row, dict)]
    notes.skip("not a JSON object", rows=len(rows) - len(objects))
    return objects
