"""The readings that forecasts are trained on and judged against. None is ever interpolated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE, Event, Kind
from glucast.readings import Readings
from glucast.state.history import CLOCK_SLACK_S, SAME_READING_S, reading_fault
from glucast.trace import Trace


def real_readings(trace: Trace) -> Readings:
    """Give a trace's readings in time order, less error codes, repeats, withdrawn ones and future-dated ones."""
    valid: dict[tuple[int, float], Event] = {}  # by time and value, which is how a withdrawal names a reading
    for event in trace.events:
        if event.kind is not Kind.GLUCOSE:
            continue
        if event.withdrawn:
            valid.pop((event.time, event.value), None)
        elif not reading_fault(event.value) and event.time <= event.arrival + CLOCK_SLACK_S:
            valid[event.time, event.value] = event

    times: list[int] = []
    values = []
    for event in sorted(valid.values(), key=lambda event: event.time):
        if not times or event.time - times[-1] > SAME_READING_S:
            times.append(event.time)
            values.append(event.value)
    return Readings(np.array(times, dtype=np.int64), np.array(values, dtype=float))


def targets(trace: Trace, origin_times: Array, horizons_min: Sequence[int], before: int | None = None) -> Array:
    """Give the real glucose at each horizon after each origin.

    Args:
        trace: One person's events.
        origin_times: Seconds since 1970, of shape (rows,).
        horizons_min: The minutes ahead.
        before: Readings from this time on are never used, so that a later span cannot leak into an earlier one.

    Returns:
        Glucose in mg/dL, of shape (rows, horizons). It is NaN where no reading is near, as `Readings.near` judges.
    """
    target_times = np.asarray(origin_times)[:, None] + np.asarray(horizons_min) * MINUTE
    return real_readings(trace).within(end=before).near(target_times)
