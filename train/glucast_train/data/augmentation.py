"""Data augmentation: real traces as a new user's rig might see them, with no history, less data or a slower sensor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from glucast.events import DAY, HOUR, MINUTE, Event, Kind


class _Omission(NamedTuple):
    probability: float
    kinds: frozenset[Kind]  # of the events that an episode goes without


_BASAL = frozenset({Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME})
_INSULIN = _BASAL | {Kind.BOLUS, Kind.LONG_ACTING}
_CARBS = frozenset({Kind.CARBS})
_OMISSIONS = (
    _Omission(0.45, frozenset()),
    _Omission(0.3, _INSULIN | _CARBS),
    _Omission(0.1, _BASAL),
    _Omission(0.1, _CARBS),
    _Omission(0.05, _INSULIN),
)
_SLOW_SENSOR_PROBABILITY = 0.2
_SLOW_SENSOR_S = 14 * MINUTE  # just under 15 minutes, so that a reading that comes a little early is kept
_SHORTEST_EPISODE_S = 4 * HOUR
_LONGEST_EPISODE_S = 6 * DAY


def degraded_episodes(events: Sequence[Event], start: int, end: int, rng: np.random.Generator) -> Iterator[list[Event]]:
    """Cut a span into episodes of log-uniform length, and leave some kinds of event out of each.

    Args:
        events: A trace's events, in order of arrival.
        start: The span's start, in seconds since 1970.
        end: Its end, which is not part of it.
        rng: Draws each episode's length and what it lacks.

    Yields:
        The events of each episode, which are to be run with no history before them.
    """
    arrivals = np.array([event.arrival for event in events])
    probabilities = [omission.probability for omission in _OMISSIONS]
    while start < end:
        length_s = round(np.exp(rng.uniform(np.log(_SHORTEST_EPISODE_S), np.log(_LONGEST_EPISODE_S))))
        first, last = arrivals.searchsorted([start, min(start + length_s, end)])
        omitted = _OMISSIONS[rng.choice(len(_OMISSIONS), p=probabilities)].kinds
        episode = [event for event in events[first:last] if event.kind not in omitted]
        if rng.random() < _SLOW_SENSOR_PROBABILITY:
            episode = every_15_minutes(episode)
        yield episode
        start += length_s


def every_15_minutes(events: Sequence[Event]) -> list[Event]:
    """Keep only the readings that a 15-minute sensor would have given, and all other events."""
    kept = []
    next_due = -np.inf
    for event in events:
        if event.is_reading:
            if event.time < next_due:
                continue
            next_due = event.time + _SLOW_SENSOR_S
        kept.append(event)
    return kept
