"""Tells live readings from old history where the board's clock cannot, as on a rig that is offline.

History arrives in a burst. Live readings arrive about as far apart as they are dated.
"""

from __future__ import annotations

from glucast.readings import GAP_S
from glucast.state.history import SAME_READING_S
from glucast_edge import clock


class Pace:
    """Follows the arrivals of readings by the uptime."""

    def __init__(self) -> None:
        self._time: int | None = None
        self._arrival = clock.uptime()
        self._kept_pace = False

    def note(self, reading_time: int) -> None:
        """Take the date of a reading that has just arrived, in seconds since 1970."""
        if self._time is not None:
            step_s = reading_time - self._time
            if abs(step_s) <= SAME_READING_S:
                return
            # A poll can shorten the wait for one reading by the time that it added to the last.
            self._kept_pace = 0 < step_s <= GAP_S and clock.seconds_since(self._arrival) >= step_s / 2
        self._time = reading_time
        self._arrival = clock.uptime()

    def live_time(self, lifetime_s: int) -> int | None:
        """Give the last reading's date if it came in its turn, and no longer ago than a forecast lives."""
        return self._time if self._kept_pace and clock.seconds_since(self._arrival) <= lifetime_s else None
