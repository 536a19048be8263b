"""Whether the pump is suspended at present.

The history answers by the dates of its rows. But a pump logs nothing in advance, so a row that was read before its own
date is older than it says, as after a change of the pump's clock. When the board's clock reaches such a row, nothing
happens to the pump, and a status that the pump has given since the row was read knows better.
"""

from __future__ import annotations

from collections.abc import Iterable

from glucast.events import Kind
from glucast.state.history import CLOCK_SLACK_S, History
from glucast.therapy.reconciling.records import CLOCKS_DIFFER_S, PUMP_STATES, Record, Role, time_of


def suspended_since(history: History, records: Iterable[Record], now: int) -> int | None:
    """Give the start of the suspend that stands, or None. Times are in seconds since 1970.

    Args:
        history: The forecaster's events.
        records: The polled sources' claims, among which are the pump's rows and its statuses.
        now: The present.
    """
    claims = [record for record in records if record.event.kind in PUMP_STATES]
    status = max((claim for claim in claims if claim.role is Role.STATE), key=time_of, default=None)
    if status is None:
        return history.suspended_since(now)
    now = max(now, time_of(status))  # the clock may have been set back since the last poll
    # Only these rows can outweigh the status in the history.
    earliest = time_of(status) - CLOCKS_DIFFER_S
    rows = [row for row in claims if row.role is not Role.STATE and earliest <= time_of(row) <= now]
    # They go by their times, as a row's copy at another source may have come later.
    outdated_times = {time_of(row) for row in rows if _is_older_than(row, status)}
    if not rows or outdated_times != set(map(time_of, rows)):
        return history.suspended_since(now)
    if status.event.kind is Kind.RESUME:
        return None
    return history.suspended_since(min(outdated_times) - 1) or time_of(status)


def _is_older_than(row: Record, status: Record) -> bool:
    """Tell whether a row was read before its own date, and before a status."""
    if row.first_seen is None or row.role is not Role.PLAIN or row.event.duration_min:
        return False  # a timed suspend may be a disconnected pump, which says that it runs
    return row.first_seen + CLOCK_SLACK_S < time_of(row) and row.first_seen <= time_of(status)
