"""The insulin and carbs that were delivered in each minute before an instant.

An array "by age" has one entry for each of the last 600 minutes, and position 0 is the newest minute. Its dot product
with a curve of curves.py at `AGES_MIN` is the amount on board.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Kind
from glucast.series import Series
from glucast.therapy.curves import LONGEST_ACTION_MIN

AGES_MIN = np.arange(LONGEST_ACTION_MIN, dtype=float)
SAME_DOSE_S = 30  # an equal dose this close is one dose under two ids; micro-boluses come minutes apart

_WINDOW_S = LONGEST_ACTION_MIN * MINUTE
_TOO_OLD_MIN = LONGEST_ACTION_MIN - 0.5  # from here on, an age rounds to beyond the last position
_LONGEST_SPREAD_S = 24 * HOUR  # of a dose with a duration
_MANY_DOSES = 16  # from here on, as with a loop's micro-boluses, numpy adds them up faster than a loop does
_AGE_BOUNDS_MIN = np.arange(LONGEST_ACTION_MIN + 1, dtype=float)
_MINUTE_MIDPOINTS_S = -(AGES_MIN[::-1] + 0.5) * MINUTE  # counted from now, oldest first


class BasalRates(NamedTuple):
    """Basal rates by age in U/h, each as it stood in the middle of its minute. NaN is unknown.

    Attributes:
        delivered: What the pump gave, with temp basals and suspends, of shape (ages,).
        scheduled: What its schedule alone would have given, of shape (ages,).
    """

    delivered: Array
    scheduled: Array


def doses_by_age(doses: Series, now: int) -> Array:
    """Add up boluses or meals by their age, which is rounded to whole minutes as in oref0.

    Of a dose that is spread over a duration, only the part given so far counts. A repeat does not count.

    Args:
        doses: The boluses in U, or the meals in g.
        now: The time from which ages are counted, in seconds since 1970.

    Returns:
        The amounts by age, of shape (ages,).
    """
    positions = _positions_that_may_act(doses, now)
    if len(positions) >= _MANY_DOSES and _are_instant_and_apart(doses, positions):
        part = slice(positions.start, positions.stop)
        ages_min = (now - np.frombuffer(doses.times)[part]) / MINUTE
        return np.bincount((ages_min + 0.5).astype(int), np.frombuffer(doses.values)[part], LONGEST_ACTION_MIN)

    amounts = np.zeros(LONGEST_ACTION_MIN)
    times = doses.times
    for position in positions:
        time = times[position]
        age_min = (now - time) / MINUTE
        duration_min = doses.durations_s[position] / MINUTE
        if age_min - duration_min >= _TOO_OLD_MIN:
            continue
        # The first test only saves a call, in a loop that may run over a hundred micro-boluses.
        if time - times[position - 1] <= SAME_DOSE_S and is_repeat(doses, position):
            continue
        if duration_min:
            amounts += doses.values[position] * _fractions_by_age(age_min, duration_min)
        else:
            amounts[int(age_min + 0.5)] += doses.values[position]
    return amounts


def is_repeat(doses: Series, position: int) -> bool:
    """Tell whether the dose at a position has an equal one within the 30 seconds before it."""
    earlier = position - 1
    while earlier >= 0 and doses.times[position] - doses.times[earlier] <= SAME_DOSE_S:
        is_same_amount = doses.values[earlier] == doses.values[position]
        if is_same_amount and doses.durations_s[earlier] == doses.durations_s[position]:
            return True
        earlier -= 1
    return False


def basal_by_age(series: Mapping[Kind, Series], now: int) -> BasalRates:
    """Work out the basal rate of each minute. A temp basal overrides the schedule, and a suspend overrides both.

    Args:
        series: The series of a `History`.
        now: The time from which ages are counted, in seconds since 1970.
    """
    window_start = now - _WINDOW_S
    basals = series[Kind.BASAL]
    scheduled = _SettingsInForce(basals, now).by_minute(np.frombuffer(basals.values))
    delivered = scheduled

    temps = series[Kind.TEMP_BASAL]
    if len(temps) and temps.times[-1] + temps.durations_s[-1] > window_start:
        newest_temp = _SettingsInForce(temps, now)
        ends = newest_temp.by_minute(np.frombuffer(temps.times) + np.frombuffer(temps.durations_s))
        rates = newest_temp.by_minute(np.frombuffer(temps.values))
        delivered = np.where(_MINUTE_MIDPOINTS_S + now < ends, rates, delivered)

    suspends = series[Kind.SUSPEND]
    if len(suspends) and (suspends.values[-1] or suspends.times[-1] > window_start):
        is_suspended = _SettingsInForce(suspends, now).by_minute(np.frombuffer(suspends.values)) == 1
        delivered = np.where(is_suspended, 0.0, delivered)

    return BasalRates(delivered[::-1], scheduled[::-1])


def _positions_that_may_act(doses: Series, now: int) -> range:
    """Give the doses that began within the window, and those of the day before it if any of them has a duration."""
    recent = doses.between(now - _TOO_OLD_MIN * MINUTE + 1, now)
    first_older = doses.between(now - _WINDOW_S - _LONGEST_SPREAD_S, now).start
    if np.count_nonzero(np.frombuffer(doses.durations_s)[first_older : recent.start]):
        return range(first_older, recent.stop)
    return recent


def _are_instant_and_apart(doses: Series, positions: range) -> bool:
    """Tell whether none of some doses has a duration, or is close enough to the one before it to be a repeat."""
    times = np.frombuffer(doses.times)[max(positions.start - 1, 0) : positions.stop]
    durations_s = np.frombuffer(doses.durations_s)[positions.start : positions.stop]
    return not np.count_nonzero(durations_s) and not np.count_nonzero(times[1:] - times[:-1] <= SAME_DOSE_S)


def _fractions_by_age(age_min: float, duration_min: float) -> Array:
    """Give the fraction of a spread dose that was delivered at each age, if it began `age_min` ago."""
    # Ages are rounded, so the minute of age n begins n + 0.5 minutes ago, and that of age 0 ends now.
    given_by_bound = np.minimum(np.maximum((age_min + 0.5 - _AGE_BOUNDS_MIN) / duration_min, 0), 1)
    given_by_bound[0] = min(age_min / duration_min, 1)
    return given_by_bound[:-1] - given_by_bound[1:]


class _SettingsInForce:
    """Which setting of a series was the newest in each minute of the window."""

    def __init__(self, settings: Series, now: int) -> None:
        self._changes = settings.between(now - _WINDOW_S, now)
        change_times = np.frombuffer(settings.times)[self._changes.start : self._changes.stop]
        # The changes cut the window into runs of minutes. The first run is that of the setting before the window.
        bounds = np.empty(len(change_times) + 2, int)
        bounds[0] = 0
        bounds[1:-1] = _MINUTE_MIDPOINTS_S.searchsorted(change_times - now)
        bounds[-1] = LONGEST_ACTION_MIN
        self._run_lengths = bounds[1:] - bounds[:-1]

    def by_minute(self, by_setting: Array) -> Array:
        """Turn one number for each setting into one for each minute, oldest first. Before any setting it is NaN."""
        if self._changes.start > 0:
            by_run = by_setting[self._changes.start - 1 : self._changes.stop]
        else:
            by_run = np.concatenate([[np.nan], by_setting[: self._changes.stop]])
        return by_run.repeat(self._run_lengths)
