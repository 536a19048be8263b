"""A source gives the same day of rows at every loop, so each row is converted once and remembered."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import tzinfo
from typing import Any, Generic, TypeVar

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.readers.loops import nightscout, treatments
from glucast.readers.loops.revisions import newest_posts, own_id
from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.notes import Notes
from glucast.therapy.reconciling.records import Channel, Record

T = TypeVar("T")
Item = TypeVar("Item")


class RowCache(Generic[T]):
    """It holds the results for the items of the last call, and no others."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[object, list[T], Notes | None]] = {}

    def convert(
        self, items: Iterable[tuple[Hashable, Item]], convert: Callable[[Item, Notes], Iterable[T]], notes: Notes
    ) -> list[T]:
        """Convert each item that differs from the last one of its name. An item that is refused gives nothing."""
        last = self._last
        self._last = {}
        results: list[T] = []
        for name, item in items:
            known = last.get(name)
            if known is None or known[0] != item:
                known = (item, *_converted(item, convert))
            self._last[name] = known
            results += known[1]
            if known[2]:
                notes.skipped += known[2].skipped
        return results


def _converted(item: Item, convert: Callable[[Item, Notes], Iterable[T]]) -> tuple[list[T], Notes | None]:
    notes = Notes()
    try:
        results = list(convert(item, notes))
    except GlucastError as error:
        results = []
        notes.skip_for(error, "")
    return results, notes if notes.skipped else None


class Entries:
    def __init__(self) -> None:
        self._cache = RowCache[Event]()

    def events(self, rows: Sequence[Any], zone: tzinfo, notes: Notes) -> list[Event]:
        named = (((str(row.get("date")), str(row.get("type"))), (row, zone)) for row in _objects(rows, notes))
        return self._cache.convert(named, lambda item, notes: nightscout.entry_event(*item, notes), notes)


class Treatments:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._names = RowCache[Hashable]()
        self._cache = RowCache[Record]()

    def records(self, rows: Sequence[Any], zone: tzinfo, notes: Notes) -> list[Record]:
        objects = _objects(rows, notes)
        names = self._names.convert(((_name(row), row) for row in objects), lambda row, _: [own_id(row)], notes)
        named = ((_name(row), (row, zone)) for row in newest_posts(objects, names, Notes()))
        return self._cache.convert(named, lambda item, notes: treatments.records_of(*item, notes, self._channel), notes)


def _name(row: Row) -> str:
    return str(row.get("_id") or row.get("created_at"))


def _objects(rows: Sequence[Any], notes: Notes) -> list[Row]:
    objects = [row for row in rows if isinstance(row, dict)]
    notes.skip("not a JSON object", rows=len(rows) - len(objects))
    return objects
