"""Doses and rates that are too large to be true. They stay on record, and no forecast counts them."""

from __future__ import annotations

from copy import copy

import numpy as np

from glucast.events import DAY, MINUTE, Event, Kind
from glucast.series import Series
from glucast.state.history import History
from glucast.therapy.curves import LONGEST_ACTION_MIN

# In U, g and U/h. A spread dose is judged by its whole amount, and 35 U/h is the most that a pump gives.
_LIMITS = {Kind.BOLUS: 100, Kind.CARBS: 600, Kind.BASAL: 35, Kind.TEMP_BASAL: 35}


def is_absurd(kind: Kind, value: float, duration: float) -> bool:
    """Tell whether an event is set aside. A temp basal of no duration only cancels, so its rate does not matter."""
    return value > _LIMITS.get(kind, np.inf) and (duration > 0 or kind is not Kind.TEMP_BASAL)


def set_aside(history: History, now: int) -> tuple[History, list[Event]]:
    """Give a view of the history without its absurd events, and those of them that would still act at `now`."""
    plausible = {}
    acting = []
    for kind, limit in _LIMITS.items():
        series = history.series[kind]
        if not len(series) or np.frombuffer(series.values).max() <= limit:
            continue
        absurd = np.array([is_absurd(kind, *event) for event in zip(series.values, series.durations_s)])
        plausible[kind] = Series(series.saved()[:, ~absurd])
        acting += [
            Event(int(series.times[position]), kind, series.values[position])
            for position in np.flatnonzero(absurd).tolist()
            if series.times[position] <= now < _end(kind, series, position) + LONGEST_ACTION_MIN * MINUTE
        ]
    if not plausible:
        return history, []
    view = copy(history)
    view.series = {**history.series, **plausible}
    return view, acting


def _end(kind: Kind, series: Series, position: int) -> float:
    """Give the time at which an event's delivery ends. The next rate of its kind ends a rate."""
    following = series.times[position + 1] if position + 1 < len(series) else np.inf
    if kind is Kind.BASAL:
        return following
    time = series.times[position]
    return min(time + series.durations_s[position], following if kind is Kind.TEMP_BASAL else time + DAY)
