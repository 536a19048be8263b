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


class MisdatedLow:
    """Warns for half an hour after such a reading arrives.

    It goes by the uptime, as either the reading's date or the board's clock is wrong.
    """

    def __init__(self) -> None:
        self._mg_dl = 0.0
        self._arrival_uptime_s: int | None = None

    def note(self, readings: Iterable[Event], newest_reading: int | None, has_current_forecast: bool) -> None:
        """Take readings that have just arrived and started no forecast.

        Args:
            readings: Those readings. Only the last valid one counts.
            newest_reading: The time of the last reading that did start a forecast.
            has_current_forecast: Whether that forecast is still current.
        """
        valid = (reading for reading in readings if not reading_fault(reading.value))
        last = max(valid, key=lambda reading: reading.time, default=None)
        if last is None or last.value >= LOW_MG_DL:
            return
        if has_current_forecast and newest_reading is not None:
            is_backfill = last.time < newest_reading - FRESH_READING_S
            is_stray_row = last.time > newest_reading + DAY
            if is_backfill or is_stray_row:
                return
        self._mg_dl = last.value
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
