"""A moment's history, cut into 5-minute steps that end at its reading. The channels of a window are made from these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Kind
from glucast.forecast import STEP_MIN
from glucast.readings import TOLERANCE_S
from glucast.series import Series
from glucast.state.moment import STEP_S, GlucoseSteps, Moment, step_ages_s
from glucast.therapy.curves import InsulinCurve, carbs_on_board
from glucast.therapy.delivery import AGES_MIN, is_repeat

_WEEKDAY_OF_EPOCH = 3  # 1 January 1970 was a Thursday, and Monday is 0
_LEAD_IN_STEPS = 12  # glucose is read from an hour before the window, for the changes up to its first step
_FASTEST_MG_DL_PER_STEP = 30  # one wild value would otherwise set the range of an int8 input
_DUAL_BOLUS_S = 2 * MINUTE  # the two records of one dual bolus are at most this far apart
_DUAL_BOLUS_SPREAD_MIN = 30  # as in Sun et al. (2020)


class OnBoard(NamedTuple):
    """Insulin or carbs at each step.

    Attributes:
        on_board: The amount that has yet to act.
        on_board_later: What will be left of that amount 5 minutes later.
    """

    on_board: Array
    on_board_later: Array

    @property
    def due(self) -> Array:
        """The amount that acts in the 5 minutes after each step."""
        return self.on_board - self.on_board_later


class LatestEvent(NamedTuple):
    """The newest event of some kind at each step, within the day before that step.

    Attributes:
        value: Its value, or 0 if there is none.
        age_min: Its age in minutes, or a day's if there is none.
    """

    value: Array
    age_min: Array


class _EventColumns(NamedTuple):
    times: Array
    values: Array
    durations_s: Array


_NO_EVENTS = _EventColumns(np.empty(0), np.empty(0), np.empty(0))


class WindowSteps:
    """The steps of one window. Every array that it gives has the shape (steps,), and is oldest first.

    A step runs from just after the end of the one before it, up to and including its own end.

    Args:
        moment: The moment at whose reading the last step ends.
        count: How many steps there are.
        hold_glucose: Whether a step with no reading holds the one before. If not, its glucose is missing.
        usual_mg_dl: The lowest and the highest glucose that is not extreme.
    """

    def __init__(self, moment: Moment, count: int, hold_glucose: bool, usual_mg_dl: Sequence[float]) -> None:
        self.moment = moment
        self.count = count
        self.usual_mg_dl = usual_mg_dl
        self._hold_glucose = hold_glucose
        self._start = moment.time - count * STEP_S
        self._ends = np.arange(self._start + STEP_S, moment.time + 1, STEP_S, dtype=float)
        self._zeros = np.zeros(count)
        self._missing = self._zeros + np.nan

    @property
    def glucose(self) -> Array:
        """Glucose in mg/dL."""
        return self._glucose_with_lead_in.values[_LEAD_IN_STEPS:]

    def change(self, minutes: int) -> Array:
        """Give the change in mg/dL over that many minutes, up to 60, before the end of each step.

        Across a gap it is taken at the mean rate, and a sensor's jump is cut short.
        """
        lag = minutes // STEP_MIN
        values, ages_s = self._glucose_with_lead_in
        now = slice(_LEAD_IN_STEPS, None)
        before = slice(_LEAD_IN_STEPS - lag, -lag)
        steps_apart = np.maximum(np.rint((ages_s[before] - ages_s[now]) / STEP_S), lag)
        per_step = (values[now] - values[before]) / steps_apart
        return lag * np.minimum(np.maximum(per_step, -_FASTEST_MG_DL_PER_STEP), _FASTEST_MG_DL_PER_STEP)

    @cached_property
    def local_times(self) -> Array:
        """The end of each step on the person's own clock, in seconds since 1970."""
        return self._ends + (self.moment.local_time - self.moment.time)

    @cached_property
    def hours(self) -> Array:
        """The local hour, from 0 to 23."""
        return self.local_times % DAY // HOUR

    @cached_property
    def weekdays(self) -> Array:
        """The local day of the week, from 0 for Monday."""
        return (self.local_times // DAY + _WEEKDAY_OF_EPOCH) % 7

    @cached_property
    def net_insulin(self) -> OnBoard:
        """Boluses, and basal beyond the person's usual rate, in daily doses."""
        moment = self.moment
        baseline = moment.baseline
        net_u = moment.bolus_u + (moment.basal_or_usual() - baseline.basal_u_per_h) / 60
        amounts = _insulin_fractions(moment.curve, self.count) @ net_u / baseline.daily_dose_u
        return OnBoard(amounts[0], amounts[1])

    @cached_property
    def carbs_g(self) -> OnBoard:
        """Carbs that have yet to be absorbed, in g."""
        amounts = _carb_fractions(self.count) @ self.moment.carbs_g
        return OnBoard(amounts[0], amounts[1])

    def total_insulin_on_board_u(self, curve: InsulinCurve) -> Array:
        """Give all insulin on board in U, basal included, as Sun et al. (2020) count it.

        They give half of a dual bolus's first part at once, and the other half over 30 minutes.
        """
        moment = self.moment
        given_u = moment.bolus_u + moment.basal_or_usual() / 60
        boluses = moment.history.series[Kind.BOLUS]
        for position in boluses.between(moment.time - AGES_MIN[-1] * MINUTE, moment.time):
            if _starts_dual_bolus(boluses, position, moment.time):
                age_min = int((moment.time - boluses.times[position]) / MINUTE + 0.5)
                half_u = boluses.values[position] / 2
                given_u[age_min] -= half_u
                given_u[max(age_min - _DUAL_BOLUS_SPREAD_MIN, 0) : age_min] += half_u / _DUAL_BOLUS_SPREAD_MIN
        return _insulin_fractions(curve, self.count)[0] @ given_u

    def sum_by_step(self, by_age: Array) -> Array:
        """Add up the five minutes of each step, from one of the moment's arrays by age."""
        return by_age[: self.count * STEP_MIN].reshape(self.count, STEP_MIN).sum(axis=1)[::-1]

    def mean(self, kind: Kind) -> Array:
        """Give the mean of the samples of a kind in each step. It is missing where there is none."""
        samples = self._events(kind, since=self._start + 1)
        if not len(samples.times):
            return self._missing
        step_of_sample = self._ends.searchsorted(samples.times)
        counts = np.bincount(step_of_sample, minlength=self.count)
        sums = np.bincount(step_of_sample, weights=samples.values, minlength=self.count)
        return sums / np.where(counts, counts, np.nan)

    def total(self, kind: Kind) -> Array:
        """Give each step's part of counts that may cover several steps. It is missing where none covers the step."""
        counts = self._events(kind, since=self._start - HOUR)
        if not len(counts.times):
            return self._missing
        overlaps_s = self._overlaps_s(counts)
        per_second = counts.values / np.maximum(counts.durations_s, 1)
        return np.where(overlaps_s.any(axis=1), overlaps_s @ per_second, np.nan)

    def during(self, kind: Kind) -> Array:
        """Give the largest value, and at least 1, of the events that were going on in each step; or 0 if none was."""
        events = self._events(kind, since=self._start - DAY)
        if not len(events.times):
            return self._zeros
        is_going_on = self._overlaps_s(events) > 0
        return (is_going_on * np.maximum(events.values, 1)).max(axis=1)

    def latest(self, kind: Kind, only_value: float | None = None) -> LatestEvent:
        """Find the newest event of a kind at each step. With `only_value`, events of other values do not count."""
        times, values, _ = self._events(kind, since=self._start - DAY)
        if only_value is not None:
            is_wanted = values == only_value
            times = times[is_wanted]
            values = values[is_wanted]
        if not len(times):
            return LatestEvent(self._zeros, self._zeros + DAY / MINUTE)
        newest = times.searchsorted(self._ends, "right") - 1
        ages_s = np.where(newest >= 0, np.minimum(self._ends - times[newest], DAY), DAY)
        return LatestEvent(np.where(ages_s < DAY, values[newest], 0), ages_s / MINUTE)

    @cached_property
    def _glucose_with_lead_in(self) -> GlucoseSteps:
        count = self.count + _LEAD_IN_STEPS
        held = self.moment.glucose_steps(count)
        if self._hold_glucose:
            return held
        has_own_reading = np.abs(held.ages_s - step_ages_s(count)) <= TOLERANCE_S
        return GlucoseSteps(np.where(has_own_reading, held.values, np.nan), held.ages_s)

    def _events(self, kind: Kind, since: float) -> _EventColumns:
        """Give the events of a kind from `since` up to the reading."""
        series = self.moment.history.series[kind]
        positions = series.between(since, self.moment.time)
        if not positions:
            return _NO_EVENTS
        part = slice(positions.start, positions.stop)
        return _EventColumns(
            times=np.array(series.times[part]),
            values=np.array(series.values[part]),
            durations_s=np.array(series.durations_s[part]),
        )

    def _overlaps_s(self, events: _EventColumns) -> Array:
        """Give the seconds that each step shares with each event, of shape (steps, events).

        An event with no duration takes the second that ends at its time.
        """
        event_starts = events.times - (events.durations_s == 0)
        event_ends = events.times + events.durations_s
        step_ends = self._ends[:, np.newaxis]
        return np.maximum(np.minimum(event_ends, step_ends) - np.maximum(event_starts, step_ends - STEP_S), 0)


def _starts_dual_bolus(boluses: Series, position: int, now: int) -> bool:
    """Tell whether a bolus was given at once, beside an extended one that is known by `now`."""
    if boluses.durations_s[position]:
        return False
    time = boluses.times[position]
    neighbours = boluses.between(time - _DUAL_BOLUS_S, min(time + _DUAL_BOLUS_S, now))
    return any(boluses.durations_s[other] for other in neighbours) and not is_repeat(boluses, position)


@lru_cache(maxsize=8)
def _insulin_fractions(curve: InsulinCurve, count: int) -> Array:
    return _fractions_on_board(curve.on_board, count)


@lru_cache(maxsize=8)
def _carb_fractions(count: int) -> Array:
    return _fractions_on_board(carbs_on_board, count)


def _fractions_on_board(on_board: Callable[[Array], Array], count: int) -> Array:
    """Give the fraction of a dose of each present age that was on board at each step, and 5 minutes after that step.

    The shape is (2, steps, ages). A dose counts for nothing at the steps before it was given.
    """
    step_ages_min = STEP_MIN * np.arange(count - 1, -1, -1)
    ages_at_step_min = AGES_MIN - step_ages_min[:, np.newaxis]
    was_given = ages_at_step_min >= 0
    ages_at_step_min = np.maximum(ages_at_step_min, 0)
    at_step = np.where(was_given, on_board(ages_at_step_min), 0)
    after_step = np.where(was_given, on_board(ages_at_step_min + STEP_MIN), 0)
    return np.array([at_step, after_step])
