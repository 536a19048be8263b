"""The readings that forecasts are judged against. None is ever interpolated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE, Kind
from glucast.readings import Readings
from glucast.state.history import CLOCK_SLACK_S, SAME_READING_S, reading_fault
from glucast.trace import Trace


def real_readings(trace: Trace) -> Readings:
    """All but error codes, repeats, withdrawn readings and those dated ahead of the clock."""
    standing: dict[tuple[int, float], None] = {}
    for event in trace.events:
        if event.kind is not Kind.GLUCOSE:
            continue
        if event.withdrawn:
            standing.pop((event.time, event.value), None)
        elif not reading_fault(event.value) and event.time <= event.arrival + CLOCK_SLACK_S:
            standing[event.time, event.value] = None
    times: list[int] = []
    values = []
    for time, value in sorted(standing, key=lambda reading: reading[0]):
        if not times or time - times[-1] > SAME_READING_S:
            times.append(time)
            values.append(value)
    return Readings(np.array(times, dtype=np.int64), np.array(values, dtype=float))


def targets(trace: Trace, origin_times: Array, horizons_min: Sequence[int], before: int | None = None) -> Array:
    """Glucose after each origin (rows) at each horizon (columns).

    NaN where no real reading lies within 2.5 minutes. Readings from `before` on are never used.
    """
    due = np.asarray(origin_times)[:, None] + np.asarray(horizons_min) * MINUTE
    return real_readings(trace).within(end=before).near(due)
