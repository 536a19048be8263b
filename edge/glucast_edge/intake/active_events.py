"""The recent events that the forecaster has been given, less those that were withdrawn."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from glucast.events import Event, Kind
from glucast.formats.store_format import LogEntry
from glucast.therapy.reconciling.records import Fact, end_of, fact_of

# As in `History`, an event takes the place of any other that sets the same thing at the same instant.
_SETTING_OF_KIND = {
    Kind.BASAL: "basal",
    Kind.TEMP_BASAL: "temp basal",
    Kind.INSULIN_CURVE: "insulin curve",
    Kind.SUSPEND: "pump state",
    Kind.RESUME: "pump state",
}


class _Slot(NamedTuple):
    time: int
    setting: str


class ActiveEvents:
    """The events that count in the forecaster. They follow from the log alone, so a restart leaves them the same."""

    def __init__(self) -> None:
        self._by_kind: defaultdict[Kind, dict[Fact, LogEntry]] = defaultdict(dict)
        self._settings: dict[_Slot, Event] = {}
        self._changes: defaultdict[Kind, int] = defaultdict(int)

    def __contains__(self, event: Event) -> bool:
        return fact_of(event) in self._by_kind[event.kind]

    def lacking(self, events: Sequence[Event]) -> list[Event]:
        """Give those of some events that are not among these."""
        by_kind = self._by_kind
        return [event for event, fact in zip(events, map(fact_of, events)) if fact not in by_kind[event.kind]]

    def version(self, *kinds: Kind) -> int:
        """Give a number that grows whenever the events of some kinds may have changed."""
        return sum(self._changes[kind] for kind in kinds)

    def of(self, *kinds: Kind) -> list[LogEntry]:
        """Give the entries of some kinds."""
        return [entry for kind in kinds for entry in self._by_kind[kind].values()]

    def in_order(self, kind: Kind) -> list[Event]:
        """Give the events of a kind, oldest first."""
        return sorted((entry.event for entry in self.of(kind)), key=lambda event: event.time)

    def newest_time(self, kind: Kind, until: int, source: str | None = None) -> int | None:
        """Give the time of the newest event of a kind up to a time, from any source or from the one named."""
        entries = self._by_kind[kind]
        for fact in sorted(entries, reverse=True):
            entry = entries[fact]
            if entry.event.time <= until and source in (None, entry.source):
                return entry.event.time
        return None

    def by_fact(self, *kinds: Kind) -> dict[Fact, LogEntry]:
        """Give the entries of some kinds, under what the forecaster knows their events by."""
        entries: dict[Fact, LogEntry] = {}
        for kind in kinds:
            entries.update(self._by_kind[kind])
        return entries

    def apply(self, entry: LogEntry) -> None:
        """Take the next entry of the log, which adds an event or withdraws one."""
        event = entry.event
        self._changes[event.kind] += 1
        if event.withdrawn:
            self._remove(event)
            return
        if event.kind in _SETTING_OF_KIND:
            slot = _Slot(event.time, _SETTING_OF_KIND[event.kind])
            self._remove(self._settings.get(slot, event))
            self._settings[slot] = event
        self._by_kind[event.kind].setdefault(fact_of(event), entry)

    def forget(self, before: float) -> None:
        """Free the memory of the events that were over by a time."""
        for kind, entries in self._by_kind.items():
            self._by_kind[kind] = {fact: entry for fact, entry in entries.items() if end_of(entry.event) >= before}
            self._changes[kind] += 1
        self._settings = {slot: event for slot, event in self._settings.items() if slot.time >= before}

    def clear(self) -> None:
        """Forget every event."""
        self.forget(before=math.inf)

    def _remove(self, event: Event) -> None:
        self._by_kind[event.kind].pop(fact_of(event), None)


def make_withdrawal(source: str, event: Event) -> LogEntry:
    """Make the entry by which a source takes an event back."""
    return LogEntry(source, replace(event, withdrawn=True, known_at=None))
