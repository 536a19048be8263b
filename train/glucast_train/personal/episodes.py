"""Real traces retold as a newcomer's rig might see them: from a cold start, with less data or a slower sensor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from glucast.events import DAY, HOUR, MINUTE, Event, Kind

_PUMP = frozenset({Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME})
# What an episode lacks, and how often.
_LACKS = {
    frozenset(): 0.45,
    _PUMP | {Kind.BOLUS, Kind.CARBS, Kind.LONG_ACTING}: 0.3,
    _PUMP: 0.1,
    frozenset({Kind.CARBS}): 0.1,
    _PUMP | {Kind.BOLUS, Kind.LONG_ACTING}: 0.05,
}
_SLOW_SENSOR_SHARE = 0.2
_SLOW_SENSOR_S = 14 * MINUTE
_SHORTEST_S, _LONGEST_S = 4 * HOUR, 6 * DAY


def episodes(events: Sequence[Event], start: int, end: int, random: np.random.Generator) -> Iterator[list[Event]]:
    """Cut the span into episodes, each of which starts with no history."""
    arrivals = np.array([event.arrival for event in events])
    while start < end:
        length_s = round(np.exp(random.uniform(np.log(_SHORTEST_S), np.log(_LONGEST_S))))
        first, last = arrivals.searchsorted([start, min(start + length_s, end)])
        lacks = list(_LACKS)[random.choice(len(_LACKS), p=list(_LACKS.values()))]
        episode = [event for event in events[first:last] if event.kind not in lacks]
        yield every_15_minutes(episode) if random.random() < _SLOW_SENSOR_SHARE else episode
        start += length_s


def every_15_minutes(events: Sequence[Event]) -> list[Event]:
    kept, due = [], -np.inf
    for event in events:
        if event.is_reading:
            if event.time < due:
                continue
            due = event.time + _SLOW_SENSOR_S
        kept.append(event)
    return kept
