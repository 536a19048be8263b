"""The readings that forecasts are judged against. None is ever interpolated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE, Kind
from glucast.history import CLOCK_SLACK_S, SAME_READING_S, reading_fault
from glucast.trace import Trace

TOLERANCE_S = 2.5 * MINUTE


class Readings(NamedTuple):
    """Real readings in time order: seconds since 1970, and mg/dL."""

    times: Array
    values: Array

    def within(self, start: float | None = None, end: float | None = None) -> Readings:
        """From `start` up to, but without, `end`."""
        first = 0 if start is None else self.times.searchsorted(start)
        last = len(self.times) if end is None else self.times.searchsorted(end)
        return Readings(self.times[first:last], self.values[first:last])

    def near(self, times: Array) -> Array:
        """The nearest reading to each time, the earlier of two; NaN where none lies within 2.5 minutes."""
        if not len(self.times):
            return np.full(np.shape(times), np.nan)
        nearest = ((self.times[:-1] + self.times[1:]) / 2).searchsorted(times)
        return np.where(np.abs(self.times[nearest] - times) <= TOLERANCE_S, self.values[nearest], np.nan)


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
