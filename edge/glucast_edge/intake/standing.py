"""The recent events that the forecaster has been given, less those that were withdrawn."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from glucast.events import Event, Kind
from glucast.formats.store_format import Entry
from glucast.therapy.reconciling.records import PUMP_STATES, Fact, end_of, fact_of

# As in `History`, a setting takes the place of the others of its instant.
_RIVALS = {
    **{kind: (kind,) for kind in (Kind.BASAL, Kind.TEMP_BASAL, Kind.INSULIN_CURVE)},
    **dict.fromkeys(PUMP_STATES, PUMP_STATES),
}


class Standing:
    """It is the log replayed, so it is the same after a restart."""

    def __init__(self) -> None:
        self._by_kind: defaultdict[Kind, dict[Fact, Entry]] = defaultdict(dict)
        self._settings: dict[tuple[int, tuple[Kind, ...]], Fact] = {}

    def __contains__(self, event: Event) -> bool:
        return fact_of(event) in self._by_kind[event.kind]

    def of(self, *kinds: Kind) -> list[Entry]:
        return [entry for kind in kinds for entry in self._by_kind[kind].values()]

    def in_order(self, kind: Kind) -> list[Event]:
        return sorted((entry.event for entry in self.of(kind)), key=lambda event: event.time)

    def by_fact(self, *kinds: Kind) -> dict[Fact, Entry]:
        entries: dict[Fact, Entry] = {}
        for kind in kinds:
            entries.update(self._by_kind[kind])
        return entries

    def apply(self, entry: Entry) -> None:
        event = entry.event
        fact = fact_of(event)
        if event.withdrawn:
            self._by_kind[event.kind].pop(fact, None)
            return
        if event.kind in _RIVALS:
            place = (event.time, _RIVALS[event.kind])
            overruled = self._settings.get(place, fact)
            self._by_kind[overruled[1]].pop(overruled, None)
            self._settings[place] = fact
        self._by_kind[event.kind].setdefault(fact, entry)

    def forget(self, before: int) -> None:
        for kind, facts in self._by_kind.items():
            self._by_kind[kind] = {fact: entry for fact, entry in facts.items() if end_of(entry.event) >= before}
        self._settings = {place: fact for place, fact in self._settings.items() if place[0] >= before}


def withdrawal(source: str, event: Event) -> Entry:
    return Entry(source, replace(event, withdrawn=True, known_at=None))
