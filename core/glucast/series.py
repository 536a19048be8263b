"""A bounded run of one kind of event, in time order."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from glucast.arrays import Array

# Over eight hours of a source that reports every minute; no window looks further back at such a source.
CAPACITY = 512


class Series:
    """Three parallel columns. They are `array`s, which insert cheaply and which numpy reads with no copy."""

    def __init__(self, saved: Array | None = None) -> None:
        columns = [[], [], []] if saved is None else saved.tolist()
        self.times, self.values, self.durations_s = (array("d", column) for column in columns)

    def __len__(self) -> int:
        return len(self.times)

    def saved(self) -> Array:
        return np.array([self.times, self.values, self.durations_s])

    def between(self, start: float, end: float) -> range:
        """The positions of the events from `start` to `end`, both included."""
        return range(bisect_left(self.times, start), bisect_right(self.times, end))

    def latest(self, time: float) -> int | None:
        """The position of the newest event at or before `time`."""
        position = bisect_right(self.times, time) - 1
        return position if position >= 0 else None

    def find(self, time: float, value: float, duration_s: float) -> int | None:
        for position in self.between(time, time):
            if self.values[position] == value and self.durations_s[position] == duration_s:
                return position
        return None

    def insert(self, time: float, value: float, duration_s: float, far_ahead: float) -> None:
        """Events after `far_ahead` have a capacity of their own: they may be misdated, and must evict no history."""
        position = bisect_right(self.times, time)
        self.times.insert(position, time)
        self.values.insert(position, value)
        self.durations_s.insert(position, duration_s)
        if len(self.times) > CAPACITY:
            near = bisect_right(self.times, far_ahead)
            self.delete(near, max(near, len(self.times) - CAPACITY))
            self.delete(0, max(0, near - CAPACITY))

    def delete(self, start: int, stop: int) -> None:
        for column in (self.times, self.values, self.durations_s):
            del column[start:stop]
