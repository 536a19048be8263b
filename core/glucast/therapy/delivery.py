"""Insulin and carbs minute by minute, back from an instant. Position 0 is the newest minute."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Kind
from glucast.series import Series
from glucast.therapy.curves import LONGEST_ACTION_MIN

AGES_MIN = np.arange(LONGEST_ACTION_MIN, dtype=float)
SAME_DOSE_S = 30  # an equal dose this close is one dose under two ids; micro-boluses come minutes apart
_LONGEST_SPREAD_S = 24 * HOUR
_EDGES_MIN = np.arange(LONGEST_ACTION_MIN + 1, dtype=float)
_MIDPOINTS_S = -(AGES_MIN[::-1] + 0.5) * MINUTE  # oldest first


def doses_by_age(doses: Series, now: int) -> Array:
    """Amounts by age, rounded to whole minutes as in oref0. Of a spread dose, only the part given so far counts."""
    amounts = np.zeros(LONGEST_ACTION_MIN)
    acting = doses.between(now - (LONGEST_ACTION_MIN - 0.5) * MINUTE + 1, now)
    earlier = doses.between(now - LONGEST_ACTION_MIN * MINUTE - _LONGEST_SPREAD_S, now).start
    times, durations_s = doses.times, doses.durations_s
    for position in range(earlier if any(durations_s[earlier : acting.start]) else acting.start, acting.stop):
        time, duration_min = times[position], durations_s[position] / MINUTE
        age_min = (now - time) / MINUTE
        if age_min - duration_min >= LONGEST_ACTION_MIN - 0.5:
            continue
        if time - times[position - 1] <= SAME_DOSE_S and is_repeat(doses, position):
            continue
        if duration_min:
            given = np.minimum(np.maximum((age_min + 0.5 - _EDGES_MIN) / duration_min, 0), 1)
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


def basal_by_age(series: Mapping[Kind, Series], now: int) -> tuple[Array, Array]:
    """The delivered and the scheduled rate in U/h, in the middle of each minute. NaN is unknown."""
    temps, suspends = series[Kind.TEMP_BASAL], series[Kind.SUSPEND]
    start = now - LONGEST_ACTION_MIN * MINUTE
    delivered = scheduled = _standing(series[Kind.BASAL], now)
    if len(temps) and temps.times[-1] + temps.durations_s[-1] > start:
        ends = np.frombuffer(temps.times) + np.frombuffer(temps.durations_s)
        delivered = np.where(_MIDPOINTS_S + now < _standing(temps, now, ends), _standing(temps, now), delivered)
    if len(suspends) and (suspends.values[-1] or suspends.times[-1] > start):
        delivered = np.where(_standing(suspends, now) == 1, 0.0, delivered)
    return delivered[::-1], scheduled[::-1]


def _standing(settings: Series, now: int, column: Array | None = None) -> Array:
    """The value, or another column, of the setting in force in each minute, oldest first."""
    window = settings.between(now - LONGEST_ACTION_MIN * MINUTE, now)
    column = np.frombuffer(settings.values) if column is None else column
    values = column[window.start - 1 : window.stop] if window.start else np.append(np.nan, column[: window.stop])
    edges = np.empty(len(values) + 1, int)
    edges[0], edges[-1] = 0, LONGEST_ACTION_MIN
    edges[1:-1] = _MIDPOINTS_S.searchsorted(np.frombuffer(settings.times)[window.start : window.stop] - now)
    return values.repeat(edges[1:] - edges[:-1])
