"""How the forecasts that this rig has issued turned out, beside persistence and oref0's curves.

The score is the root mean square error, sqrt(mean((forecast - reading)^2)), against the reading nearest to the time
that was forecast. Persistence forecasts no change.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple, Optional

import numpy as np

from glucast.events import DAY, MINUTE
from glucast.forecast import CEILING_MG_DL, Status
from glucast.formats.store_format import LogEntry
from glucast.readings import Readings
from glucast.state.history import reading_fault
from glucast_edge.storage.oref0_curve import Oref0Curve
from glucast_edge.storage.reading import reading_store

HORIZONS_MIN = (30, 60)  # those that the store keeps
_READINGS = "SELECT * FROM events WHERE kind = 'glucose' AND time BETWEEN ? AND ?"
_NEWEST_ROWS = 10_000  # over a day of all sources at their fastest

Forecasts = dict[int, dict[int, Optional[float]]]  # mg/dL, by the time of their reading and then by horizon


class PastForecasts(NamedTuple):
    """Some days of a store.

    Attributes:
        readings: The valid readings in mg/dL, by their time.
        glucast: The forecasts that the daemon issued.
        oref0: oref0's forecasts, by the name of their curve.
    """

    readings: dict[int, float]
    glucast: Forecasts
    oref0: dict[str, Forecasts]


def read_past(store: Path, until: int, days: int) -> PastForecasts:
    """Read the `days` up to the time `until` from a store, or raise `GlucastError` if it cannot be read."""
    span = (until - days * DAY, until)
    past = PastForecasts(readings={}, glucast={}, oref0={})
    with reading_store(store) as database:
        for row in database.execute(_READINGS, span):
            _add_reading(past, LogEntry.from_row(row))
        for row in database.execute("SELECT * FROM oref0_curves WHERE time BETWEEN ? AND ?", span):
            curve = Oref0Curve(*row)
            past.oref0.setdefault(curve.curve, {})[curve.time] = {30: curve.forecast_30, 60: curve.forecast_60}
    return past


def read_newest_readings(store: Path, since: int, until: int) -> dict[int, float]:
    """Give `read_past`'s readings for a store's last hours. The log has no index by time, so this reads its end."""
    past = PastForecasts(readings={}, glucast={}, oref0={})
    query = f"{_READINGS} AND id > (SELECT max(id) FROM events) - {_NEWEST_ROWS}"
    with reading_store(store) as database:
        for row in database.execute(query, (since, until)):
            _add_reading(past, LogEntry.from_row(row))
    return past.readings


def score(past: PastForecasts) -> list[dict[str, Any]]:
    """Give the rows of `accuracy.rmse` in `glucast status --json`, in mg/dL.

    For each horizon there is a row for all of glucast's forecasts, and one for each of oref0's curves. oref0 has a
    curve only at times, so such a row scores all three on the readings that have it.
    """
    times = sorted(past.readings)
    readings = Readings(np.array(times), np.array([past.readings[time] for time in times]))
    rows = []
    for horizon_min in HORIZONS_MIN:
        outcomes = _find_outcomes(past, readings, horizon_min)
        if outcomes:
            rows.append(_score_row(past, outcomes, horizon_min, curve=None))
        for curve, forecasts in sorted(past.oref0.items()):
            shared = {time: mg_dl for time, mg_dl in outcomes.items() if forecasts.get(time, {}).get(horizon_min)}
            if shared:
                rows.append(_score_row(past, shared, horizon_min, curve))
    return rows


def _add_reading(past: PastForecasts, entry: LogEntry) -> None:
    reading = entry.event
    if reading.withdrawn:
        past.readings.pop(reading.time, None)
    elif not reading_fault(reading.value) and entry.status != Status.FUTURE_READING:
        past.readings.setdefault(reading.time, min(reading.value, CEILING_MG_DL))
        if entry.forecast_30 or entry.forecast_60:
            past.glucast[reading.time] = {30: entry.forecast_30, 60: entry.forecast_60}


def _find_outcomes(past: PastForecasts, readings: Readings, horizon_min: int) -> dict[int, float]:
    """Give the reading that followed each of glucast's forecasts, where one did, by the forecast's time."""
    starts = [time for time, values in past.glucast.items() if values[horizon_min] and time in past.readings]
    later = readings.near(np.array(starts) + horizon_min * MINUTE).tolist()
    return {time: mg_dl for time, mg_dl in zip(starts, later) if math.isfinite(mg_dl)}


def _score_row(past: PastForecasts, outcomes: dict[int, float], horizon_min: int, curve: str | None) -> dict[str, Any]:
    def rmse(forecasts: list[Any]) -> float:
        return round(math.dist(forecasts, list(outcomes.values())) / math.sqrt(len(outcomes)), 2)

    return {
        "horizon_min": horizon_min,
        "readings": len(outcomes),
        "glucast": rmse([past.glucast[time][horizon_min] for time in outcomes]),
        "persistence": rmse([past.readings[time] for time in outcomes]),
        "oref0_curve": curve,
        "oref0": None if curve is None else rmse([past.oref0[curve][time][horizon_min] for time in outcomes]),
    }
