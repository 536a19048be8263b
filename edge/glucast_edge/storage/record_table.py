"""The sources' records in memory, and which of their changes the store has yet to save."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

from glucast.events import MINUTE
from glucast.therapy.reconciling.records import PUMP_STATES, Channel, Record, RecordKey, Role, end_of, key_of, time_of


class RecordTable:
    """A set of records, in which two with one key are the same. Times are in seconds since 1970.

    Attributes:
        rows_version: A number that grows with each change, except those to what the pump was seen doing.
    """

    def __init__(self) -> None:
        self.rows_version = 0
        self._rows: dict[Channel, dict[RecordKey, Record]] = {channel: {} for channel in Channel}
        self._states: dict[RecordKey, Record] = {}
        self._shelves = [*self._rows.values(), self._states]
        self._suspend_rows: list[Record] = []
        self._suspend_rows_version = 0
        self._unsaved_kept: dict[RecordKey, Record] = {}
        self._unsaved_dropped: dict[RecordKey, Record] = {}

    def __iter__(self) -> Iterator[Record]:
        return chain.from_iterable(shelf.values() for shelf in self._shelves)

    def __contains__(self, record: Record) -> bool:
        return key_of(record) in self._shelf_for(record)

    def __len__(self) -> int:
        return sum(map(len, self._shelves))

    def rows_of(self, channel: Channel) -> dict[RecordKey, Record]:
        """Give a channel's records, apart from states of the pump, in a new dictionary by their keys."""
        return self._rows[channel].copy()

    def states(self) -> list[Record]:
        """Give the records of what the pump was seen doing, oldest first."""
        return sorted(self._states.values(), key=time_of)

    def suspends_and_resumes(self) -> list[Record]:
        """Give the rows and the states that say whether the pump is suspended."""
        if self._suspend_rows_version != self.rows_version:
            self._suspend_rows_version = self.rows_version
            self._suspend_rows = [row for row in self._all_rows() if row.event.kind in PUMP_STATES]
        return self._suspend_rows + [state for state in self._states.values() if state.event.kind in PUMP_STATES]

    def rows_since(self, time: int) -> list[Record]:
        """Give the records that last until a time or later, apart from states of the pump."""
        return [row for row in self._all_rows() if row.event.time + row.event.duration_min * MINUTE >= time]

    def keep(self, record: Record) -> None:
        """Add a record, in the place of any with its key."""
        key = key_of(record)
        self._note_change(record)
        self._shelf_for(record)[key] = record
        self._unsaved_kept[key] = record
        self._unsaved_dropped.pop(key, None)

    def drop(self, record: Record) -> None:
        """Remove the record that has this one's key, which must be there."""
        key = key_of(record)
        self._note_change(record)
        self._unsaved_dropped[key] = self._shelf_for(record).pop(key)
        self._unsaved_kept.pop(key, None)

    def load(self, stored: Iterable[Record]) -> None:
        """Take in records from the store. Changes that are not saved yet are newer, and stay."""
        self.rows_version += 1
        for record in stored:
            key = key_of(record)
            if key not in self._unsaved_dropped:
                self._shelf_for(record).setdefault(key, record)

    def unload(self, before: int) -> None:
        """Free the memory of the records that were over by a time. The store keeps them."""
        self.rows_version += 1
        for shelf in self._shelves:
            over = [key for key, record in shelf.items() if end_of(record.event) < before]
            for key in over:
                del shelf[key]
                self._unsaved_kept.pop(key, None)  # or a disk that stays full would fill the memory

    @property
    def has_changes(self) -> bool:
        """Whether the store has anything to save."""
        return bool(self._unsaved_kept or self._unsaved_dropped)

    def changes(self) -> tuple[list[Record], list[Record]]:
        """Give the records that the store must keep, and those that it must drop."""
        return list(self._unsaved_kept.values()), list(self._unsaved_dropped.values())

    def mark_saved(self) -> None:
        """Note that the store has saved the changes."""
        self._unsaved_kept = {}
        self._unsaved_dropped = {}

    def mark_unsaved(self) -> None:
        """Note that the store is a new one, and has none of the records."""
        self._unsaved_kept = {key_of(record): record for record in self}

    def _shelf_for(self, record: Record) -> dict[RecordKey, Record]:
        return self._states if record.role is Role.STATE else self._rows[record.channel]

    def _all_rows(self) -> Iterator[Record]:
        return chain.from_iterable(shelf.values() for shelf in self._rows.values())

    def _note_change(self, record: Record) -> None:
        if record.role is not Role.STATE:
            self.rows_version += 1
