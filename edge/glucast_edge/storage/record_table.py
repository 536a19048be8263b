"""The sources' records in memory, and which of their changes the store has yet to save."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from glucast.events import MINUTE
from glucast.therapy.reconciling.records import Channel, Record, end_of

RecordKey = tuple[Any, ...]  # a `Record.key`


class RecordTable:
    """A set of records, in which two with one key are the same. Times are in seconds since 1970."""

    def __init__(self) -> None:
        self._records: dict[RecordKey, Record] = {}
        self._unsaved_kept: dict[RecordKey, Record] = {}
        self._unsaved_dropped: dict[RecordKey, Record] = {}

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records.values())

    def __contains__(self, record: Record) -> bool:
        return record.key in self._records

    def __len__(self) -> int:
        return len(self._records)

    def of(self, channel: Channel) -> dict[RecordKey, Record]:
        """Give the records of one channel, by their keys."""
        return {key: record for key, record in self._records.items() if record.channel is channel}

    def since(self, time: int) -> list[Record]:
        """Give the records that last until a time or later."""
        return [record for record in self if record.event.time + record.event.duration_min * MINUTE >= time]

    def keep(self, record: Record) -> None:
        """Add a record, in the place of any with its key."""
        key = record.key
        self._records[key] = record
        self._unsaved_kept[key] = record
        self._unsaved_dropped.pop(key, None)

    def drop(self, record: Record) -> None:
        """Remove the record that has this one's key, which must be there."""
        key = record.key
        self._unsaved_dropped[key] = self._records.pop(key)
        self._unsaved_kept.pop(key, None)

    def load(self, stored: Iterable[Record]) -> None:
        """Take in records from the store. Changes that are not saved yet are newer, and stay."""
        for record in stored:
            if record.key not in self._unsaved_dropped:
                self._records.setdefault(record.key, record)

    def unload(self, before: int) -> None:
        """Free the memory of the records that were over by a time. The store keeps them."""
        over = [key for key, record in self._records.items() if end_of(record.event) < before]
        for key in over:
            del self._records[key]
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
        self._unsaved_kept = dict(self._records)
