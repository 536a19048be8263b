"""The basal rate that was delivered over any span, worked out by the core."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE, Event, Kind
from glucast.state.history import History
from glucast.therapy.curves import LONGEST_ACTION_MIN
from glucast.therapy.delivery import basal_by_age

BASAL_KINDS = (Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME)
_WINDOW_S = LONGEST_ACTION_MIN * MINUTE


def recent_rates(history: History, now: int, minutes: int) -> Array:
    """U/h in each of the minutes before `now`, oldest first. NaN is unknown."""
    windows = [basal_by_age(history.series, end)[0] for end in range(now, now - minutes * MINUTE, -_WINDOW_S)]
    return np.concatenate(windows)[minutes - 1 :: -1]


def delivered_rates(events: Iterable[Event], start: int, minutes: int) -> Array:
    """The same from `start` on, in hindsight: when an event became known does not matter."""
    newest_first = sorted((event for event in events if event.kind in BASAL_KINDS), key=lambda event: event.time)[::-1]
    history, hours = History(), [np.empty(0)]
    for end in range(start + 60 * MINUTE, start + (minutes + 60) * MINUTE, 60 * MINUTE):  # as a history is bounded
        while newest_first and newest_first[-1].time <= end:
            history.add(newest_first.pop())
        hours.append(recent_rates(history, end, 60))
    return np.concatenate(hours)[:minutes]
