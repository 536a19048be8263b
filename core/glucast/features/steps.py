"""A moment's history, cut into 5-minute steps that end at its reading. Every array here is oldest first."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Kind
from glucast.forecast import STEP_MIN
from glucast.state.moment import STEP_S, Moment
from glucast.therapy.curves import InsulinCurve, carbs_on_board
from glucast.therapy.delivery import AGES_MIN, is_repeat

_THURSDAY = 3  # 1 January 1970
_DUAL_WAVE_S = 2 * MINUTE  # between the two records of one dual bolus
_SUN_SPREAD_MIN = 30
_LONGEST_LAG = 12
_FASTEST_MG_DL_PER_STEP = 30  # one wild value would otherwise set the range of an int8 input


@lru_cache(maxsize=16)
def _left_at_steps(curve: InsulinCurve | None, count: int) -> Array:
    """Steps by ages: the share of a dose (with no curve, of a meal) on board at each step, and 5 minutes after it."""
    ages_then = AGES_MIN - STEP_MIN * np.arange(count - 1, -1, -1)[:, np.newaxis]
    left = carbs_on_board if curve is None else curve.on_board
    return np.array([np.where(ages_then >= 0, left(np.abs(ages_then) + later), 0) for later in (0, STEP_MIN)])


class Steps:
    def __init__(self, moment: Moment, count: int, hold_glucose: bool, usual_mg_dl: Sequence[float]) -> None:
        self.moment, self.count, self.usual_mg_dl = moment, count, usual_mg_dl
        self._hold_glucose = hold_glucose
        self._start = moment.time - count * STEP_S
        self._ends = np.arange(self._start + STEP_S, moment.time + 1, STEP_S, dtype=float)
        self._zeros = np.zeros(count)
        self._missing = self._zeros + np.nan

    @cached_property
    def _readings(self) -> tuple[Array, Array]:
        """Values and their ages in seconds, from an hour before the first step, for the changes up to it."""
        count = self.count + _LONGEST_LAG
        values, ages_s = self.moment.glucose_steps(count)
        if not self._hold_glucose:
            values = np.where(np.abs(ages_s - STEP_S * np.arange(count - 1, -1, -1)) <= STEP_S / 2, values, np.nan)
        return values, ages_s

    @property
    def glucose(self) -> Array:
        return self._readings[0][_LONGEST_LAG:]

    def change(self, minutes: int) -> Array:
        """Over the minutes before each step. Across a gap it is at the mean rate, and a sensor's jump is cut short."""
        lag = minutes // STEP_MIN
        values, ages_s = self._readings
        now, before = slice(_LONGEST_LAG, None), slice(_LONGEST_LAG - lag, -lag)
        steps_apart = np.maximum(np.rint((ages_s[before] - ages_s[now]) / STEP_S), lag)
        per_step = (values[now] - values[before]) / steps_apart
        return lag * np.minimum(np.maximum(per_step, -_FASTEST_MG_DL_PER_STEP), _FASTEST_MG_DL_PER_STEP)

    @cached_property
    def local_times(self) -> Array:
        return self._ends + (self.moment.local_time - self.moment.time)

    @cached_property
    def hours(self) -> Array:
        return self.local_times % DAY // HOUR

    @cached_property
    def weekdays(self) -> Array:
        return (self.local_times // DAY + _THURSDAY) % 7

    @cached_property
    def insulin_left(self) -> Array:
        """Insulin beyond the usual basal, in daily doses: on board at each step, and 5 minutes later."""
        moment = self.moment
        beyond_usual_u = moment.bolus_u + (moment.basal_or_usual() - moment.baseline.basal_u_per_h) / 60
        return _left_at_steps(moment.curve, self.count) @ beyond_usual_u / moment.baseline.daily_dose_u

    @cached_property
    def carbs_left_g(self) -> Array:
        return _left_at_steps(None, self.count) @ self.moment.carbs_g

    def total_insulin_left_u(self, curve: InsulinCurve) -> Array:
        """All insulin on board, basal included, as Sun et al. (2020) count it.

        They give half of a dual bolus's first part at once, and the other half over 30 minutes.
        """
        moment, boluses = self.moment, self.moment.history.series[Kind.BOLUS]
        given_u = moment.bolus_u + moment.basal_or_usual() / 60
        for position in boluses.between(moment.time - AGES_MIN[-1] * MINUTE, moment.time):
            time = boluses.times[position]
            partners = boluses.between(time - _DUAL_WAVE_S, min(time + _DUAL_WAVE_S, moment.time))
            is_dual = not boluses.durations_s[position] and any(boluses.durations_s[other] for other in partners)
            if is_dual and not is_repeat(boluses, position):
                age_min, half_u = int((moment.time - time) / MINUTE + 0.5), boluses.values[position] / 2
                given_u[age_min] -= half_u
                given_u[max(age_min - _SUN_SPREAD_MIN, 0) : age_min] += half_u / _SUN_SPREAD_MIN
        return _left_at_steps(curve, self.count)[0] @ given_u

    def summed(self, by_age: Array) -> Array:
        return by_age[: self.count * STEP_MIN].reshape(self.count, STEP_MIN).sum(axis=1)[::-1]

    def mean(self, kind: Kind) -> Array:
        """Of the samples in each step; missing where there is none."""
        times, values, _ = self._events(kind, self._start + 1)
        if not len(times):
            return self._missing
        steps = self._ends.searchsorted(times)
        counts = np.bincount(steps, minlength=self.count)
        return np.bincount(steps, values, self.count) / np.where(counts, counts, np.nan)

    def total(self, kind: Kind) -> Array:
        """Each step's share of counts that may cover several; missing where none covers it."""
        times, values, durations_s = self._events(kind, self._start - HOUR)
        if not len(times):
            return self._missing
        covered_s = self._overlaps_s(times, durations_s)
        return np.where(covered_s.any(axis=1), covered_s @ (values / np.maximum(durations_s, 1)), np.nan)

    def during(self, kind: Kind) -> Array:
        """The value of what was going on in each step, at least 1; or 0."""
        times, values, durations_s = self._events(kind, self._start - DAY)
        if not len(times):
            return self._zeros
        return ((self._overlaps_s(times, durations_s) > 0) * np.maximum(values, 1)).max(axis=1)

    def latest(self, kind: Kind, only_value: float | None = None) -> tuple[Array, Array]:
        """At each step, the value of the newest event of the past day, or 0, and its age in minutes, at most a day."""
        times, values, _ = self._events(kind, self._start - DAY)
        if only_value is not None:
            times, values = times[values == only_value], values[values == only_value]
        if not len(times):
            return self._zeros, self._zeros + DAY / MINUTE
        newest = times.searchsorted(self._ends, "right") - 1
        ages_s = np.where(newest >= 0, np.minimum(self._ends - times[newest], DAY), DAY)
        return np.where(ages_s < DAY, values[newest], 0), ages_s / MINUTE

    def _events(self, kind: Kind, since: float) -> tuple[Array, Array, Array]:
        series = self.moment.history.series[kind]
        span = series.between(since, self.moment.time)
        if not span:
            return (self._zeros[:0],) * 3
        part = slice(span.start, span.stop)
        return np.array(series.times[part]), np.array(series.values[part]), np.array(series.durations_s[part])

    def _overlaps_s(self, times: Array, durations_s: Array) -> Array:
        """Steps by events. An event with no duration takes the second that ends at its time."""
        starts, ends = times - (durations_s == 0), self._ends[:, np.newaxis]
        return np.maximum(np.minimum(times + durations_s, ends) - np.maximum(starts, ends - STEP_S), 0)
