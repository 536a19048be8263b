"""The circumstances of a poll, by which its rows are judged."""

from __future__ import annotations

from typing import NamedTuple


class PollContext(NamedTuple):
    """When a snapshot was taken. All times are in seconds since 1970.

    Attributes:
        since: Rows that were over before this are ignored.
        present: The time of the newest reading that can be believed.
        now: Nothing can have happened later than this.
        has_clock: Whether `now` is the board's time, and not an estimate from the readings.
        origin: Names the site that was polled, as in `SourceSnapshot`.
        last_complete: When the source was last known to be complete, before this poll.
    """

    since: int
    present: int
    now: int
    has_clock: bool
    origin: str = ""
    last_complete: int | None = None
