"""One person's events, in the order in which a rig would learn of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from glucast.events import Event


@dataclass(frozen=True)
class Trace:
    events: tuple[Event, ...]
    person: str = ""
    format: str = "events"  # the reader's name
    simulated: bool = False
    notes: tuple[str, ...] = ()  # what the reader skipped, repaired or assumed
    test_start: int | None = None  # where the data set itself fixes a test span

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", in_arrival_order(self.events))


def arrival_key(event: Event) -> tuple[int, bool, int]:
    """Readings go last among the events of an instant, so that their forecasts see the rest."""
    return event.arrival, event.is_reading, event.is_reading and event.time


def in_arrival_order(events: Iterable[Event]) -> tuple[Event, ...]:
    """Sort by `arrival_key`. Ties keep their order."""
    return tuple(sorted(events, key=arrival_key))
