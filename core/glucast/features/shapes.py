"""The default model's second recipe: the shape of recent glucose, and then all of the first recipe (monotone.py).

The net could learn these from the plain changes, but learns them better when given them. They also let the online
correction, which is linear, learn that a person's highs and falls go on differently by day and by night.
"""

from __future__ import annotations

import math

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import MonotoneRecipe
from glucast.state.moment import Moment
from glucast.therapy.curves import InsulinCurve

_STEPS = 6  # of 5 minutes, which are the first features of the first recipe
_TREND_STEPS = 3
_SIZED_BENDS = 4
# tanh(x / width) keeps one wild reading from outweighing the others. The widths are about the usual sizes.
_STEP_WIDTH_MG_DL = 6
_BEND_WIDTH_MG_DL = 3.5
_BEND_SIZE_WIDTH_MG_DL = 7
_USUAL_LOG_GLUCOSE = math.log(140)
_LOG_GLUCOSE_SPREAD = 0.35

_WAVES = ("day_cos_1", "day_cos_2", "day_sin_1", "day_sin_2")
_WAVE_COLUMNS = [MonotoneRecipe.names.index(name) for name in _WAVES]
_LOG_GLUCOSE_COLUMN = MonotoneRecipe.names.index("log_glucose")


class ShapesRecipe:
    """The recipe of the default model. It has no options.

    Attributes:
        names: The name of each feature, in the order of the row. A bend is the difference between two steps.
    """

    names = (
        *(f"soft_step_{step}" for step in range(_STEPS)),
        *(f"soft_bend_{bend}" for bend in range(_STEPS - 1)),
        *(f"bend_size_{bend}" for bend in range(_SIZED_BENDS)),
        *(f"{factor}_by_{wave}" for factor in ("level", "trend") for wave in _WAVES),
        "level_by_trend",
        "speed",
        "level_by_speed",
        "high_level_squared",
        *MonotoneRecipe.names,
    )

    def __init__(self, curve: InsulinCurve) -> None:
        self._first = MonotoneRecipe(curve)

    def row(self, moment: Moment) -> Array:
        """Compute the unscaled features, of shape (features,). None of them is ever missing."""
        first = self._first.row(moment)
        return np.concatenate([_shapes(first[: _WAVE_COLUMNS[-1] + 1].tolist()), first])


def _shapes(first: list[float]) -> list[float]:
    """Compute the added features from the start of the first recipe's row, in plain floats since those are faster."""
    steps = first[:_STEPS]
    bends = [newer - older for newer, older in zip(steps, steps[1:])]
    level = (first[_LOG_GLUCOSE_COLUMN] - _USUAL_LOG_GLUCOSE) / _LOG_GLUCOSE_SPREAD
    trend = math.tanh(sum(steps[:_TREND_STEPS]) / _TREND_STEPS / _STEP_WIDTH_MG_DL)
    return [
        *[math.tanh(step / _STEP_WIDTH_MG_DL) for step in steps],
        *[math.tanh(bend / _BEND_WIDTH_MG_DL) for bend in bends],
        *[math.tanh(abs(bend) / _BEND_SIZE_WIDTH_MG_DL) for bend in bends[:_SIZED_BENDS]],
        *[factor * first[column] for factor in (level, trend) for column in _WAVE_COLUMNS],
        level * trend,
        abs(trend),
        level * abs(trend),
        max(level, 0) ** 2,
    ]
