"""The owner's trade-off: for several thresholds, the lows that would have been caught, and the false alerts.

It counts what the owner would live, which is one alert at the start of each unbroken warning. `glucast.lows` judges the
alerts, and docs/reference/thresholds.md has the rules.
"""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import Any

import numpy as np

from glucast import Event, GlucastError
from glucast.arrays import Array
from glucast.events import LOW_MG_DL, local_datetime
from glucast.lows import FOLLOW_UP_S, JITTER_S, are_false, caught_leads_min, days_with_readings, low_starts
from glucast.readings import SHORTEST_STEP_S, Readings
from glucast_edge.quiet_hours import QuietHours
from glucast_edge.status import report
from glucast_edge.status.past_alerts import PastAlerts
from glucast_edge.status.past_log import PastLog, read_log
from glucast_edge.storage import layout

ENOUGH_DAYS = 14
_ENOUGH_LOWS = 10  # with fewer, one low is over a tenth of the score
_THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.7)
_LONGEST_LEAD_MIN = 60
_NIGHT = QuietHours(datetime.time(22), datetime.time(7))


def read_table(state: Path, days: int = 30) -> dict[str, Any]:
    """Make the table from the probabilities in a state folder's store. It writes nothing, and runs no model.

    Args:
        state: The folder.
        days: How far to look back from the last forecast.

    Returns:
        What `make_table` gives.

    Raises:
        GlucastError: If there is a store that cannot be read.
    """
    try:
        in_use = threshold_in_use(report.read(state))
    except GlucastError:
        in_use = None
    return make_table(read_log(layout.store_path(state), days), in_use)


def threshold_in_use(status: report.Document) -> float | None:
    """Give the threshold in forecast.json, or None if the model has no probability or an older daemon does not say."""
    model = status["model"]
    return model.get("threshold_in_use", model["low_threshold"]) or None


def make_table(log: PastLog, in_use: float | None) -> dict[str, Any]:
    """Score the usual thresholds, and the one in use, on the part of a log that has probabilities.

    Returns:
        `days` (the length of that part without its gaps, to 0.1), its `lows`, `in_use`, the `night` in local time, and
        `rows`, which is empty if `days` is 0. A row has `threshold`, `caught`, `median_lead_min` (or None), and the
        counts `false_by_day` and `false_by_night`.
    """
    thresholds = sorted({*_THRESHOLDS, in_use} if in_use else _THRESHOLDS)
    outcomes = _Outcomes(log, PastAlerts(log.readings, thresholds))
    days = round(outcomes.days, 1)
    return {
        "days": days,
        "lows": len(outcomes.low_starts) if days else 0,
        "in_use": in_use,
        "night": f"{_NIGHT.start:%H:%M}-{_NIGHT.end:%H:%M}",
        "rows": [_make_row(outcomes, threshold) for threshold in thresholds] if days else [],
    }


def what_is_too_few(table: dict[str, Any]) -> str | None:
    """Give "days" or "lows" if a table has too few of them to choose by."""
    if table["days"] < ENOUGH_DAYS:
        return "days"
    return "lows" if table["lows"] < _ENOUGH_LOWS else None


class _Outcomes:
    """What became of the alerts in a log's days.

    Attributes:
        days: The time that has readings and probabilities.
        low_starts: The start of each low in that time, in seconds since 1970.
    """

    def __init__(self, log: PastLog, past: PastAlerts) -> None:
        self._log = log
        self._past = past
        kept = [reading for reading in past.readings if reading.event.time <= log.until]
        times = np.array([reading.event.time for reading in kept], dtype=np.int64)
        self._readings = Readings(times, np.array([reading.event.value for reading in kept]))
        counted_times = times[np.array([reading.is_counted for reading in kept], dtype=bool) & (times >= log.since)]
        starts = low_starts(_a_step_apart(self._readings))
        self.days = days_with_readings(counted_times)
        self.low_starts = starts[np.isin(starts, counted_times)]

    def leads_min(self, threshold: float) -> Array:
        """Give the minutes of notice for each low that a threshold would have caught."""
        times = np.array(sorted(alert.time for alert in self._alerts(threshold)))
        return caught_leads_min(self.low_starts, times, _LONGEST_LEAD_MIN)

    def false_alerts(self, threshold: float) -> list[Event]:
        """Give the readings at which a threshold would have given a false alert."""
        last_judged = self._log.until - FOLLOW_UP_S + JITTER_S
        judged = [
            alert
            for alert in self._alerts(threshold, only_counted=True)
            if alert.value >= LOW_MG_DL and self._log.since <= alert.time <= last_judged
        ]
        verdicts = are_false(self._readings, np.array([alert.time for alert in judged]))
        return [alert for alert, is_false in zip(judged, verdicts) if is_false]

    def _alerts(self, threshold: float, only_counted: bool = False) -> list[Event]:
        alerts = (alert for alert in self._past.alerts[threshold] if alert not in self._past.overwritten)
        return [alert.event for alert in alerts if alert.is_counted or not only_counted]


def _make_row(outcomes: _Outcomes, threshold: float) -> dict[str, Any]:
    leads_min = outcomes.leads_min(threshold)
    false_alerts = outcomes.false_alerts(threshold)
    by_night = sum(map(_is_at_night, false_alerts))
    return {
        "threshold": threshold,
        "caught": len(leads_min),
        "median_lead_min": round(float(np.median(leads_min))) if len(leads_min) else None,
        "false_by_day": len(false_alerts) - by_night,
        "false_by_night": by_night,
    }


def _a_step_apart(readings: Readings) -> Readings:
    """Read a 1-minute sensor as a 5-minute one, or three minutes under 70 mg/dL would be a low."""
    positions = []
    next_time = -np.inf
    for position, time in enumerate(readings.times.tolist()):
        if time >= next_time:
            positions.append(position)
            next_time = time + SHORTEST_STEP_S
    return Readings(readings.times[positions], readings.values[positions])


def _is_at_night(reading: Event) -> bool:
    return _NIGHT.covers(local_datetime(reading.time, reading.utc_offset_min).time())
