"""A bounded list of the events of one kind, in time order."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from glucast.arrays import Array

# Over eight hours of a source that reports every minute; no window looks further back at such a source.
CAPACITY = 512


class Series:
    """Events of one kind as three parallel columns, oldest first. An event is known by its position in them.

    The columns are `array`s, which are cheap to insert into and which `np.frombuffer` reads with no copy.

    Args:
        saved: What the method `saved` gave, or None for an empty series.

    Attributes:
        times: Seconds since 1970.
        values: Amounts, in the unit of the kind.
        durations_s: Durations in seconds.
    """

    def __init__(self, saved: Array | None = None) -> None:
        times, values, durations_s = ([], [], []) if saved is None else saved.tolist()
        self.times = array("d", times)
        self.values = array("d", values)
        self.durations_s = array("d", durations_s)

    def __len__(self) -> int:
        return len(self.times)

    def saved(self) -> Array:
        """Give a copy of the times, values and durations, of shape (3, events)."""
        return np.array([self.times, self.values, self.durations_s])

    def between(self, start: float, end: float) -> range:
        """Give the positions of the events from `start` to `end`, both included."""
        return range(bisect_left(self.times, start), bisect_right(self.times, end))

    def latest(self, time: float) -> int | None:
        """Give the position of the newest event at or before `time`, or None if there is none."""
        position = bisect_right(self.times, time) - 1
        return position if position >= 0 else None

    def find(self, time: float, value: float, duration_s: float) -> int | None:
        """Give the position of exactly this event, or None if the series lacks it."""
        for position in self.between(time, time):
            if self.values[position] == value and self.durations_s[position] == duration_s:
                return position
        return None

    def insert(self, time: float, value: float, duration_s: float, far_ahead: float) -> None:
        """Add an event, and drop the oldest if the series is full.

        Events after the time `far_ahead` may be misdated, and must not push out real history. So they have a capacity
        of their own.
        """
        position = bisect_right(self.times, time)
        self.times = _insert(self.times, position, time)
        self.values = _insert(self.values, position, value)
        self.durations_s = _insert(self.durations_s, position, duration_s)
        if len(self.times) > CAPACITY:
            first_far_ahead = bisect_right(self.times, far_ahead)
            self.delete(first_far_ahead, max(first_far_ahead, len(self.times) - CAPACITY))
            self.delete(0, max(0, first_far_ahead - CAPACITY))

    def delete(self, start: int, stop: int) -> None:
        """Remove the events from position `start` up to but not including position `stop`."""
        self.times = _delete(self.times, start, stop)
        self.values = _delete(self.values, start, stop)
        self.durations_s = _delete(self.durations_s, start, stop)


# An array cannot change its length while numpy has a view of it, and a profiler or a debugger keeps such a view alive
# by holding the frame that made it. Dask's workers run a profiler. So these two then give a changed copy.


def _insert(column: array[float], position: int, value: float) -> array[float]:
    try:
        column.insert(position, value)
    except BufferError:
        return column[:position] + array("d", [value]) + column[position:]
    return column


def _delete(column: array[float], start: int, stop: int) -> array[float]:
    try:
        del column[start:stop]
    except BufferError:
        column = column[:]
        del column[start:stop]
    return column
