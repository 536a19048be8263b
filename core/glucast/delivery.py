"""Insulin and carbs minute by minute, back from an instant. Position 0 is the newest minute."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.curves import LONGEST_ACTION_MIN
from glucast.events import HOUR, MINUTE, Kind
from glucast.history import History
from glucast.series import Series

AGES_MIN = np.arange(LONGEST_ACTION_MIN, dtype=float)
SAME_DOSE_S = 30  # an equal dose this close is one dose under two ids; micro-boluses come minutes apart
_LONGEST_SPREAD_S = 24 * HOUR
# Oldest first, because a sorted search is faster so.
_MIDPOINTS_S = -(AGES_MIN[::-1] + 0.5) * MINUTE


def doses_by_age(doses: Series, now: int) -> Array:
    """Amounts by age, rounded to whole minutes as in oref0. Of a spread dose, only the part given so far counts."""
    amounts = np.zeros(LONGEST_ACTION_MIN)
    for position in doses.between(now - LONGEST_ACTION_MIN * MINUTE - _LONGEST_SPREAD_S, now):
        age_min, duration_min = (now - doses.times[position]) / MINUTE, doses.durations_s[position] / MINUTE
        if age_min - duration_min >= LONGEST_ACTION_MIN - 0.5 or is_repeat(doses, position):
            continue
        if duration_min:
            given = np.clip((age_min + 0.5 - np.arange(LONGEST_ACTION_MIN + 1)) / duration_min, 0, 1)
            given[0] = min(age_min / duration_min, 1)
            amounts += doses.values[position] * (given[:-1] - given[1:])
        else:
            amounts[int(age_min + 0.5)] += doses.values[position]
    return amounts


def is_repeat(doses: Series, position: int) -> bool:
    earlier = position - 1
    while earlier >= 0 and doses.times[position] - doses.times[earlier] <= SAME_DOSE_S:
        if (doses.values[earlier], doses.durations_s[earlier]) == (doses.values[position], doses.durations_s[position]):
            return True
        earlier -= 1
    return False


def basal_by_age(history: History, now: int) -> tuple[Array, Array]:
    """The delivered and the scheduled rate in U/h, in the middle of each minute. NaN is unknown."""
    times = _MIDPOINTS_S + now
    schedule, temps, suspends = (history.series[kind] for kind in (Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND))
    delivered = scheduled = _standing(schedule, times)
    if len(temps):
        starts = np.frombuffer(temps.times)
        newest = starts.searchsorted(times, "right") - 1
        running = (newest >= 0) & (times < (starts + np.frombuffer(temps.durations_s))[newest])
        delivered = np.where(running, np.frombuffer(temps.values)[newest], delivered)
    if len(suspends):
        delivered = np.where(_standing(suspends, times) == 1, 0.0, delivered)
    return delivered[::-1], scheduled[::-1]


def _standing(settings: Series, times: Array) -> Array:
    if not len(settings):
        return np.full(len(times), np.nan)
    newest = np.frombuffer(settings.times).searchsorted(times, "right") - 1
    values = np.frombuffer(settings.values)[newest]
    if newest[0] < 0:
        values[newest < 0] = np.nan
    return values
