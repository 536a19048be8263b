"""The history as it looks from one reading. The status and the features are made from this alone."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.forecast import STEP_MIN
from glucast.readings import SHORTEST_STEP_S
from glucast.state.absurd import set_aside
from glucast.state.baseline import DOSE_LAG_MIN, Observation, PatientBaseline
from glucast.state.history import History
from glucast.state.trend import projected_mg_dl
from glucast.therapy.curves import InsulinCurve, carbs_on_board
from glucast.therapy.delivery import AGES_MIN, basal_by_age, doses_by_age

STEP_S = STEP_MIN * MINUTE

_CARBS_ON_BOARD_BY_AGE = carbs_on_board(AGES_MIN)
_INSULIN_KINDS = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.LONG_ACTING)
PUMP_SILENCE_S = 30 * MINUTE  # six missed loops, for a source that says when it last read the pump
_LOGGING_LAPSES_S = 36 * HOUR  # with no bolus for this long, boluses are taken not to be logged
_HOLD_STEPS = 3  # a window reaches this much further back, for a reading that its first step can hold


class GlucoseSteps(NamedTuple):
    """Glucose at every 5 minutes up to a reading, oldest first.

    Attributes:
        values: Glucose in mg/dL, of shape (steps,).
        ages_s: The true age in seconds of the reading that gave each value, of shape (steps,).
    """

    values: Array
    ages_s: Array


class Moment:
    """What is known of a person at the time of one reading. It is valid until the history next changes.

    An array "by age" has one entry for each of the last 600 minutes, and position 0 is the newest minute.

    Args:
        history: The person's events, which already hold the reading.
        baseline: The person's slow averages.
        reading: The reading to look from.
        curve: The insulin curve of the model.

    Attributes:
        history: The events, less the absurd ones.
        absurd_doses: The absurd events that would still be acting.
        time: The time of the reading, in seconds since 1970.
        local_time: The same on the person's own clock.
        readings: The series of glucose readings, which may go on after this one.
        position: The position of this reading in `readings`.
        glucose: This reading, in mg/dL.
        projected: Where its trend leads in 15 minutes, in mg/dL (see trend.py).
        since_previous_s: The time since the reading before, which is infinite for the first.
        insulin_age_s: The time since the newest event that tells of insulin, which is infinite if there is none.
        bolus_u: Boluses by age.
        carbs_g: Carbs by age.
        basal_u_per_h: The delivered basal rate by age, with NaN where it is unknown.
    """

    def __init__(self, history: History, baseline: PatientBaseline, reading: Event, curve: InsulinCurve) -> None:
        self.history, self.absurd_doses = set_aside(history, reading.time)
        self.baseline = baseline
        self.curve = curve
        self.time = reading.time
        self.local_time = reading.time + reading.utc_offset_min * MINUTE

        series = self.history.series
        self.readings = series[Kind.GLUCOSE]
        self.position = self.readings.between(self.time, self.time).start
        self.glucose = self.readings.values[self.position]
        self.projected = projected_mg_dl(self.readings, self.position)
        self.since_previous_s = self.time - self.readings.times[self.position - 1] if self.position else np.inf

        self.insulin_age_s = min(map(self.age_s, _INSULIN_KINDS))
        self.bolus_u = doses_by_age(series[Kind.BOLUS], self.time)
        self.carbs_g = doses_by_age(series[Kind.CARBS], self.time)
        self.basal_u_per_h, self._scheduled_u_per_h = basal_by_age(series, self.time)

    @property
    def day_fraction(self) -> float:
        """The local time of day, from 0 at midnight up to 1."""
        return self.local_time % DAY / DAY

    @property
    def change_per_step(self) -> float:
        """The change in mg/dL over the last 5 minutes. A slower sensor gives its mean rate since the reading before."""
        times = self.readings.times
        earlier = self.position - 1
        while earlier > 0 and self.time - times[earlier] < SHORTEST_STEP_S:
            earlier -= 1
        if earlier < 0:
            return 0.0
        return (self.glucose - self.readings.values[earlier]) * STEP_S / max(self.time - times[earlier], STEP_S)

    @property
    def pump_is_silent(self) -> bool:
        """Whether a source that vouched for the pump's history within the last day has stopped doing so."""
        return PUMP_SILENCE_S < self.age_s(Kind.PUMP_SEEN) < DAY

    def age_s(self, kind: Kind) -> float:
        """Give the time since the newest event of a kind, which is infinite if there is none."""
        series = self.history.series[kind]
        position = series.latest(self.time)
        return np.inf if position is None else self.time - series.times[position]

    def glucose_steps(self, steps: int) -> GlucoseSteps:
        """Give glucose at this many 5-minute steps, of which the last is this reading.

        Nothing is interpolated. A step with no reading holds the one before, and the steps before the first reading
        take that one. A reading that is a little late for its step, by jitter, still counts for it.
        """
        start = self.time - (steps + _HOLD_STEPS) * STEP_S
        window = slice(self.readings.between(start, self.time).start, self.position + 1)
        times = np.frombuffer(self.readings.times)[window]
        values = np.frombuffer(self.readings.values)[window]
        jitter_s = min(STEP_S, self.since_previous_s) / 2
        # Leaving the first time out of the search gives the last reading before each step, or else the first.
        held = times[1:].searchsorted(self.time + jitter_s - step_ages_s(steps))
        return GlucoseSteps(values[held], self.time - times[held])

    def basal_or_usual(self) -> Array:
        """Give the delivered basal rate by age in U/h, with the person's usual rate where it is unknown."""
        return np.where(np.isnan(self.basal_u_per_h), self.baseline.basal_u_per_h, self.basal_u_per_h)

    def iob(self) -> float:
        """Give insulin on board in U, net of scheduled basal as oref0 shows it."""
        on_board = _insulin_on_board_by_age(self._own_curve())
        net_basal_u_per_h = self.basal_u_per_h - self._scheduled_u_per_h
        net_basal_u_per_h[np.isnan(net_basal_u_per_h)] = 0
        return float(self.bolus_u @ on_board.per_bolus_u + net_basal_u_per_h @ on_board.per_basal_u_per_h)

    def cob(self) -> float:
        """Give carbs on board in g."""
        return float(self.carbs_g @ _CARBS_ON_BOARD_BY_AGE)

    def observation(self) -> Observation:
        """Give what the baseline learns from this reading."""
        # Recent boluses are left out, so that a bolus moves a forecast by no path but its own effect.
        start = self.time - _LOGGING_LAPSES_S
        older_boluses = self.history.series[Kind.BOLUS].between(start, self.time - DOSE_LAG_MIN * MINUTE)
        return Observation(
            glucose=self.glucose,
            change_per_step=self.change_per_step,
            since_previous_s=self.since_previous_s,
            day_fraction=self.day_fraction,
            bolus_u=self.bolus_u,
            carbs_g=self.carbs_g,
            basal_u_per_h=float(self.basal_u_per_h[0]),
            logs_boluses=bool(older_boluses),
        )

    def _own_curve(self) -> InsulinCurve:
        """Give the insulin curve that the person's loop is set to, or the model's if that is unknown."""
        settings = self.history.series[Kind.INSULIN_CURVE]
        position = settings.latest(self.time)
        if position is None:
            return self.curve
        return InsulinCurve.from_setting(settings.values[position], settings.durations_s[position] / MINUTE)


@lru_cache(maxsize=8)
def step_ages_s(steps: int) -> Array:
    """Give the ages in seconds of this many 5-minute steps, oldest first. The array is shared: do not change it."""
    return np.arange(steps - 1, -1, -1, dtype=float) * STEP_S


class _InsulinOnBoardByAge(NamedTuple):
    """The units that are still on board of what was delivered at each age."""

    per_bolus_u: Array
    per_basal_u_per_h: Array


@lru_cache(maxsize=8)
def _insulin_on_board_by_age(curve: InsulinCurve) -> _InsulinOnBoardByAge:
    # A minute of basal gives a sixtieth of the hourly rate, on average in the middle of that minute.
    return _InsulinOnBoardByAge(curve.on_board(AGES_MIN), curve.on_board(AGES_MIN + 0.5) / 60)
