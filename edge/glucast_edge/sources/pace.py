"""What the sources share: the local zone, the wait between polls, and the words for skipped rows."""

from __future__ import annotations

from datetime import timezone, tzinfo

from glucast.events import MINUTE, local_datetime
from glucast.readers.parsing.notes import Notes
from glucast_edge import clock

REFRESH_S = 5 * MINUTE  # a source gives its holdings at least this often, as the clock may have been set
_LONGEST_WAIT_S = 10 * MINUTE


def board_zone() -> tzinfo:
    return local_datetime(clock.now()).astimezone().tzinfo or timezone.utc


def back_off_s(poll_s: float, failures: int) -> float:
    """One failure is tried again soon; the wait then doubles."""
    return min(poll_s * 2 ** min(failures - 3, 16), _LONGEST_WAIT_S) if failures else poll_s


def skipped(notes: Notes) -> list[str]:
    """With no counts, which would change with every poll and fill the log."""
    return [f"rows are skipped: {cause}" for cause in sorted(notes.skipped)]
