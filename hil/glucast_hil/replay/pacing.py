"""When each event of a replay goes out, on the trace's clock and on the wall's."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, Event
from glucast.trace import Trace
from glucast_evaluate.protocol.targets import real_readings

_LONGEST_WAIT_S = HOUR  # between two events, on the trace's clock


def sending_times(events: Sequence[Event], trace: Trace) -> Array:
    """Return when each event is sent, in seconds since 1970 on the trace's clock, with shape `(events,)`.

    The times never go back. An event that arrives outside the span of the trace's readings goes with the one before.
    """
    reading_times = real_readings(trace).times
    first = reading_times[0]
    last = reading_times[-1]
    arrivals = np.array([event.arrival for event in events])
    is_in_span = (first <= arrivals) & (arrivals <= last)
    return np.maximum.accumulate(np.where(is_in_span, arrivals, first))


class Pacer:
    """Holds events back, so that a replay runs at a multiple of real time from the moment when this is made."""

    def __init__(self, times: Array, speed: float) -> None:
        waits_s = np.minimum(np.diff(times, prepend=times[0]), _LONGEST_WAIT_S)
        # Deadlines count from the start, so that slow answers do not add up to drift.
        self._due_s = time.monotonic() + waits_s.cumsum() / speed

    def wait_for(self, position: int) -> None:
        """Sleep until the event with this index is due."""
        time.sleep(max(self._due_s[position] - time.monotonic(), 0))
