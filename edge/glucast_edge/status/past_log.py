"""The last days of a store's log, with the probability of a low that each reading had."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from glucast import Event, Forecaster, Status
from glucast.events import DAY, HOUR
from glucast.formats.store_format import LogEntry
from glucast_edge.storage.reading import reading_store

_LEAD_IN_S = 6 * HOUR  # shows whether a low or a warning was already on when the days began
_LEARNING_S = 7 * DAY  # in which a model that starts afresh adapts to the person
_FORECAST_STATUSES = tuple(status.value for status in Status if not status.is_refusal)
_LAST_FORECAST = f"""
    SELECT * FROM events WHERE status IN ({", ".join("?" * len(_FORECAST_STATUSES))}) ORDER BY id DESC LIMIT 1
"""
# The log is cut by id, and not by time, because a misdated reading moves the warning as well.
_FIRST_ID = "(SELECT min(id) FROM events WHERE kind = 'glucose' AND time BETWEEN ? AND ?)"
_READINGS = f"SELECT * FROM events WHERE id >= {_FIRST_ID} AND kind = 'glucose' ORDER BY id"
# A basal rate and an insulin curve stand until the next one, however old they are.
_EVENTS = f"SELECT * FROM events WHERE id >= {_FIRST_ID} OR kind IN ('basal', 'insulin_curve') ORDER BY id"


class PastLog(NamedTuple):
    """The days up to the last forecast. No clock is asked, so a wrong one cannot hide them.

    Attributes:
        since: Their start, in seconds since 1970.
        until: The time of the last reading that had a forecast.
        readings: The readings and their withdrawals in the order of arrival, from some hours before `since`.
    """

    since: int
    until: int
    readings: list[LogEntry]


def read_log(store: Path, days: int) -> PastLog:
    """Read the last days of a store, which need not exist yet, or raise `GlucastError` if it cannot be read."""
    nothing = PastLog(since=0, until=0, readings=[])
    if _is_missing(store):
        return nothing
    with reading_store(store) as database:
        last_forecast = database.execute(_LAST_FORECAST, _FORECAST_STATUSES).fetchone()
        if last_forecast is None:
            return nothing
        until = LogEntry.from_row(last_forecast).event.time
        since = until - days * DAY
        rows = database.execute(_READINGS, (since - _LEAD_IN_S, until))
        return PastLog(since, until, list(map(LogEntry.from_row, rows)))


def lacks_probability(entry: LogEntry) -> bool:
    """Tell whether a reading had a forecast, but no probability of a low is stored with it."""
    return entry.low_probability is None and entry.status in _FORECAST_STATUSES


def fill_in(store: Path, log: PastLog, forecaster: Forecaster) -> PastLog:
    """Run a new forecaster over a store's events, and give the log with its answers where a probability was lacking.

    This is slow, and changes nothing in the store.

    Raises:
        GlucastError: If the store cannot be read.
    """
    wanted = {entry.event for entry in log.readings if lacks_probability(entry)}
    with reading_store(store) as database:  # all at once, as an open query keeps the write-ahead log growing
        rows = database.execute(_EVENTS, (log.since - _LEARNING_S, log.until))
        entries = list(map(LogEntry.from_row, rows))
    filled: dict[Event, LogEntry] = {}
    for entry in entries:
        if len(filled) == len(wanted):
            break
        answer = forecaster.feed(entry.event)
        if answer and entry.event in wanted:
            answered = entry._replace(status=answer.status.value, low_probability=answer.low_probability)
            filled.setdefault(entry.event, answered)
    readings = [filled.get(entry.event, entry) if lacks_probability(entry) else entry for entry in log.readings]
    return PastLog(log.since, log.until, readings)


def _is_missing(store: Path) -> bool:
    try:
        store.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False
