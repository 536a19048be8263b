"""The low warning that is on. One unbroken warning is an episode, and gives one alert."""

from __future__ import annotations

from typing import NamedTuple


class Low(NamedTuple):
    """A low warning, with the last reading that has arrived in it. Times are in seconds since 1970.

    Attributes:
        since: When the episode began, which is also its name.
        time: The reading's date.
        utc_offset_min: The offset of the person's local time from UTC.
        glucose: The reading, in mg/dL.
        is_urgent: Whether the low is urgent (see urgent.py).
        is_live: Whether the reading has just been taken, and is neither old history nor the last before a gap.
    """

    since: int
    time: int
    utc_offset_min: int
    glucose: float
    is_urgent: bool
    is_live: bool


class Episode:
    """Joins the forecaster's warning and a misdated low's into one episode, where they overlap."""

    def __init__(self) -> None:
        self._since: int | None = None
        self._warning_started_at: int | None = None

    def follow(self, warning_started_at: int | None, reading_time: int) -> int:
        """Note that a warning is on, and give the start of its episode.

        Args:
            warning_started_at: The start of the forecaster's warning, or None if only a misdated low warns.
            reading_time: The date of the last reading, which names an episode that only such a low begins.
        """
        if warning_started_at is not None:
            # A later start means that the last warning ended unseen. An earlier one is a clock that was set back.
            if self._warning_started_at is not None and warning_started_at > self._warning_started_at:
                self._since = None
            self._warning_started_at = warning_started_at
        if self._since is None:
            self._since = reading_time if warning_started_at is None else warning_started_at
        return self._since

    def end(self) -> None:
        """Note that no warning is on."""
        self._since = None
        self._warning_started_at = None
