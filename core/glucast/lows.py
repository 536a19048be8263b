"""The one definition of a low, of a warning that caught it, and of a false warning.

    A low    starts with three consecutive readings under 70 mg/dL, and ends after three at or above it.
    Caught   is a low with a warning at least 10 minutes before its start, and not too long before.
    False    is a warning with no reading under 70 in the next 60 minutes.

The evaluation and the rig's table of thresholds both judge by these. Each has its own way to count warnings. All times
are in seconds since 1970, and in order.
"""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, LOW_MG_DL, MINUTE
from glucast.readings import CONSECUTIVE_S, Readings

JITTER_S = 30  # widens each window, so that a reading's seconds do not decide whether it lies inside
FOLLOW_UP_S = 60 * MINUTE

_RUN_READINGS = 3  # in a row, to start or end a low
_SHORTEST_LEAD_S = 10 * MINUTE - JITTER_S


def low_starts(readings: Readings) -> Array:
    """Find the time of each low's first reading, in seconds since 1970, of shape (lows,)."""
    times = readings.times.tolist()
    starts = []
    in_low = False
    run = 0  # consecutive readings on the other side of 70 from `in_low`
    for position, is_under in enumerate((readings.values < LOW_MG_DL).tolist()):
        if position and times[position] - times[position - 1] > CONSECUTIVE_S:
            run = 0
        run = run + 1 if is_under != in_low else 0
        if run == _RUN_READINGS:
            in_low = is_under
            run = 0
            if in_low:
                starts.append(times[position - _RUN_READINGS + 1])
    return np.array(starts, dtype=np.int64)


def caught_leads_min(starts: Array, warning_times: Array, longest_lead_min: int) -> Array:
    """For each low that was caught, give the minutes from the first warning that caught it to its start.

    Args:
        starts: The starts of the lows, of shape (lows,).
        warning_times: The times of the warnings, of shape (warnings,).
        longest_lead_min: An earlier warning than this does not catch a low.
    """
    leads_s = starts - _first_at_or_after(warning_times, starts - longest_lead_min * MINUTE - JITTER_S)
    return leads_s[leads_s >= _SHORTEST_LEAD_S] / MINUTE


def are_false(readings: Readings, warning_times: Array) -> Array:
    """Tell for each warning whether its hour had no reading under 70 mg/dL. The result has shape (warnings,)."""
    low_times = readings.times[readings.values < LOW_MG_DL]
    return _first_at_or_after(low_times, warning_times) - warning_times > FOLLOW_UP_S + JITTER_S


def days_with_readings(times: Array) -> float:
    """Add up the time between consecutive readings, in days, so that gaps do not dilute a rate."""
    intervals_s = np.diff(times)
    return float(intervals_s[intervals_s <= CONSECUTIVE_S].sum() / DAY)


def _first_at_or_after(times: Array, earliest: Array) -> Array:
    """For each of `earliest`, give the first of `times` that is not before it, or infinity."""
    return np.append(times, np.inf)[times.searchsorted(earliest)]
