"""The history as it looks from one reading. Features are made from this alone."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.forecast import STEP_MIN
from glucast.state.absurd import set_aside
from glucast.state.baseline import PatientBaseline
from glucast.state.history import History
from glucast.therapy.curves import InsulinCurve, carbs_on_board
from glucast.therapy.delivery import AGES_MIN, basal_by_age, doses_by_age

STEP_S = STEP_MIN * MINUTE
_CARBS_ON_BOARD = carbs_on_board(AGES_MIN)
_PUMP_SILENCE_S = 30 * MINUTE  # six missed loops, for a source that says when it last read the pump
_INSULIN_KINDS = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.LONG_ACTING)


@lru_cache(maxsize=8)
def _insulin_on_board(curve: InsulinCurve) -> tuple[Array, Array]:
    """Per unit of a bolus of each age, and per U/h of basal in each minute."""
    return curve.on_board(AGES_MIN), curve.on_board(AGES_MIN + 0.5) / 60


@lru_cache(maxsize=8)
def _ages_s(steps: int) -> Array:
    return np.arange(steps - 1, -1, -1, dtype=float) * STEP_S


class Moment:
    def __init__(self, history: History, baseline: PatientBaseline, reading: Event, curve: InsulinCurve) -> None:
        history, self.absurd_doses = set_aside(history, reading.time)
        self.history = history
        self.baseline = baseline
        self.curve = curve
        self.time = reading.time
        self.local_time = reading.time + reading.utc_offset_min * MINUTE
        self.readings = history.series[Kind.GLUCOSE]
        self.position = self.readings.between(self.time, self.time).start
        self.glucose = self.readings.values[self.position]
        # Each of the four is by age in minutes, newest first.
        self.bolus_u = doses_by_age(history.series[Kind.BOLUS], self.time)
        self.carbs_g = doses_by_age(history.series[Kind.CARBS], self.time)
        self.basal_u_per_h, self._scheduled_u_per_h = basal_by_age(history.series, self.time)

    @property
    def day_fraction(self) -> float:
        return self.local_time % DAY / DAY

    @property
    def since_previous_s(self) -> float:
        return self.time - self.readings.times[self.position - 1] if self.position else np.inf

    @property
    def change_per_step(self) -> float:
        """The change over the last 5 minutes; from a slower sensor, the mean rate since the reading before."""
        times, earlier = self.readings.times, self.position - 1
        while earlier > 0 and self.time - times[earlier] < 0.9 * STEP_S:
            earlier -= 1
        if earlier < 0:
            return 0.0
        return (self.glucose - self.readings.values[earlier]) * STEP_S / max(self.time - times[earlier], STEP_S)

    def glucose_steps(self, steps: int) -> tuple[Array, Array]:
        """Glucose every 5 minutes up to now, oldest first, and the true age in seconds of each value.

        A step with no reading holds the one before; steps before the window's first reading take that one.
        """
        jitter_s = min(STEP_S, self.since_previous_s) / 2
        window = slice(self.readings.between(self.time - (steps + 3) * STEP_S, self.time).start, self.position + 1)
        times = np.frombuffer(self.readings.times)[window]
        held = times[1:].searchsorted(self.time + jitter_s - _ages_s(steps))
        return np.frombuffer(self.readings.values)[window][held], self.time - times[held]

    def age_s(self, kind: Kind) -> float:
        """The time since the newest event of a kind; infinite if there is none."""
        series = self.history.series[kind]
        position = series.latest(self.time)
        return np.inf if position is None else self.time - series.times[position]

    @property
    def insulin_age_s(self) -> float:
        return min(map(self.age_s, _INSULIN_KINDS))

    @property
    def pump_is_silent(self) -> bool:
        """Whether a source that vouches for the pump's history has stopped doing so."""
        return _PUMP_SILENCE_S < self.age_s(Kind.PUMP_SEEN) < DAY

    def was_logging(self, kind: Kind) -> bool:
        """Whether doses of a kind were being recorded before any that still act, so that none on record means none.

        A recent dose cannot change this, and so cannot move a forecast by any path but its own effect.
        """
        return bool(self.history.series[kind].between(self.time - 36 * HOUR, self.time - 6 * HOUR))

    def iob(self) -> float:
        """Insulin on board net of scheduled basal, as oref0 shows it, on the person's own curve if they gave one."""
        settings = self.history.series[Kind.INSULIN_CURVE]
        position = settings.latest(self.time)
        curve = self.curve
        if position is not None:
            curve = InsulinCurve.from_setting(settings.values[position], settings.durations_s[position] / MINUTE)
        per_bolus, per_basal = _insulin_on_board(curve)
        iob = self.bolus_u @ per_bolus
        if self.basal_u_per_h.base is not self._scheduled_u_per_h.base:
            net_u_per_h = self.basal_u_per_h - self._scheduled_u_per_h
            net_u_per_h[np.isnan(net_u_per_h)] = 0
            iob += net_u_per_h @ per_basal
        return float(iob)

    def cob(self) -> float:
        return float(self.carbs_g @ _CARBS_ON_BOARD)

    def basal_or_usual(self) -> Array:
        """The delivered rate by age, with the person's usual rate where it is unknown."""
        return np.where(np.isnan(self.basal_u_per_h), self.baseline.basal_u_per_h, self.basal_u_per_h)
