"""The events that a replay sends: a trace, with any data faults written into it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from random import Random

import numpy as np

from glucast.events import HOUR, MINUTE, Event
from glucast.forecast import Forecast, Status
from glucast.forecaster import Forecaster
from glucast.trace import Trace
from glucast_hil.faults.data import DATA_FAULTS, SPAN_S, Stretch
from glucast_hil.faults.plan import Fault, Faults
from glucast_hil.replay.checks import BAD_DATA, Checks

_MARGIN_S = HOUR  # of calm readings on each side of a stretch


class Script:
    def __init__(self, trace: Trace, faults: Faults) -> None:
        self.events: list[Event] = []
        self.faults: list[Fault] = []
        self._meant: list[Event] = []
        self._expected: dict[int, tuple[str, frozenset[Status]]] = {}  # by position
        self._untouched: dict[int, int] = {}  # from positions in `_meant` to those in `events`
        names = [name for name in faults.names if name in DATA_FAULTS]
        dice, done = faults.dice(trace.person, "data"), 0
        dice.shuffle(names)
        for name, span in zip(names, _choose(list(_calm_spans(trace.events)) if names else [], len(names), dice)):
            self._copy(trace.events[done : span.start])
            self._inject(name, Stretch(trace.events[span], max(event.time for event in trace.events), dice))
            done = span.stop
        self._copy(trace.events[done:])
        self.left_out = sorted(names[len(self.faults) :])  # for want of calm stretches

    def _copy(self, events: Sequence[Event]) -> None:
        self._untouched.update((len(self._meant) + at, len(self.events) + at) for at in range(len(events)))
        self.events += events
        self._meant += events

    def _inject(self, name: str, stretch: Stretch) -> None:
        DATA_FAULTS[name](stretch)
        self.faults.append(Fault(len(self.events), name))
        for event in stretch.sent:
            if event in stretch.expected:
                self._expected[len(self.events)] = (name, stretch.expected[event])
            self.events.append(event)
        self._meant += stretch.meant

    def check(self, forecasts: Mapping[int, Forecast], checks: Checks, forecaster: Forecaster) -> None:
        """Within a fault, readings get its statuses. Outside one, they fare as if the source had been faultless."""
        for position, (name, allowed) in self._expected.items():
            if position in forecasts and forecasts[position].status not in allowed:
                checks.fail(BAD_DATA, position, f"during {name}, the status is {forecasts[position].status}")
        for at, expected in enumerate(map(forecaster.feed, self._meant)):
            position = self._untouched.get(at, -1)
            got = forecasts.get(position)
            if got is None or expected is None:
                continue
            if got.status.is_refusal != expected.status.is_refusal:
                checks.fail(BAD_DATA, position, f"the status is {got.status}, and on clean data {expected.status}")
            elif not checks.compare_doses(position, got, expected):
                has, due = (f"{answer.iob} U and {answer.cob} g" for answer in (got, expected))
                checks.fail(BAD_DATA, position, f"{has} are on board, and on clean data {due}")


def _choose(spans: list[slice], count: int, dice: Random) -> list[slice]:
    return [spans[at] for at in sorted(dice.sample(range(len(spans)), min(count, len(spans))))]


def _calm_spans(events: Sequence[Event]) -> Iterator[slice]:
    """Stretches whose own readings give no cause for a status, so that each status is the fault's doing."""
    positions = np.array([position for position, event in enumerate(events) if event.is_reading])
    times, arrivals, values = np.array([(events[at].time, events[at].arrival, events[at].value) for at in positions]).T
    steps_s, changes = np.diff(times, prepend=-np.inf), np.abs(np.diff(values, prepend=0))
    calm = (steps_s > 50) & (steps_s < 16 * MINUTE) & (changes < 35) & (values > 45) & (values < 395)
    calm &= np.abs(arrivals - times) < MINUTE
    calm &= times - np.maximum.accumulate(np.where(changes > 0, times, -np.inf)) < 30 * MINUTE  # not a flat line
    first = 0
    for last in range(len(times)):
        if not calm[last]:
            first = last
        elif times[last] - times[first] >= SPAN_S + 2 * _MARGIN_S:
            start = first + times[first:last].searchsorted(times[first] + _MARGIN_S)
            stop = first + times[first:last].searchsorted(times[start] + SPAN_S)
            yield slice(int(positions[start]), int(positions[stop - 1]) + 1)
            first = stop
