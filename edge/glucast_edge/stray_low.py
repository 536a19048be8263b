"""A low reading that cannot become the newest, because of its date, must still warn."""

from __future__ import annotations

from collections.abc import Iterable

from glucast.events import DAY, LOW_MG_DL, MINUTE, Event
from glucast.state.history import FRESH_READING_S, reading_fault
from glucast_edge import clock

_STANDS_S = 30 * MINUTE


class StrayLow:
    """It goes by the uptime, as the reading's date or the board's clock is what is wrong."""

    def __init__(self) -> None:
        self._mg_dl = 0.0
        self._arrived_s: int | None = None

    def note(self, readings: Iterable[Event], newest: int | None, is_current: bool) -> None:
        """Take readings that have just arrived and started no forecast. `newest` is the time of the last that did."""
        valid = (reading for reading in readings if not reading_fault(reading.value))
        last = max(valid, key=lambda reading: reading.time, default=None)
        if last is None or last.value >= LOW_MG_DL:
            return
        # Beside a current forecast, an older reading is backfill, and one that is days ahead is a stray row.
        if not is_current or newest is None or -FRESH_READING_S <= last.time - newest <= DAY:
            self._mg_dl = last.value
            self._arrived_s = clock.uptime().seconds

    @property
    def stands(self) -> bool:
        return self._arrived_s is not None and clock.uptime().seconds - self._arrived_s < _STANDS_S

    @property
    def problem(self) -> str | None:
        told = f"a reading of {self._mg_dl:g} mg/dL has just arrived, with a date from which no forecast can start"
        return told if self.stands else None
