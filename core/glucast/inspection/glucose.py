"""The coverage, gaps, mean and time in range of a trace's readings.

Every figure is weighted by time. A reading stands for the time until the next, or for one usual step where a longer
pause follows, so that a burst of scans counts for no more than the minutes that it covers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Kind
from glucast.inspection.accepted import AcceptedEvents, iso_time
from glucast.readings import GAP_S

# The consensus ranges of Battelino et al. (2019), on whole mg/dL: each name and its lowest value.
_RANGES_MG_DL = {"very_low": 0, "low": 54, "in_range": 70, "high": 181, "very_high": 251}
_DEFAULT_STEP_S = 5.0 * MINUTE  # for a trace with fewer than two readings
_LONGEST_STEPS = 1.5  # the most usual steps that one reading can stand for
_GAPS_LISTED = 5


def usual_step_s(times: Array) -> float:
    """Give the sensor's interval: the median of the steps between readings, leaving out gaps.

    It is the median by time and not by count, since scans between a 15-minute sensor's readings are many, but short.
    """
    steps_s = np.sort(np.diff(times))
    if not len(steps_s):
        return _DEFAULT_STEP_S
    steps_s = steps_s[steps_s <= max(GAP_S, np.median(steps_s))]
    return float(steps_s[steps_s.cumsum().searchsorted(steps_s.sum() / 2)])


def reading_weights_s(times: Array, step_s: float) -> Array:
    """Give the seconds that each reading stands for, of shape (readings,)."""
    until_next_s = np.diff(times, append=np.inf)
    return np.where(until_next_s <= _LONGEST_STEPS * step_s, until_next_s, step_s)


def time_in_ranges(values: Array, weights_s: Array) -> dict[str, float]:
    """Give the percent of the time in each consensus range, from values in mg/dL and their `reading_weights_s`."""
    range_indices = np.searchsorted(list(_RANGES_MG_DL.values()), np.round(values), "right") - 1
    seconds = np.bincount(range_indices, weights=weights_s, minlength=len(_RANGES_MG_DL))
    percents = np.round(100 * seconds / seconds.sum(), 1)
    return dict(zip(_RANGES_MG_DL, percents.tolist()))


def summarise_glucose(accepted: AcceptedEvents, step_s: float, weights_s: Array) -> dict[str, Any]:
    """Give the `glucose` part of a report, for a trace that has at least one reading."""
    events = accepted.by_kind[Kind.GLUCOSE]
    times = accepted.readings.times
    values = accepted.readings.values
    mean = np.average(values, weights=weights_s)
    standard_deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights_s))
    span_s = times[-1] - times[0] + step_s

    steps_s = np.diff(times)
    gap_indices = np.flatnonzero(steps_s > GAP_S)
    longest_first = gap_indices[np.argsort(-steps_s[gap_indices], kind="stable")]
    longest_gaps = [
        {"start": iso_time(events[index]), "minutes": round(steps_s[index] / MINUTE)}
        for index in longest_first[:_GAPS_LISTED]
    ]
    return {
        "readings": len(times),
        "first": iso_time(events[0]),
        "last": iso_time(events[-1]),
        "interval_min": round(step_s / MINUTE, 1),
        "coverage_percent": round(100 * weights_s.sum() / span_s, 1),
        "mean": round(mean, 1),
        "cv_percent": round(100 * standard_deviation / mean, 1),
        "time_in_range_percent": time_in_ranges(values, weights_s),
        "gaps": len(gap_indices),
        "gap_hours": round(steps_s[gap_indices].sum() / HOUR, 1),
        "longest_gaps": longest_gaps,
    }
