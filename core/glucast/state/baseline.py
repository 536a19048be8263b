"""A person's slow averages, learned reading by reading."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Kind
from glucast.state.circadian import SLOTS, CircadianProfile

if TYPE_CHECKING:
    from glucast.state.moment import Moment

LAG_MIN = 360  # doses count only once they have stopped acting, so that none changes the scale of its own effect
# The signals of the daily rhythm, and a typical mean of each. Changes are per 5 minutes, and doses per day.
SIGNALS = {"glucose": 150, "change": 0, "swing": 4.5, "roughness": 3.5, "near_low": 0.06, "bolus": 0.4, "carbs": 120}
_MEMORY_S = 14 * DAY
_PRIOR_S = 6 * HOUR
_PRIOR_U_PER_DAY = 20.0  # of basal and of boluses alike
_LARGEST_CHANGE_MG_DL = 25
_NEAR_LOW_MG_DL = 80


class PatientBaseline:
    def __init__(self) -> None:
        self._seconds = self._basal_seconds = self._basal_u = self._bolus_u = self._change = 0.0
        self.circadian = CircadianProfile(tuple(SIGNALS.values()))

    def learn(self, moment: Moment) -> None:
        minutes = max(round(min(moment.since_previous_s, 15 * MINUTE) / MINUTE), 1)
        seconds, lagged = minutes * MINUTE, slice(LAG_MIN, LAG_MIN + minutes)
        keep = math.exp(-seconds / _MEMORY_S)
        bolus_u, carbs_g = sum(moment.bolus_u[lagged].tolist()), sum(moment.carbs_g[lagged].tolist())
        if moment.was_logging(Kind.BOLUS):
            self._seconds = keep * self._seconds + seconds
            self._bolus_u = keep * self._bolus_u + bolus_u
        rate = float(moment.basal_u_per_h[0])
        if not math.isnan(rate):
            self._basal_seconds = keep * self._basal_seconds + seconds
            self._basal_u = keep * self._basal_u + rate * seconds / HOUR
        change = min(max(moment.change_per_step, -_LARGEST_CHANGE_MG_DL), _LARGEST_CHANGE_MG_DL)
        signals = (
            *(moment.glucose, change, abs(change), abs(change - self._change), moment.glucose < _NEAR_LOW_MG_DL),
            *(bolus_u / self.daily_dose_u * DAY / seconds, carbs_g * DAY / seconds),
        )
        self.circadian.learn(signals, int(moment.day_fraction * SLOTS), seconds)
        self._change = change

    @property
    def knows_basal(self) -> bool:
        return self._basal_seconds > 0

    @property
    def basal_u_per_h(self) -> float:
        return self._basal_u * HOUR / self._basal_seconds if self._basal_seconds else _PRIOR_U_PER_DAY / 24

    @property
    def daily_dose_u(self) -> float:
        boluses = (self._bolus_u * DAY + _PRIOR_U_PER_DAY * _PRIOR_S) / (self._seconds + _PRIOR_S)
        return max(boluses + (24 * self.basal_u_per_h if self._basal_seconds else boluses), 5.0)

    @property
    def daily_dose_uncertainty(self) -> float:
        """How much of the daily dose is still a guess, from 1 to 0. A basal rate tells most of it."""
        return _PRIOR_S / (self._seconds + _PRIOR_S) / (3 if self.knows_basal else 1)

    def saved(self) -> Array:
        totals = [self._seconds, self._basal_seconds, self._basal_u, self._bolus_u, self._change]
        return np.concatenate([totals, self.circadian.saved()])

    def restore(self, saved: Array) -> None:
        self._seconds, self._basal_seconds, self._basal_u, self._bolus_u, self._change = saved[:5].tolist()
        self.circadian.restore(saved[5:])
