"""What a person should check in a trace before they trust a forecast from it."""

from __future__ import annotations

from collections.abc import Iterator

from glucast.events import DAY, HOUR, Kind
from glucast.inspection.standing import DOSES, Standing, iso
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S

_INSULIN = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.LONG_ACTING)
_UNLIKELY = {Kind.BOLUS: 50, Kind.CARBS: 400, Kind.BASAL: 15, Kind.TEMP_BASAL: 35, Kind.LONG_ACTING: 200}
_LONG_SILENCE_S, _LONG_SUSPEND_S = 30 * DAY, 12 * HOUR


def faults(standing: Standing) -> Iterator[str]:
    if not len(standing.times):
        yield "there are no glucose readings, so nothing can be forecast"
    for status, count in standing.refused.items():
        yield f"{count} of the readings will be refused as {status}: {status.meaning}"
    if not any(standing.by_kind[kind] for kind in _INSULIN):
        yield "no insulin is on record, so forecasts do without"
    if standing.repeated_doses:
        yield f"{standing.repeated_doses} of the doses and meals repeat an equal one within seconds, and count once"
    if standing.absurd:
        first = standing.absurd[0]
        example = f"the {first.kind} of {first.value:g} at {iso(first)}"
        yield f"{len(standing.absurd)} of the doses and meals cannot be true and are left out, from {example}"
    for kind, limit in _UNLIKELY.items():
        largest = max(standing.by_kind[kind], key=lambda event: event.value, default=None)
        if largest and largest.value > limit:
            yield f"the {kind} of {largest.value:g} at {iso(largest)} is too large to be likely"
    yield from _misdated(standing)
    for state, until in zip(standing.pump_states, [*standing.pump_states[1:], *standing.events[-1:]]):
        if state.kind is Kind.SUSPEND and until.time - state.time > _LONG_SUSPEND_S:
            yield f"the pump stays suspended for over 12 hours from {iso(state)}; a resume may be missing"
            break


def _misdated(standing: Standing) -> Iterator[str]:
    last_reading = standing.times[-1] if len(standing.times) else float("inf")
    ahead = [
        event
        for event in standing.events
        if event.kind in DOSES and event.time > min(event.arrival, last_reading + FRESH_READING_S) + CLOCK_SLACK_S
    ]
    if ahead:
        yield f"{len(ahead)} of the doses and meals lie ahead of the clock or the last reading, from {iso(ahead[0])}"
    for before, after in zip(standing.events, standing.events[1:]):
        if after.time - before.time > _LONG_SILENCE_S:
            yield f"nothing lies between {iso(before)} and {iso(after)}; a clock or a year may be wrong"
            break
