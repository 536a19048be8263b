"""What the sources share: the board's time zone, the wait between polls, and the words for skipped rows."""

from __future__ import annotations

from datetime import timezone, tzinfo

from glucast.events import MINUTE, local_datetime
from glucast.readers.parsing.notes import Notes
from glucast_edge import clock

REFRESH_S = 5 * MINUTE  # a source gives a snapshot at least this often, as the clock may have been set
_LONGEST_WAIT_S = 10 * MINUTE
_QUICK_RETRIES = 3  # after so many failures, the wait has grown back to the usual one
_MOST_DOUBLINGS = 16  # which keeps the power from overflowing


def board_zone() -> tzinfo:
    """Give the board's present offset from UTC."""
    return local_datetime(clock.now()).astimezone().tzinfo or timezone.utc


def back_off_s(poll_s: float, failures: int) -> float:
    """Give the wait before the next poll. It is a quarter of `poll_s` after one failure, and doubles with each more."""
    if not failures:
        return poll_s
    doublings = min(failures - _QUICK_RETRIES, _MOST_DOUBLINGS)
    return min(poll_s * 2**doublings, _LONGEST_WAIT_S)


def describe_skipped(notes: Notes) -> list[str]:
    """Name each cause of skipped rows. There are no counts, which would change with every poll and fill the log."""
    return [f"rows are skipped: {cause}" for cause in sorted(notes.skipped)]
