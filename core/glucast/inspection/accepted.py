"""The events of a trace that the forecaster would accept, and the counts of those that it would not."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from glucast.events import Event, Kind, local_datetime
from glucast.forecast import Status
from glucast.readings import Readings
from glucast.state.absurd import is_absurd
from glucast.state.history import CLOCK_SLACK_S, SAME_READING_S, reading_fault
from glucast.therapy.delivery import SAME_DOSE_S
from glucast.therapy.reconciling.records import DOSE_KINDS, PUMP_STATES, Fact, fact_of

_RECENT_DOSES = 5  # how many doses of its kind a dose is compared with, for being a repeat


class AcceptedEvents:
    """A trace without what was withdrawn, repeated, absurd or not glucose.

    Attributes:
        events: The accepted events, in time order.
        by_kind: The same, for each kind.
        pump_states: The suspends and resumes among them.
        readings: The times and values of their glucose readings.
        refused_readings: The number of readings that were left out, by the status that a forecast gives them.
        repeated_doses: The number of doses and meals that were left out as repeats.
        absurd_doses: The doses and meals that were left out because they cannot be true.
    """

    def __init__(self, events: Iterable[Event]) -> None:
        self.events: list[Event] = []
        self.by_kind: defaultdict[Kind, list[Event]] = defaultdict(list)
        self.refused_readings: Counter[Status] = Counter()
        self.repeated_doses = 0
        self.absurd_doses: list[Event] = []
        for event in sorted(self._apply_withdrawals(events), key=lambda event: event.time):
            self._accept_or_count(event)

        self.pump_states = [event for event in self.events if event.kind in PUMP_STATES]
        glucose = self.by_kind[Kind.GLUCOSE]
        self.readings = Readings(
            times=np.array([event.time for event in glucose], float),
            values=np.array([event.value for event in glucose], float),
        )

    def _apply_withdrawals(self, events: Iterable[Event]) -> list[Event]:
        """Give the events that were not withdrawn, and only the last of those that are exactly the same."""
        current: dict[Fact, Event] = {}
        for event in events:
            fact = fact_of(event)
            earlier = current.pop(fact, None)  # moved to the end, so that the last of two settings still stands
            if event.withdrawn:
                continue
            current[fact] = event
            if earlier and event.kind in DOSE_KINDS:
                self.repeated_doses += 1
        return list(current.values())

    def _accept_or_count(self, event: Event) -> None:
        earlier = self.by_kind[event.kind]
        if event.kind is Kind.GLUCOSE:
            status = _refusal_of(event, earlier)
            if status:
                self.refused_readings[status] += 1
                return
        elif is_absurd(event.kind, event.value, event.duration_min):
            self.absurd_doses.append(event)
            return
        elif event.kind in DOSE_KINDS and any(_is_same_dose(event, other) for other in earlier[-_RECENT_DOSES:]):
            self.repeated_doses += 1
            return
        earlier.append(event)
        self.events.append(event)


def iso_time(event: Event) -> str:
    """Give an event's local time in ISO 8601, with its offset."""
    return local_datetime(event.time, event.utc_offset_min).isoformat()


def _refusal_of(reading: Event, earlier_readings: list[Event]) -> Status | None:
    fault = reading_fault(reading.value)
    if fault:
        return fault
    if reading.time > reading.arrival + CLOCK_SLACK_S:
        return Status.FUTURE_READING
    if earlier_readings and reading.time - earlier_readings[-1].time <= SAME_READING_S:
        return Status.DUPLICATE_READING
    return None


def _is_same_dose(dose: Event, earlier: Event) -> bool:
    is_same_size = dose.value == earlier.value and dose.duration_min == earlier.duration_min
    return is_same_size and dose.time - earlier.time <= SAME_DOSE_S
