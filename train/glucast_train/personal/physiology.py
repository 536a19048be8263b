"""What a dose should do to glucose, by the rules of thumb of pump therapy.

Traces alone cannot show it: insulin comes with meals and with rising glucose, so a plain fit finds next to no effect.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import DOSE_AGES_MIN
from glucast.therapy.curves import InsulinCurve, carbs_on_board

# One unit of each dose input, signed so that it raises glucose: shares of the daily dose, and g.
_UNITS = {"bolus": -0.1, "basal": -0.03, "carbs": 50}
_LARGEST = {"bolus": 0.75, "basal": 0.75, "carbs": 300}
# A whole daily dose lowers glucose by 1800 mg/dL and covers 500 g.
_MG_DL = {"bolus": -1800, "basal": -1800, "carbs": 1800 / 500}
_SENSOR_LAG_MIN = 10

DOSE_UNITS = np.array([_UNITS[dose] for dose, ages in DOSE_AGES_MIN.items() for _ in ages], np.float32)
# Cold starts have larger shares than these, of a daily dose that is still a guess.
LARGEST_FAMILIAR = np.array([_LARGEST[dose] for dose, ages in DOSE_AGES_MIN.items() for _ in ages], np.float32)
# How often training tries an added dose of each kind and age. One given just now is what a person would ask about.
_TRIES = np.array([0.5 if dose == "basal" else 1 if age else 3 for dose, ages in DOSE_AGES_MIN.items() for age in ages])


def effects_mg_dl(curve: InsulinCurve, output_min: Sequence[int]) -> Array:
    """Of one unit of each dose input (rows), from now to each horizon (columns)."""
    effects = []
    for dose, ages_min in DOSE_AGES_MIN.items():
        on_board = carbs_on_board if dose == "carbs" else curve.on_board
        left = on_board(np.maximum(np.add.outer(ages_min, [0, *output_min]) - _SENSOR_LAG_MIN, 0))
        effects.append((left[:, :1] - left[:, 1:]) * _MG_DL[dose] * _UNITS[dose])
    return np.concatenate(effects)


def added_doses(count: int, random: np.random.Generator) -> Array:
    """Dose inputs with one dose in each row."""
    doses = np.zeros((count, len(_TRIES)), np.float32)
    doses[np.arange(count), random.choice(len(_TRIES), count, p=_TRIES / _TRIES.sum())] = random.uniform(
        0.2, 1.5, count
    )
    return doses
