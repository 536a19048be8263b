"""The part of a simulated person's life that is worth a few minutes of watching."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.events import DAY, HOUR, LOW_MG_DL, Event, Kind
from glucast.lows import low_starts
from glucast.readings import Readings
from glucast_edge.status.recent import SPAN_S
from glucast_hil.simulator.person import START, simulate

HISTORY_S = 7 * DAY
LEAD_IN_S = HOUR  # from the start to the low
_SEARCHED_S = 14 * DAY
_SIMULATED_DAYS = 35  # so that at least two weeks follow the start
_SMALLEST_MEAL_G = 30  # less may be the treatment of a low
_NEAR_READINGS = 3  # just before a gentle low, so many are near it
_NEAR_MG_DL = 85


class Story(NamedTuple):
    """A person's `events`, of which those up to the time `start`, in seconds since 1970, are history."""

    events: list[Event]
    start: int


def choose_story(seed: int) -> Story:
    """Start an hour before the low that comes soonest after a meal. A person with no such low starts at midnight."""
    events = simulate(_SIMULATED_DAYS, seed).events
    readings = [event for event in events if event.is_reading]
    times = np.array([reading.time for reading in readings])
    mg_dl = np.array([reading.value for reading in readings])
    meals = [event.time for event in events if event.kind is Kind.CARBS and event.value >= _SMALLEST_MEAL_G]

    def is_clear(low: int) -> bool:
        """Tell whether a low is the only one on the chart, and comes gently enough for a warning to be seen."""
        on_chart = mg_dl[(low - LEAD_IN_S - SPAN_S <= times) & (times < low)]
        return len(on_chart) > 0 and on_chart.min() >= LOW_MG_DL and on_chart[-_NEAR_READINGS:].max() < _NEAR_MG_DL

    def since_meal_s(start: int) -> int:
        return start - max((meal for meal in meals if meal <= start), default=START)

    earliest = START + HISTORY_S
    starts = [int(low) - LEAD_IN_S for low in low_starts(Readings(times, mg_dl)) if is_clear(low)]
    start = min((time for time in starts if 0 <= time - earliest < _SEARCHED_S), key=since_meal_s, default=earliest)
    return Story([event for event in events if event.time >= start - HISTORY_S], start)
