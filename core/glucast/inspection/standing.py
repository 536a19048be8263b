"""A trace as the forecaster comes to see it: less what was withdrawn, repeated, absurd or not glucose."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.forecast import Status
from glucast.state.absurd import is_absurd
from glucast.state.history import CLOCK_SLACK_S, SAME_READING_S, reading_fault
from glucast.therapy.delivery import SAME_DOSE_S

DOSES = (Kind.BOLUS, Kind.LONG_ACTING, Kind.CARBS)
_INSULIN = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND)


class Standing:
    def __init__(self, events: Iterable[Event]) -> None:
        facts: dict[tuple[object, ...], Event] = {}
        self.refused: Counter[Status] = Counter()  # readings, by the status that a forecast gives them
        self.repeated_doses = 0
        self.absurd: list[Event] = []
        for event in events:
            fact = (event.time, event.kind, event.value, event.duration_min)
            earlier = facts.pop(fact, None)  # so that of two settings at one instant, the last still stands
            if not event.withdrawn:
                facts[fact] = event
                self.repeated_doses += bool(earlier and event.kind in DOSES)
        self.by_kind: defaultdict[Kind, list[Event]] = defaultdict(list)
        self.events = [event for event in sorted(facts.values(), key=lambda event: event.time) if self._admit(event)]
        self.pump_states = [event for event in self.events if event.kind in (Kind.SUSPEND, Kind.RESUME)]
        self.times, self.values, _ = columns(self.by_kind[Kind.GLUCOSE])

    def _admit(self, event: Event) -> bool:
        earlier = self.by_kind[event.kind]
        if event.kind is Kind.GLUCOSE:
            status = reading_fault(event.value)
            if event.time > event.arrival + CLOCK_SLACK_S:
                status = status or Status.FUTURE_READING
            if earlier and event.time - earlier[-1].time <= SAME_READING_S:
                status = status or Status.DUPLICATE_READING
            if status:
                self.refused[status] += 1
                return False
        elif is_absurd(event.kind, event.value, event.duration_min):
            self.absurd.append(event)
            return False
        elif event.kind in DOSES and any(_is_same_dose(event, other) for other in earlier[-5:]):
            self.repeated_doses += 1
            return False
        earlier.append(event)
        return True

    def basal_u(self, bounds: Array) -> list[float | None]:
        """Delivered between each pair of `bounds`, where the rate is known; None where it never is."""
        schedule, temps = columns(self.by_kind[Kind.BASAL]), columns(self.by_kind[Kind.TEMP_BASAL])
        stops, suspended = columns(self.pump_states)[0], np.array([e.kind is Kind.SUSPEND for e in self.pump_states])
        # As in forecasts, a pump that has been silent for a day is no longer vouched for.
        heard = columns([event for event in self.events if event.kind in _INSULIN])[0]
        edges = np.unique(np.concatenate([bounds.ravel(), heard, heard + DAY, stops, temps[0] + temps[2]]))
        starts = edges[:-1]
        rates = _newest(schedule[0], schedule[1], starts)
        rates = np.where(starts < _newest(temps[0], temps[0] + temps[2], starts), _newest(*temps[:2], starts), rates)
        rates = np.where(_newest(stops, suspended, starts) == 1, 0.0, rates)
        known = (
            ~np.isnan(rates) & (starts < _newest(heard, heard + DAY, starts)) & bool(len(schedule[0]) + len(temps[0]))
        )
        units, seconds = (
            np.diff(np.interp(bounds, edges, np.r_[0, np.cumsum(np.where(known, per_s, 0) * np.diff(edges))]))[:, 0]
            for per_s in (rates / HOUR, 1)
        )
        return [float(total) if time > 0 else None for total, time in zip(units, seconds)]


def columns(events: list[Event]) -> tuple[Array, Array, Array]:
    """Times, values and durations in seconds."""
    table = np.array([(event.time, event.value, event.duration_min * MINUTE) for event in events]).reshape(-1, 3)
    return table[:, 0], table[:, 1], table[:, 2]


def iso(event: Event) -> str:
    return local_datetime(event.time, event.utc_offset_min).isoformat()


def _newest(times: Array, values: Array, at: Array) -> Array:
    """The value that stands at each instant; NaN before the first."""
    return np.r_[np.nan, values][times.searchsorted(at, "right")]


def _is_same_dose(one: Event, other: Event) -> bool:
    return one.time - other.time <= SAME_DOSE_S and (one.value, one.duration_min) == (other.value, other.duration_min)
