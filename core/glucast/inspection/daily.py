"""A trace's glucose, insulin and carbs by local day.

An amount of None is unknown, which is not zero. Doses or meals count as known from the first day that has one to the
last.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, MINUTE, Event, Kind, local_datetime
from glucast.inspection.accepted import AcceptedEvents
from glucast.inspection.basal import delivered_basal_u
from glucast.inspection.glucose import time_in_ranges

_DOSE_KINDS_BY_KEY = {"bolus_u": Kind.BOLUS, "long_acting_u": Kind.LONG_ACTING, "carbs_g": Kind.CARBS}
_AMOUNT_KEYS = ("basal_u", *_DOSE_KINDS_BY_KEY)


def summarise_days(accepted: AcceptedEvents, weights_s: Array) -> list[dict[str, Any]]:
    """Give a summary of each day that has an event. `weights_s` has the seconds that each reading stands for."""
    events_by_day: defaultdict[int, list[Event]] = defaultdict(list)
    for event in accepted.events:
        events_by_day[_local_day(event)].append(event)
    if not events_by_day:
        return []
    reading_indices_by_day = defaultdict(list)
    for index, reading in enumerate(accepted.by_kind[Kind.GLUCOSE]):
        reading_indices_by_day[_local_day(reading)].append(index)

    days = sorted(events_by_day)
    spans = _day_spans(days, events_by_day)
    basal_by_day = delivered_basal_u(accepted, np.minimum(spans, accepted.events[-1].time))
    summaries = []
    for day, (start, end), basal_u in zip(days, spans, basal_by_day):
        indices = np.array(reading_indices_by_day[day], int)
        summary: dict[str, Any] = {"date": local_datetime(day * DAY).date().isoformat()}
        summary.update(_summarise_readings(accepted.readings.values[indices], weights_s[indices], day_s=end - start))
        summary["basal_u"] = None if basal_u is None else round(basal_u, 3)
        for key, kind in _DOSE_KINDS_BY_KEY.items():
            summary[key] = _total_of_day(accepted, kind, day, events_by_day[day])
        summaries.append(summary)
    return summaries


def total_amounts(days: list[dict[str, Any]]) -> dict[str, float | None]:
    """Add up each amount of insulin or carbs over the days of `summarise_days` on which it is known."""
    return {key: round(sum(amounts), 3) if amounts else None for key, amounts in _known_amounts(days).items()}


def mean_amounts(days: list[dict[str, Any]]) -> dict[str, float | None]:
    """Average each amount of insulin or carbs over the days of `summarise_days` on which it is known."""
    known = _known_amounts(days)
    return {key: round(sum(amounts) / len(amounts), 2) if amounts else None for key, amounts in known.items()}


def _known_amounts(days: list[dict[str, Any]]) -> dict[str, list[float]]:
    known = {}
    for key in _AMOUNT_KEYS:
        known[key] = [day[key] for day in days if day[key] is not None]
    return known


def _day_spans(days: list[int], events_by_day: dict[int, list[Event]]) -> Array:
    """Give each day's start and end, of shape (days, 2). A change of the clocks makes a day longer or shorter."""
    midnights = {day: day * DAY - events_by_day[day][0].utc_offset_min * MINUTE for day in days}
    return np.array([(midnights[day], midnights.get(day + 1, midnights[day] + DAY)) for day in days], float)


def _summarise_readings(values: Array, weights_s: Array, day_s: float) -> dict[str, Any]:
    has_readings = len(values) > 0
    return {
        "readings": len(values),
        "coverage_percent": round(min(100 * weights_s.sum() / max(day_s, 1), 100.0), 1),
        "mean": round(np.average(values, weights=weights_s), 1) if has_readings else None,
        "in_range_percent": time_in_ranges(values, weights_s)["in_range"] if has_readings else None,
    }


def _total_of_day(accepted: AcceptedEvents, kind: Kind, day: int, events_of_day: list[Event]) -> float | None:
    logged = accepted.by_kind[kind]
    if not logged or not _local_day(logged[0]) <= day <= _local_day(logged[-1]):
        return None
    return round(sum(event.value for event in events_of_day if event.kind is kind), 3)


def _local_day(event: Event) -> int:
    """Give an event's local date, as days since 1970."""
    return (event.time + event.utc_offset_min * MINUTE) // DAY
