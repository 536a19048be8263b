"""A trace's coverage, gaps, time in range and daily totals, as JSON. Glucose is in mg/dL."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.inspection.faults import faults
from glucast.inspection.processing import signs_of_processing
from glucast.inspection.standing import DOSES, Standing, iso
from glucast.readings import GAP_S
from glucast.trace import Trace

# The consensus ranges of Battelino et al. (2019), on whole mg/dL: each name and its lowest value.
RANGES = {"very_low": 0, "low": 54, "in_range": 70, "high": 181, "very_high": 251}
_LONGEST_GAPS = 5


def inspect_trace(trace: Trace) -> dict[str, Any]:
    standing = Standing(trace.events)
    events = standing.events or list(trace.events)
    step_s = _usual_step_s(standing.times)
    # A reading stands for the time until the next, or for one step where a gap follows.
    until_next_s = np.diff(standing.times, append=np.inf)
    weights_s = np.where(until_next_s <= 1.5 * step_s, until_next_s, step_s)
    return {
        **{"type": "trace", "person": trace.person, "format": trace.format, "simulated": trace.simulated},
        **{"start": iso(events[0]), "end": iso(events[-1]), "days": round((events[-1].time - events[0].time) / DAY, 2)},
        "test_start": trace.test_start and local_datetime(trace.test_start, events[-1].utc_offset_min).isoformat(),
        "events": dict(Counter(event.kind.value for event in trace.events).most_common()),
        "glucose": _glucose(standing, step_s, weights_s) if len(standing.times) else None,
        **_totals(standing, weights_s),
        "notes": list(trace.notes),
        "warnings": [*signs_of_processing(standing.times, standing.values, step_s), *faults(standing)],
    }


def _usual_step_s(times: Array) -> float:
    """The median by time, not by count: scans between a 15-minute sensor's readings are many, but short."""
    steps = np.sort(np.diff(times))
    steps = steps[steps <= max(GAP_S, np.median(steps))] if len(steps) else np.array([5.0 * MINUTE])
    return float(steps[steps.cumsum().searchsorted(steps.sum() / 2)])


def _glucose(standing: Standing, step_s: float, weights_s: Array) -> dict[str, Any]:
    times, values, readings = standing.times, standing.values, standing.by_kind[Kind.GLUCOSE]
    mean = np.average(values, weights=weights_s)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weights_s))
    lengths_s = np.diff(times)
    gaps = np.flatnonzero(lengths_s > GAP_S)
    longest = gaps[np.argsort(-lengths_s[gaps], kind="stable")[:_LONGEST_GAPS]]
    return {
        **{"readings": len(times), "first": iso(readings[0]), "last": iso(readings[-1])},
        "interval_min": round(step_s / MINUTE, 1),
        "coverage_percent": round(100 * weights_s.sum() / (times[-1] - times[0] + step_s), 1),
        **{"mean": round(mean, 1), "cv_percent": round(100 * spread / mean, 1)},
        "time_in_range_percent": _ranges(values, weights_s),
        **{"gaps": len(gaps), "gap_hours": round(lengths_s[gaps].sum() / HOUR, 1)},
        "longest_gaps": [{"start": iso(readings[at]), "minutes": round(lengths_s[at] / MINUTE)} for at in longest],
    }


def _ranges(values: Array, weights_s: Array) -> dict[str, float]:
    which = np.searchsorted(list(RANGES.values()), np.round(values), "right") - 1
    seconds = np.bincount(which, weights_s, len(RANGES))
    return dict(zip(RANGES, np.round(100 * seconds / seconds.sum(), 1).tolist()))


def _totals(standing: Standing, weights_s: Array) -> dict[str, Any]:
    """By local day. None is unknown, which is not zero: a kind is known from its first day to its last."""
    by_day: defaultdict[int, list[Event]] = defaultdict(list)
    for event in standing.events:
        by_day[_day(event)].append(event)
    days = sorted(by_day)
    midnights = {day: day * DAY - by_day[day][0].utc_offset_min * MINUTE for day in days}
    bounds = np.array([(midnights[day], midnights.get(day + 1, midnights[day] + DAY)) for day in days], float)
    basal_u = standing.basal_u(np.minimum(bounds, standing.events[-1].time)) if days else []
    readings_by_day = defaultdict(list)
    for position, reading in enumerate(standing.by_kind[Kind.GLUCOSE]):
        readings_by_day[_day(reading)].append(position)
    daily = []
    for day, (start, end), basal in zip(days, bounds, basal_u):
        today = np.array(readings_by_day[day], int)
        values, seconds = standing.values[today], weights_s[today]
        amounts = {
            name: _amount(standing, kind, day, by_day[day])
            for name, kind in zip(("bolus_u", "long_acting_u", "carbs_g"), DOSES)
        }
        daily.append(
            {
                **{"date": local_datetime(day * DAY).date().isoformat(), "readings": len(values)},
                "coverage_percent": round(min(100 * seconds.sum() / max(end - start, 1), 100.0), 1),
                "mean": round(np.average(values, weights=seconds), 1) if len(values) else None,
                "in_range_percent": _ranges(values, seconds)["in_range"] if len(values) else None,
                "basal_u": None if basal is None else round(basal, 3),
                **amounts,
            }
        )
    names = ("basal_u", "bolus_u", "long_acting_u", "carbs_g")
    known = {name: [day[name] for day in daily if day[name] is not None] for name in names}
    return {
        "totals": {name: round(sum(found), 3) if found else None for name, found in known.items()},
        "daily_mean": {name: round(sum(found) / len(found), 2) if found else None for name, found in known.items()},
        "daily": daily,
    }


def _amount(standing: Standing, kind: Kind, day: int, today: list[Event]) -> float | None:
    logged = standing.by_kind[kind]
    if not logged or not _day(logged[0]) <= day <= _day(logged[-1]):
        return None
    return round(sum(event.value for event in today if event.kind is kind), 3)


def _day(event: Event) -> int:
    return (event.time + event.utc_offset_min * MINUTE) // DAY
