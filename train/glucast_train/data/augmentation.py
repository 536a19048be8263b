"""Data augmentation: real traces as a new rig might see them, with no history, less data, gaps or a slow sensor."""

from __future__ import annotations

from bisect import bisect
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
# Far more gaps than a real trace has, so that the hour after one is common enough to be learned.
_MEAN_TIME_BETWEEN_GAPS_S = 9 * HOUR
_SHORTEST_GAP_S = 20 * MINUTE
_LONGEST_GAP_S = 8 * HOUR
_SENSOR_START_S = 2 * HOUR  # the warm-up of a new sensor
_SENSOR_START_PROBABILITY = 0.3  # of a gap


def degraded_episodes(events: Sequence[Event], start: int, end: int, rng: np.random.Generator) -> Iterator[list[Event]]:
    """Cut a span into episodes of log-uniform length, and leave some kinds of event and some readings out of each.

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
        length_s = _draw_length_s(_SHORTEST_EPISODE_S, _LONGEST_EPISODE_S, rng)
        first, last = arrivals.searchsorted([start, min(start + length_s, end)])
        omitted = _OMISSIONS[rng.choice(len(_OMISSIONS), p=probabilities)].kinds
        episode = [event for event in events[first:last] if event.kind not in omitted]
        if rng.random() < _SLOW_SENSOR_PROBABILITY:
            episode = every_15_minutes(episode)
        yield _with_gaps(episode, start, start + length_s, rng)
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


def _with_gaps(events: list[Event], start: int, end: int, rng: np.random.Generator) -> list[Event]:
    """Take the readings out of random stretches between two times. The other events go on, as a pump does."""
    borders = []  # a gap's start, its end, the next one's start, and so on
    time = start + rng.exponential(_MEAN_TIME_BETWEEN_GAPS_S)
    while time < end:
        is_sensor_start = rng.random() < _SENSOR_START_PROBABILITY
        length_s = _SENSOR_START_S if is_sensor_start else _draw_length_s(_SHORTEST_GAP_S, _LONGEST_GAP_S, rng)
        borders += [time, time + length_s]
        time += length_s + rng.exponential(_MEAN_TIME_BETWEEN_GAPS_S)
    return [event for event in events if not event.is_reading or bisect(borders, event.time) % 2 == 0]


def _draw_length_s(shortest_s: int, longest_s: int, rng: np.random.Generator) -> int:
    return round(np.exp(rng.uniform(np.log(shortest_s), np.log(longest_s))))
