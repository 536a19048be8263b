"""The patient baseline: a person's usual insulin, and their circadian profile, learned reading by reading.

Each reading stands for the dt seconds since the one before. A total S of some amount x forgets over two weeks:

    S <- S exp(-dt / 14 days) + x

There are totals of bolus insulin and of basal insulin, and of the time over which each was known. From them:

    usual basal rate = basal insulin / its time
    boluses a day    = (bolus insulin + 20 U/day * 6 h) / (its time + 6 h)
    daily dose       = boluses a day + the usual basal of a day, or twice the boluses if no basal is known

The 6 hours at 20 U a day are a prior, which gives a new person a plausible daily dose and which real data soon
outweighs. Models measure insulin in daily doses, so that one model serves people of very different sensitivity.

A bolus or a meal is counted only once it is six hours old. Otherwise a dose would change the scale of its own effect.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE
from glucast.state.circadian import CircadianProfile, slot_of

DOSE_LAG_MIN = 360  # the age at which a bolus or a meal is counted

_MEMORY_S = 14 * DAY
_PRIOR_S = 6 * HOUR
_PRIOR_U_PER_DAY = 20.0  # of basal and of boluses alike
_SMALLEST_DAILY_DOSE_U = 5.0  # doses are divided by the daily dose, so it must not come near zero
_UNCERTAINTY_DIVISOR_WITH_BASAL = 3  # a basal rate tells most of the daily dose
_LONGEST_INTERVAL_S = 15 * MINUTE  # a reading after a gap stands for no more than one of the slowest sensor
_LARGEST_CHANGE_MG_DL = 25  # in 5 minutes; a larger jump is the sensor's
_NEAR_LOW_MG_DL = 80
_SAVED_NUMBERS = 5  # in a snapshot, before the circadian profile


class Signals(NamedTuple):
    """The quantities whose daily pattern the circadian profile follows.

    Attributes:
        glucose: The reading, in mg/dL.
        change: The change over 5 minutes, in mg/dL.
        swing: The size of that change.
        roughness: The size of the difference between that change and the one before.
        near_low: 1 if the reading is under 80 mg/dL, and otherwise 0.
        bolus: Bolus insulin six hours earlier, in daily doses a day.
        carbs: Carbs six hours earlier, in g a day.
    """

    glucose: float
    change: float
    swing: float
    roughness: float
    near_low: float
    bolus: float
    carbs: float


_TYPICAL_MEANS = Signals(glucose=150, change=0, swing=4.5, roughness=3.5, near_low=0.06, bolus=0.4, carbs=120)


class Observation(NamedTuple):
    """What the baseline learns from at one reading.

    Attributes:
        glucose: The reading, in mg/dL.
        change_per_step: The change over the last 5 minutes, in mg/dL.
        since_previous_s: The time since the reading before, which is infinite for the first.
        day_fraction: The local time of day, from 0 to 1.
        bolus_u: Boluses by age in minutes, of shape (ages,).
        carbs_g: Carbs by age in minutes, of shape (ages,).
        basal_u_per_h: The rate that is being delivered, or NaN if it is unknown.
        logs_boluses: Whether boluses were being logged, so that none on record means that none was given.
    """

    glucose: float
    change_per_step: float
    since_previous_s: float
    day_fraction: float
    bolus_u: Array
    carbs_g: Array
    basal_u_per_h: float
    logs_boluses: bool


class PatientBaseline:
    """One person's slow averages. It starts from typical values, and the module's docstring gives the updates.

    Attributes:
        daily_dose_u: The person's total daily dose of insulin, as far as it is known.
        circadian: The mean and the daily pattern of each of the `Signals`.
    """

    def __init__(self) -> None:
        self._bolus_seconds = 0.0
        self._bolus_u = 0.0
        self._basal_seconds = 0.0
        self._basal_u = 0.0
        self._previous_change = 0.0
        self.daily_dose_u = self._estimate_daily_dose_u()
        self.circadian = CircadianProfile(_TYPICAL_MEANS)

    @property
    def knows_basal(self) -> bool:
        """Whether a basal rate has ever been known at a reading."""
        return self._basal_seconds > 0

    @property
    def basal_u_per_h(self) -> float:
        """The person's usual basal rate, or a typical one while theirs is unknown."""
        if not self._basal_seconds:
            return _PRIOR_U_PER_DAY / 24
        return self._basal_u * HOUR / self._basal_seconds

    @property
    def daily_dose_uncertainty(self) -> float:
        """How much of the daily dose is still a guess. It starts at 1, and falls towards 0."""
        prior_weight = _PRIOR_S / (self._bolus_seconds + _PRIOR_S)
        return prior_weight / _UNCERTAINTY_DIVISOR_WITH_BASAL if self.knows_basal else prior_weight

    def learn(self, seen: Observation) -> None:
        """Update the totals and the circadian profile with one reading."""
        minutes = max(round(min(seen.since_previous_s, _LONGEST_INTERVAL_S) / MINUTE), 1)
        seconds = minutes * MINUTE
        newly_counted = slice(DOSE_LAG_MIN, DOSE_LAG_MIN + minutes)
        bolus_u = sum(seen.bolus_u[newly_counted].tolist())
        carbs_g = sum(seen.carbs_g[newly_counted].tolist())

        decay = math.exp(-seconds / _MEMORY_S)
        if seen.logs_boluses:
            self._bolus_seconds = decay * self._bolus_seconds + seconds
            self._bolus_u = decay * self._bolus_u + bolus_u
        if not math.isnan(seen.basal_u_per_h):
            self._basal_seconds = decay * self._basal_seconds + seconds
            self._basal_u = decay * self._basal_u + seen.basal_u_per_h * seconds / HOUR
        self.daily_dose_u = self._estimate_daily_dose_u()

        change = min(max(seen.change_per_step, -_LARGEST_CHANGE_MG_DL), _LARGEST_CHANGE_MG_DL)
        signals = Signals(
            glucose=seen.glucose,
            change=change,
            swing=abs(change),
            roughness=abs(change - self._previous_change),
            near_low=float(seen.glucose < _NEAR_LOW_MG_DL),
            bolus=bolus_u / self.daily_dose_u * DAY / seconds,
            carbs=carbs_g * DAY / seconds,
        )
        self.circadian.learn(signals, slot_of(seen.day_fraction), seconds)
        self._previous_change = change

    def saved(self) -> Array:
        """Give the whole state as one flat array, for a snapshot."""
        numbers = [self._bolus_seconds, self._basal_seconds, self._basal_u, self._bolus_u, self._previous_change]
        return np.concatenate([numbers, self.circadian.saved()])

    def restore(self, saved: Array) -> None:
        """Take over the state that `saved` gave."""
        numbers = saved[:_SAVED_NUMBERS].tolist()
        self._bolus_seconds, self._basal_seconds, self._basal_u, self._bolus_u, self._previous_change = numbers
        self.daily_dose_u = self._estimate_daily_dose_u()
        self.circadian.restore(saved[_SAVED_NUMBERS:])

    def _estimate_daily_dose_u(self) -> float:
        boluses_u = (self._bolus_u * DAY + _PRIOR_U_PER_DAY * _PRIOR_S) / (self._bolus_seconds + _PRIOR_S)
        basal_u = 24 * self.basal_u_per_h if self._basal_seconds else boluses_u
        return max(boluses_u + basal_u, _SMALLEST_DAILY_DOSE_U)
