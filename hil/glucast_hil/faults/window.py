"""The two hours of a trace that one fault of the data rewrites."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from random import Random
from typing import NamedTuple

from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.forecast import Status

WINDOW_S = 2 * HOUR


class _Transmission(NamedTuple):
    sent_at: int
    event: Event


class FaultWindow:
    """Two versions of the same events: as they are sent, and as a faultless source would have sent them.

    Both begin as the trace's own events. Minutes count from the first of them, and times are in seconds since 1970.

    Args:
        events: The trace's events in the window, of which the first is a reading.
        trace_end: The latest time in the whole trace.
        rng: The random numbers for the fault's details.

    Attributes:
        start: The time of the first event.
        readings: The trace's own readings, whatever the fault does to them.
        clean_events: The faultless version, in the order of arrival.
        allowed_statuses: For each sent reading that is to be checked, the statuses that it may get.
    """

    def __init__(self, events: Sequence[Event], trace_end: int, rng: Random) -> None:
        self.start = events[0].time
        self.trace_end = trace_end
        self.rng = rng
        self.readings = [event for event in events if event.is_reading]
        self.clean_events = list(events)
        self.allowed_statuses: dict[Event, frozenset[Status]] = {}
        self._transmissions = [_Transmission(event.arrival, event) for event in events]
        self._utc_offset_min = events[0].utc_offset_min

    @property
    def sent_events(self) -> list[Event]:
        """The faulty version, in the order in which it is sent."""
        return [sent.event for sent in sorted(self._transmissions, key=lambda sent: sent.sent_at)]

    def time_at(self, minute: float) -> int:
        """Return the time of a minute of the window."""
        return self.start + round(minute * MINUTE)

    def readings_between(self, from_min: float, until_min: float) -> list[Event]:
        """Return the trace's own readings from one minute until just before another."""
        return [event for event in self.readings if self.time_at(from_min) <= event.time < self.time_at(until_min)]

    def make_event(self, kind: Kind, value: float = 0, *, at_min: float, duration_min: float = 0) -> Event:
        """Return a new event in the window's time zone. It is in neither version yet."""
        return Event(self.time_at(at_min), kind, value, duration_min, self._utc_offset_min)

    def expect(self, readings: Iterable[Event], statuses: Iterable[Status]) -> None:
        """Require that each of these sent readings gets one of these statuses."""
        self.allowed_statuses.update(dict.fromkeys(readings, frozenset(statuses)))

    # Changes to what is sent

    def send(self, event: Event, at: int | None = None) -> None:
        """Send an event unchanged, at a time or by default at its arrival."""
        self._transmissions.append(_Transmission(event.arrival if at is None else at, event))

    def send_known_at(self, event: Event, at: int) -> Event:
        """Send an event at a time, marked as learned then. Return it as it is sent."""
        marked = replace(event, known_at=at)
        self.send(marked)
        return marked

    def send_withdrawal(self, event: Event, at: int) -> None:
        """Take back, at a time, an event that was sent."""
        self.send_known_at(replace(event, withdrawn=True), at)

    def send_instead(self, original: Event, substitute: Event) -> None:
        """Send another event at the moment when this one would have been sent."""
        for index, sent in enumerate(self._transmissions):
            if sent.event == original:
                self._transmissions[index] = sent._replace(event=substitute)

    def withhold(self, events: Iterable[Event]) -> None:
        """Do not send these events, although they happened."""
        withheld = set(events)
        self._transmissions = [sent for sent in self._transmissions if sent.event not in withheld]

    # Changes to what happened

    def add_to_clean(self, event: Event) -> None:
        """Add an event to the faultless version only."""
        self.clean_events = sorted([*self.clean_events, event], key=lambda clean: clean.arrival)

    def add_to_both(self, event: Event) -> None:
        """Add an event that happened, and is sent as it should be."""
        self.add_to_clean(event)
        self.send(event)

    def remove_from_both(self, kinds: Sequence[Kind], until_min: float) -> None:
        """Remove the trace's own events of these kinds, up to and including a minute."""
        until = self.time_at(until_min)
        removed = [event for event in self.clean_events if event.kind in kinds and event.time <= until]
        self.withhold(removed)
        self.clean_events = [event for event in self.clean_events if event not in removed]
