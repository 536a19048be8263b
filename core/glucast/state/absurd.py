"""Doses and rates that are too large to be true. They stay on record, but no forecast counts them."""

from __future__ import annotations

from copy import copy

import numpy as np

from glucast.events import DAY, MINUTE, Event, Kind
from glucast.series import Series
from glucast.state.history import History
from glucast.therapy.curves import LONGEST_ACTION_MIN

# A dose that is spread over a duration is judged by its whole amount.
_LARGEST_PLAUSIBLE = {
    Kind.BOLUS: 100,  # U
    Kind.CARBS: 600,  # g
    Kind.BASAL: 35,  # U/h, the most that a pump gives
    Kind.TEMP_BASAL: 35,
}


def is_absurd(kind: Kind, value: float, duration: float) -> bool:
    """Tell whether an event is too large to be true.

    Args:
        kind: The event's kind.
        value: Its value, in U, g or U/h.
        duration: Its duration, in any unit. A temp basal of no duration only cancels, so its rate does not matter.
    """
    return value > _LARGEST_PLAUSIBLE.get(kind, np.inf) and (duration > 0 or kind is not Kind.TEMP_BASAL)


def set_aside(history: History, now: int) -> tuple[History, list[Event]]:
    """Separate the absurd events from a history, which is left as it is.

    Args:
        history: All events.
        now: The time of a reading, in seconds since 1970.

    Returns:
        The history without its absurd events, which is only to be read; and those of them that would act at `now`.
    """
    plausible_series = {}
    still_acting = []
    for kind, limit in _LARGEST_PLAUSIBLE.items():
        series = history.series[kind]
        if not len(series) or _largest_value(series) <= limit:
            continue
        absurd = np.array([is_absurd(kind, value, span_s) for value, span_s in zip(series.values, series.durations_s)])
        plausible_series[kind] = Series(series.saved()[:, ~absurd])
        for position in np.flatnonzero(absurd).tolist():
            time = series.times[position]
            if time <= now < _end_of_delivery(kind, series, position) + LONGEST_ACTION_MIN * MINUTE:
                still_acting.append(Event(int(time), kind, series.values[position]))
    if not plausible_series:
        return history, []
    plausible = copy(history)
    plausible.series = {**history.series, **plausible_series}
    return plausible, still_acting


def _largest_value(series: Series) -> float:
    return series.values[np.frombuffer(series.values).argmax()]  # several times faster than numpy's `max`


def _end_of_delivery(kind: Kind, series: Series, position: int) -> float:
    """Give the time at which an event's delivery ends. A rate ends, at the latest, with the next one of its kind."""
    start = series.times[position]
    planned_end = start + series.durations_s[position]
    next_start = series.times[position + 1] if position + 1 < len(series) else np.inf
    if kind is Kind.BASAL:
        return next_start
    if kind is Kind.TEMP_BASAL:
        return min(planned_end, next_start)
    return min(planned_end, start + DAY)
