"""The sources' records in memory, and which of them the store has yet to hear of."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from glucast.events import MINUTE
from glucast.therapy.reconciling.records import Channel, Record, end_of

_Key = tuple[Any, ...]


class RecordTable:
    def __init__(self) -> None:
        self._records: dict[_Key, Record] = {}
        self._kept: dict[_Key, Record] = {}
        self._dropped: dict[_Key, Record] = {}

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records.values())

    def __contains__(self, record: Record) -> bool:
        return record.key in self._records

    def __len__(self) -> int:
        return len(self._records)

    def of(self, channel: Channel) -> dict[_Key, Record]:
        return {key: record for key, record in self._records.items() if record.channel is channel}

    def since(self, time: int) -> list[Record]:
        """Give the records that last until a time or later."""
        return [
            record
            for key, record in self._records.items()
            if key[0] >= time or key[0] + record.event.duration_min * MINUTE >= time
        ]

    def keep(self, record: Record) -> None:
        """Add a record, in the place of any with its key."""
        key = record.key
        self._records[key] = self._kept[key] = record
        self._dropped.pop(key, None)

    def drop(self, record: Record) -> None:
        key = record.key
        self._dropped[key] = self._records.pop(key)
        self._kept.pop(key, None)

    def load(self, stored: Iterable[Record]) -> None:
        """Take in records from the store. Changes that are not saved yet are newer, and stay."""
        for record in stored:
            if record.key not in self._dropped:
                self._records.setdefault(record.key, record)

    def unload(self, before: int) -> None:
        """Free the memory of the records that were over by a time. The store keeps them."""
        for key in [key for key, record in self._records.items() if key[0] < before > end_of(record.event)]:
            del self._records[key]
            self._kept.pop(key, None)  # or a disk that stays full would fill the memory

    @property
    def has_changes(self) -> bool:
        return bool(self._kept or self._dropped)

    def changes(self) -> tuple[list[Record], list[Record]]:
        """Give the records that the store must keep, and those that it must drop."""
        return list(self._kept.values()), list(self._dropped.values())

    def mark_saved(self) -> None:
        self._kept = {}
        self._dropped = {}

    def mark_unsaved(self) -> None:
        """The store is a new one, and has none of them."""
        self._kept = dict(self._records)
