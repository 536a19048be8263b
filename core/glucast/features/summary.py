"""A compact row: recent changes, insulin and carbs on board and soon due, and the time of day."""

from __future__ import annotations

import math

import numpy as np

from glucast.arrays import Array
from glucast.forecast import STEP_MIN
from glucast.state.moment import Moment
from glucast.therapy.curves import InsulinCurve, carbs_on_board
from glucast.therapy.delivery import AGES_MIN

_LAGS_MIN = (5, 10, 15, 20, 25, 30, 45, 60, 90, 120)
_DUE_MIN = (5, 30, 60)


class Summary:
    def __init__(self, curve: InsulinCurve) -> None:
        self.names = [
            "glucose",
            *(f"change_{lag}" for lag in _LAGS_MIN),
            "previous_change_5",
            "insulin_on_board",
            *(f"insulin_due_{due}" for due in _DUE_MIN),
            "carbs_on_board",
            *(f"carbs_due_{due}" for due in _DUE_MIN),
            "day_sin",
            "day_cos",
        ]
        self._lags = np.array([-1 - lag // STEP_MIN for lag in _LAGS_MIN])
        self._insulin, self._carbs = (
            np.array([left(AGES_MIN), *(left(AGES_MIN) - left(AGES_MIN + due) for due in _DUE_MIN)])
            for left in (curve.on_board, carbs_on_board)
        )

    def row(self, moment: Moment) -> Array:
        glucose, _ = moment.glucose_steps(_LAGS_MIN[-1] // STEP_MIN + 1)
        beyond_usual_u = moment.bolus_u + (moment.basal_or_usual() - moment.baseline.basal_u_per_h) / 60
        angle = 2 * math.pi * moment.day_fraction
        return np.concatenate(
            [
                [moment.glucose],
                moment.glucose - glucose[self._lags],
                [glucose[-2] - glucose[-3]],
                self._insulin @ beyond_usual_u / moment.baseline.daily_dose_u,
                self._carbs @ moment.carbs_g,
                [math.sin(angle), math.cos(angle)],
            ]
        )
