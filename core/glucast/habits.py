"""A person's slow averages, learned reading by reading."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Kind

if TYPE_CHECKING:
    from glucast.moment import Moment

_MEMORY_S = 14 * DAY
_LAG_MIN = 360  # doses count only once they have stopped acting, so that none changes the scale of its own effect
_PRIOR_S = 6 * HOUR
_PRIOR_U_PER_DAY = 20.0  # of basal and of boluses alike


class Habits:
    def __init__(self) -> None:
        self._seconds = self._basal_seconds = self._basal_u = self._bolus_u = 0.0

    def learn(self, moment: Moment) -> None:
        minutes = max(round(min(moment.since_previous_s, 15 * MINUTE) / MINUTE), 1)
        seconds = minutes * MINUTE
        keep = math.exp(-seconds / _MEMORY_S)
        if moment.was_logging(Kind.BOLUS):
            self._seconds = keep * self._seconds + seconds
            self._bolus_u = keep * self._bolus_u + float(moment.bolus_u[_LAG_MIN : _LAG_MIN + minutes].sum())
        rate = float(moment.basal_u_per_h[0])
        if not math.isnan(rate):
            self._basal_seconds = keep * self._basal_seconds + seconds
            self._basal_u = keep * self._basal_u + rate * seconds / HOUR

    @property
    def basal_u_per_h(self) -> float:
        return self._basal_u * HOUR / self._basal_seconds if self._basal_seconds else 0.0

    @property
    def daily_dose_u(self) -> float:
        boluses = (self._bolus_u * DAY + _PRIOR_U_PER_DAY * _PRIOR_S) / (self._seconds + _PRIOR_S)
        return max(boluses + (24 * self.basal_u_per_h if self._basal_seconds else boluses), 5.0)

    def saved(self) -> Array:
        return np.array([self._seconds, self._basal_seconds, self._basal_u, self._bolus_u])

    def restore(self, saved: Array) -> None:
        self._seconds, self._basal_seconds, self._basal_u, self._bolus_u = saved.tolist()
