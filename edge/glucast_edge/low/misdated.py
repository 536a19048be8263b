"""The warning for a low reading that cannot become the newest one, because of its date.

Such a reading repeats another, or is dated ahead or back. While there is a current forecast, one from over 15 minutes
before it or over a day after it does not warn, as that is backfill or a stray row.
"""

from __future__ import annotations

from collections.abc import Iterable

from glucast.events import DAY, LOW_MG_DL, MINUTE, Event
from glucast.state.history import FRESH_READING_S, reading_fault
from glucast_edge import clock

_WARNING_S = 30 * MINUTE


def last_that_counts(readings: Iterable[Event], current_time: int | None) -> Event | None:
    """Give the last valid one of some readings that started no forecast, unless it is backfill or a stray row.

    Args:
        readings: Those readings.
        current_time: The time of the current forecast's reading in seconds since 1970, if there is such a forecast.
    """
    valid = (reading for reading in readings if not reading_fault(reading.value))
    last = max(valid, key=lambda reading: reading.time, default=None)
    if last is None or current_time is None:
        return last
    return last if current_time - FRESH_READING_S <= last.time <= current_time + DAY else None


class MisdatedLow:
    """Warns for half an hour after such a reading arrives.

    It goes by the uptime, as either the reading's date or the board's clock is wrong.

    Attributes:
        is_live: Whether the low reading was a live one, and not old history.
    """

    def __init__(self) -> None:
        self.is_live = False
        self._mg_dl = 0.0
        self._arrival_uptime_s: int | None = None

    def note(self, reading: Event, is_live: bool) -> None:
        """Take a valid reading that has just arrived and started no forecast, and whether it is a live one."""
        if reading.value < LOW_MG_DL:
            self.is_live = is_live
            self._mg_dl = reading.value
            self._arrival_uptime_s = clock.uptime().seconds

    @property
    def warns(self) -> bool:
        """Whether the warning is on."""
        return self._arrival_uptime_s is not None and clock.uptime().seconds - self._arrival_uptime_s < _WARNING_S

    @property
    def problem(self) -> str | None:
        """The reason for the warning in words, while it is on."""
        if not self.warns:
            return None
        return f"a reading of {self._mg_dl:g} mg/dL has just arrived, with a date from which no forecast can start"
