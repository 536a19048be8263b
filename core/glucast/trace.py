"""One person's events, in the order in which a rig would learn of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from glucast.events import Event


@dataclass(frozen=True)
class Trace:
    """One person's events, with where they came from.

    Attributes:
        events: The events. They are put in the order of their arrival, whatever order they are given in.
        person: A name for the person, or an empty string.
        format: The name of the reader that read them.
        simulated: Whether a simulator made them.
        notes: What the reader skipped, repaired or assumed, in words.
        test_start: The start of the test span in seconds since 1970, where the data set itself fixes one.
    """

    events: tuple[Event, ...]
    person: str = ""
    format: str = "events"
    simulated: bool = False
    notes: tuple[str, ...] = ()
    test_start: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", in_arrival_order(self.events))


def arrival_key(event: Event) -> tuple[int, bool, int]:
    """Give the key that sorts events by when they became known.

    Among those that arrive together, the readings go last, so that their forecasts see the rest, and oldest first.
    """
    if event.is_reading:
        return event.arrival, True, event.time
    return event.arrival, False, 0


def in_arrival_order(events: Iterable[Event]) -> tuple[Event, ...]:
    """Sort events by `arrival_key`. Those that tie keep their order."""
    return tuple(sorted(events, key=arrival_key))
