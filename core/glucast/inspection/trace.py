"""The report that `glucast inspect` gives of a trace."""

from __future__ import annotations

from collections import Counter
from typing import Any

from glucast.events import DAY, local_datetime
from glucast.inspection.accepted import AcceptedEvents, iso_time
from glucast.inspection.daily import mean_amounts, summarise_days, total_amounts
from glucast.inspection.faults import find_faults
from glucast.inspection.glucose import reading_weights_s, summarise_glucose, usual_step_s
from glucast.inspection.processing import signs_of_processing
from glucast.trace import Trace


def inspect_trace(trace: Trace) -> dict[str, Any]:
    """Describe a trace's span, coverage, gaps, time in range and daily totals, and what may be wrong with it.

    Args:
        trace: A trace with at least one event.

    Returns:
        What `glucast inspect --json` prints. Glucose is in mg/dL, and a value that is unknown is None. The figures
        leave out the events that the forecaster would, except for `events`, which counts them all.
    """
    accepted = AcceptedEvents(trace.events)
    readings = accepted.readings
    step_s = usual_step_s(readings.times)
    weights_s = reading_weights_s(readings.times, step_s)
    days = summarise_days(accepted, weights_s)
    warnings = signs_of_processing(readings.times, readings.values, step_s)
    warnings += find_faults(accepted)

    events = accepted.events or trace.events
    first = events[0]
    last = events[-1]
    test_start = None
    if trace.test_start is not None:
        test_start = local_datetime(trace.test_start, last.utc_offset_min).isoformat()
    return {
        "type": "trace",
        "person": trace.person,
        "format": trace.format,
        "simulated": trace.simulated,
        "start": iso_time(first),
        "end": iso_time(last),
        "days": round((last.time - first.time) / DAY, 2),
        "test_start": test_start,
        "events": count_by_kind(trace),
        "glucose": summarise_glucose(accepted, step_s, weights_s) if len(readings.times) else None,
        "totals": total_amounts(days),
        "daily_mean": mean_amounts(days),
        "daily": days,
        "notes": list(trace.notes),
        "warnings": warnings,
    }


def count_by_kind(trace: Trace) -> dict[str, int]:
    """Count a trace's events by the name of their kind, the most frequent first."""
    return dict(Counter(event.kind.value for event in trace.events).most_common())
