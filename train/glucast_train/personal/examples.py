"""One person's rows of the personal recipe, with what came after each. Nothing of a test span gets past this module."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, MINUTE, Event
from glucast.features.tracker import Rows, feature_rows
from glucast.forecast import LOW_WITHIN_MIN
from glucast.model.bundle import Span
from glucast.readings import Readings
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.personal.episodes import episodes

RECIPE = {"name": "personal"}
LOWS_WITHIN_MIN = (LOW_WITHIN_MIN, 15, 60)  # the first is reported; the others only teach the net more about lows
_LONGEST_S = 90 * DAY  # people change, and this bounds the time that a fit takes
_EPISODES_S = 35 * DAY


class Examples(NamedTuple):
    rows: Array
    changes: Array  # mg/dL to the reading at each horizon; NaN where there is none
    lows: Array  # 1 where a reading under 70 follows within each of LOWS_WITHIN_MIN; NaN where that is unknown
    glucose: Array
    times: Array


def joined(parts: Iterable[Examples]) -> Examples:
    return Examples(*map(np.concatenate, zip(*parts)))


@dataclass(frozen=True, eq=False)
class Person:
    span: Span
    validation_start: int
    readings: Readings
    lived: Rows  # as this person's rig would have made them
    retold: Rows  # as newcomers' rigs might have
    share: float = 1  # of the attention that their rows would otherwise get

    def examples(
        self, rows: Rows, output_min: Sequence[int], start: int | None = None, end: int | None = None
    ) -> Examples:
        """Of the rows from `start` up to `end`. No target lies past the end."""
        readings = self.readings.within(start, end)
        inside = np.isin(rows.times, readings.times)
        times, glucose, features = (column[inside] for column in rows)
        changes = readings.near(times[:, None] + np.array(output_min) * MINUTE) - glucose[:, None]
        lows = readings.low_followed(times[:, None], np.array(LOWS_WITHIN_MIN) * MINUTE)
        return Examples(features, changes.astype(np.float32), lows.astype(np.float32), glucose, times)


def prepare(trace: Trace, test_days: float, curve: InsulinCurve, random: np.random.Generator | None = None) -> Person:
    """With `random`, the last weeks are also retold."""
    validation_start, test_start = split(trace, test_days)
    readings = real_readings(trace).within(end=test_start)
    end = int(readings.times[-1]) if len(readings.times) else test_start
    readings = readings.within(start=end - _LONGEST_S)
    start = int(readings.times[0]) if len(readings.times) else end
    events = [event for event in trace.events if event.time >= start - DAY and event.arrival < test_start]
    stories = episodes(events, max(start, end - _EPISODES_S), end, random) if random else ()
    span = Span(trace.person, trace.format, start, end, trace.simulated)
    return Person(span, validation_start, readings, _rows([events], curve), _rows(stories, curve))


def _rows(stories: Iterable[Sequence[Event]], curve: InsulinCurve) -> Rows:
    return Rows(*map(np.concatenate, zip(*(feature_rows(events, RECIPE, curve) for events in ((), *stories)))))
