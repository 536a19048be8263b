"""The basal rate that was delivered over a span of any length.

The core works it out, but only for the hours in which insulin acts. These functions join such windows.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.state.history import History
from glucast.therapy.curves import LONGEST_ACTION_MIN
from glucast.therapy.delivery import basal_by_age

BASAL_KINDS = (Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME)
_WINDOW_S = LONGEST_ACTION_MIN * MINUTE


def recent_rates(history: History, now: int, minutes: int) -> Array:
    """Give the delivered rate in each of the minutes before `now`, as far as a history knows it.

    Returns:
        U/h of shape (minutes,), oldest first. NaN is unknown.
    """
    windows = []
    for window_end in range(now, now - minutes * MINUTE, -_WINDOW_S):
        delivered, _scheduled = basal_by_age(history.series, window_end)
        windows.append(delivered)
    newest_first = np.concatenate(windows)[:minutes]
    return newest_first[::-1]


def delivered_rates(events: Iterable[Event], start: int, minutes: int) -> Array:
    """Give the delivered rate in each minute from `start` on, in hindsight: when an event was known does not matter.

    Returns:
        U/h of shape (minutes,), oldest first. NaN is unknown.
    """
    basal_events = (event for event in events if event.kind in BASAL_KINDS)
    pending = deque(sorted(basal_events, key=lambda event: event.time))
    history = History()
    hours = [np.empty(0)]
    # A history forgets its oldest events, so it is fed and read an hour at a time.
    for hour_start in range(start, start + minutes * MINUTE, HOUR):
        hour_end = hour_start + HOUR
        while pending and pending[0].time <= hour_end:
            history.add(pending.popleft())
        hours.append(recent_rates(history, hour_end, HOUR // MINUTE))
    return np.concatenate(hours)[:minutes]
