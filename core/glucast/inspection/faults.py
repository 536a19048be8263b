"""What a person should check in a trace before they trust a forecast from it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from glucast.events import DAY, HOUR, Kind
from glucast.inspection.accepted import AcceptedEvents, iso_time
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.therapy.reconciling.records import DOSE_KINDS

_INSULIN_KINDS = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.LONG_ACTING)
# In each kind's own unit: U, g or U/h.
_LARGEST_LIKELY = {Kind.BOLUS: 50, Kind.CARBS: 400, Kind.BASAL: 15, Kind.TEMP_BASAL: 35, Kind.LONG_ACTING: 200}
_LONG_SILENCE_S = 30 * DAY
_LONG_SUSPEND_HOURS = 12


def find_faults(accepted: AcceptedEvents) -> Iterator[str]:
    """Give a sentence for each sort of fault that a trace has, with a count or its first example."""
    yield from _missing_or_left_out(accepted)
    yield from _unlikely_amounts(accepted)
    yield from _doses_dated_ahead(accepted)
    yield from _long_silence(accepted)
    yield from _long_suspend(accepted)


def _missing_or_left_out(accepted: AcceptedEvents) -> Iterator[str]:
    if not accepted.by_kind[Kind.GLUCOSE]:
        yield "there are no glucose readings, so nothing can be forecast"
    for status, count in accepted.refused_readings.items():
        yield f"{count} of the readings will be refused as {status}: {status.meaning}"
    if not any(accepted.by_kind[kind] for kind in _INSULIN_KINDS):
        yield "no insulin is on record, so forecasts do without"
    if accepted.repeated_doses:
        yield f"{accepted.repeated_doses} of the doses and meals repeat an equal one within seconds, and count once"
    if accepted.absurd_doses:
        first = accepted.absurd_doses[0]
        example = f"the {first.kind} of {first.value:g} at {iso_time(first)}"
        yield f"{len(accepted.absurd_doses)} of the doses and meals cannot be true and are left out, from {example}"


def _unlikely_amounts(accepted: AcceptedEvents) -> Iterator[str]:
    for kind, limit in _LARGEST_LIKELY.items():
        largest = max(accepted.by_kind[kind], key=lambda event: event.value, default=None)
        if largest and largest.value > limit:
            yield f"the {kind} of {largest.value:g} at {iso_time(largest)} is too large to be likely"


def _doses_dated_ahead(accepted: AcceptedEvents) -> Iterator[str]:
    readings = accepted.by_kind[Kind.GLUCOSE]
    end_of_readings = readings[-1].time + FRESH_READING_S if readings else math.inf
    doses = (event for event in accepted.events if event.kind in DOSE_KINDS)
    ahead = [dose for dose in doses if dose.time > min(dose.arrival, end_of_readings) + CLOCK_SLACK_S]
    if ahead:
        first = iso_time(ahead[0])
        yield f"{len(ahead)} of the doses and meals lie ahead of the clock or the last reading, from {first}"


def _long_silence(accepted: AcceptedEvents) -> Iterator[str]:
    for before, after in zip(accepted.events, accepted.events[1:]):
        if after.time - before.time > _LONG_SILENCE_S:
            yield f"nothing lies between {iso_time(before)} and {iso_time(after)}; a clock or a year may be wrong"
            return


def _long_suspend(accepted: AcceptedEvents) -> Iterator[str]:
    ends = accepted.pump_states[1:] + accepted.events[-1:]  # the last state lasts as long as the trace
    for state, end in zip(accepted.pump_states, ends):
        if state.kind is Kind.SUSPEND and end.time - state.time > _LONG_SUSPEND_HOURS * HOUR:
            start = iso_time(state)
            yield f"the pump stays suspended for over {_LONG_SUSPEND_HOURS} hours from {start}; a resume may be missing"
            return
