"""The last three hours of a store, for the page's chart.

The events go through a `History`, so a withdrawn, repeated or absurd one counts here just as it does in a forecast.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE, Kind
from glucast.forecast import Status
from glucast.formats.store_format import LogEntry
from glucast.state.absurd import set_aside
from glucast.state.history import History
from glucast.therapy.delivery import basal_by_age, doses_by_age
from glucast_edge import clock
from glucast_edge.storage.reading import reading_store

SPAN_S = 3 * HOUR

_LONGEST_LIFETIME_S = clock.forecast_lifetime_s(15 * MINUTE)
_NEWEST_ROWS = 30_000  # weeks of events. The log has no index by time, and a small board takes seconds to scan a year
# A basal rate or a spread dose that began earlier may still run, and a pump may have been suspended for days.
_QUERY = """
    SELECT * FROM events
    WHERE id > (SELECT max(id) FROM events) - :rows AND time <= :now AND (
        kind = 'glucose' AND time BETWEEN :start AND :until
        OR kind IN ('bolus', 'carbs', 'long_acting') AND time + duration_min * 60 >= :start
        OR kind = 'temp_basal' AND time >= :day_before
        OR kind IN ('basal', 'suspend', 'resume')
    )
    ORDER BY id
"""


class Recent(NamedTuple):
    """What happened in the three hours before a reading, and since. Each key is a time in seconds since 1970.

    Attributes:
        until: The time of that reading.
        readings: Glucose in mg/dL.
        boluses: The insulin that was given in each minute that had any, in U.
        carbs: The same for carbs, in g.
        long_acting: The same for long-acting insulin, in U.
        basal: The rate that the pump gave in the minute up to each time, in U/h. It is NaN where unknown.
        suspended: Whether the pump was suspended in each of those minutes.
    """

    until: int
    readings: dict[int, float]
    boluses: dict[int, float]
    carbs: dict[int, float]
    long_acting: dict[int, float]
    basal: dict[int, float]
    suspended: dict[int, bool]


def read_recent(store: Path, until: int) -> Recent:
    """Read the three hours up to the reading at the time `until`, and any treatment that has been given since.

    Raises:
        GlucastError: If the store cannot be read.
    """
    start = until - SPAN_S
    now = min(max(clock.now(), until), until + _LONGEST_LIFETIME_S)
    history, _ = set_aside(_read_history(store, start, until, now), now)
    times_by_age = range(now, start - 1, -MINUTE)

    def given(kind: Kind) -> dict[int, float]:
        amounts = doses_by_age(history.series[kind], now).tolist()
        return {time: amount for time, amount in zip(times_by_age, amounts) if amount}

    readings = history.series[Kind.GLUCOSE]
    return Recent(
        until=until,
        readings=dict(zip(map(int, readings.times), readings.values)),
        boluses=given(Kind.BOLUS),
        carbs=given(Kind.CARBS),
        long_acting=given(Kind.LONG_ACTING),
        basal=dict(zip(times_by_age, basal_by_age(history.series, now).delivered.tolist())),
        suspended={time: history.suspended_since(time - MINUTE // 2) is not None for time in times_by_age},
    )


def _read_history(store: Path, start: int, until: int, now: int) -> History:
    limits = {"rows": _NEWEST_ROWS, "start": start, "day_before": start - DAY, "until": until, "now": now}
    history = History()
    with reading_store(store) as database:
        for entry in map(LogEntry.from_row, database.execute(_QUERY, limits)):
            if entry.status != Status.FUTURE_READING:
                history.add(entry.event)
    return history
