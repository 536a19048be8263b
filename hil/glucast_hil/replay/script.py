"""The events that a replay sends: a trace, with any faults of the data written into it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Event
from glucast.forecast import Forecast, Status
from glucast.forecaster import Forecaster
from glucast.trace import Trace
from glucast_hil.faults.data import DATA_FAULTS
from glucast_hil.faults.plan import FaultSettings, PlannedFault
from glucast_hil.faults.window import WINDOW_S, FaultWindow
from glucast_hil.replay.checks import BAD_DATA, Checks
from glucast_hil.replay.comparisons import compare_on_board

# A calm reading lies within all of these limits, and so gives no cause for a status of its own.
_SHORTEST_INTERVAL_S = 50
_LONGEST_INTERVAL_S = 16 * MINUTE
_LARGEST_CHANGE_MG_DL = 35
_LOWEST_MG_DL = 45
_HIGHEST_MG_DL = 395
_LONGEST_DELAY_S = MINUTE
_LONGEST_FLAT_S = 30 * MINUTE

_MARGIN_S = HOUR  # of calm readings on each side of a window


class _Expectation(NamedTuple):
    fault_name: str
    statuses: frozenset[Status]


class Script:
    """A trace in which each chosen fault of the data has rewritten one calm window.

    Attributes:
        events: What the replay sends, in order.
        faults: The faults that were written in, each at the first event of its window.
        left_out: The names of those for which the trace had no calm window left.
    """

    def __init__(self, trace: Trace, settings: FaultSettings) -> None:
        self.events: list[Event] = []
        self.faults: list[PlannedFault] = []
        self._clean_events: list[Event] = []  # what a faultless source would have sent
        self._expectations: dict[int, _Expectation] = {}  # by position in `events`
        self._sent_position: dict[int, int] = {}  # by position in `_clean_events`, for those outside any window

        rng = settings.make_rng(trace.person, "data")
        names = [name for name in settings.names if name in DATA_FAULTS]
        rng.shuffle(names)
        spans = list(_find_calm_spans(trace.events)) if names else []
        chosen = sorted(rng.sample(range(len(spans)), min(len(names), len(spans))))
        self.left_out = sorted(names[len(chosen) :])

        trace_end = max(event.time for event in trace.events)
        copied = 0
        for name, index in zip(names, chosen):
            span = spans[index]
            self._append_unchanged(trace.events[copied : span.start])
            self._append_fault(name, FaultWindow(trace.events[span], trace_end, rng))
            copied = span.stop
        self._append_unchanged(trace.events[copied:])

    def _append_unchanged(self, events: Sequence[Event]) -> None:
        for event in events:
            self._sent_position[len(self._clean_events)] = len(self.events)
            self.events.append(event)
            self._clean_events.append(event)

    def _append_fault(self, name: str, window: FaultWindow) -> None:
        DATA_FAULTS[name](window)
        self.faults.append(PlannedFault(len(self.events), name))
        for event in window.sent_events:
            if event in window.allowed_statuses:
                self._expectations[len(self.events)] = _Expectation(name, window.allowed_statuses[event])
            self.events.append(event)
        self._clean_events += window.clean_events

    def check(self, forecasts: Mapping[int, Forecast], checks: Checks, forecaster: Forecaster) -> None:
        """Check that each fault got its statuses, and that it did no harm outside its window.

        Args:
            forecasts: The daemon's answers, by position in `events`.
            checks: Where failures are recorded.
            forecaster: A fresh one, to be fed the faultless events.
        """
        for position, expectation in self._expectations.items():
            forecast = forecasts.get(position)
            if forecast is not None and forecast.status not in expectation.statuses:
                checks.fail(BAD_DATA, position, f"during {expectation.fault_name}, the status is {forecast.status}")

        for clean_position, event in enumerate(self._clean_events):
            clean = forecaster.feed(event)
            sent_position = self._sent_position.get(clean_position)
            if clean is not None and sent_position is not None and sent_position in forecasts:
                _compare_with_clean(checks, sent_position, forecasts[sent_position], clean)


def _compare_with_clean(checks: Checks, position: int, actual: Forecast, clean: Forecast) -> None:
    if actual.status.is_refusal != clean.status.is_refusal:
        checks.fail(BAD_DATA, position, f"the status is {actual.status}, and on clean data {clean.status}")
    elif not compare_on_board(checks, position, actual, clean):
        on_board = f"{actual.iob} U and {actual.cob} g are on board"
        checks.fail(BAD_DATA, position, f"{on_board}, and on clean data {clean.iob} U and {clean.cob} g")


def _find_calm_spans(events: Sequence[Event]) -> Iterator[slice]:
    """Yield windows of events with calm readings in and around them, so that any status there is the fault's doing."""
    positions = [position for position, event in enumerate(events) if event.is_reading]
    readings = [events[position] for position in positions]
    times = np.array([reading.time for reading in readings], dtype=float)
    is_calm = _mark_calm(readings, times)

    first = 0  # of the present run of calm readings
    for last in range(len(readings)):
        if not is_calm[last]:
            first = last
        elif times[last] - times[first] >= WINDOW_S + 2 * _MARGIN_S:
            run_times = times[first:last]
            start = first + int(run_times.searchsorted(times[first] + _MARGIN_S))
            stop = first + int(run_times.searchsorted(times[start] + WINDOW_S))
            yield slice(positions[start], positions[stop - 1] + 1)
            first = stop  # this window's later margin is the next one's earlier margin


def _mark_calm(readings: Sequence[Event], times: Array) -> Array:
    """Return whether each reading is calm, with shape `(readings,)`."""
    values = np.array([reading.value for reading in readings])
    arrivals = np.array([reading.arrival for reading in readings])
    intervals_s = np.diff(times, prepend=-np.inf)
    changes_mg_dl = np.abs(np.diff(values, prepend=0))
    last_change_times = np.maximum.accumulate(np.where(changes_mg_dl > 0, times, -np.inf))

    is_regular = (intervals_s > _SHORTEST_INTERVAL_S) & (intervals_s < _LONGEST_INTERVAL_S)
    is_smooth = changes_mg_dl < _LARGEST_CHANGE_MG_DL
    is_in_range = (values > _LOWEST_MG_DL) & (values < _HIGHEST_MG_DL)
    is_prompt = np.abs(arrivals - times) < _LONGEST_DELAY_S
    is_moving = times - last_change_times < _LONGEST_FLAT_S
    return is_regular & is_smooth & is_in_range & is_prompt & is_moving
