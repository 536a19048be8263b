"""What a dose should do to glucose, by the rules of thumb of pump therapy.

Traces alone cannot show it: insulin comes with meals and with rising glucose, so a plain fit finds next to no effect.
By those rules, a whole daily dose of insulin lowers glucose by 1800 mg/dL and covers 500 g of carbs. A dose of age a
has this effect between now and the horizon h, where on_board is the fraction of it that has yet to act:

    effect = amount * mg/dL per amount * (on_board(a - lag) - on_board(a + h - lag))
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import DOSE_AGES_MIN
from glucast.therapy.curves import InsulinCurve, carbs_on_board


class _DoseKind(NamedTuple):
    """Insulin is measured in daily doses, and carbs in g."""

    unit: float  # the amount that a scaled input of 1 stands for, signed so that the input raises glucose
    largest_familiar: float  # a cold start can give more, since its daily dose is still a guess
    mg_dl_per_amount: float


class _DoseInput(NamedTuple):
    kind: str
    age_min: int


_DOSE_KINDS = {
    "bolus": _DoseKind(unit=-0.1, largest_familiar=0.75, mg_dl_per_amount=-1800),
    "basal": _DoseKind(unit=-0.03, largest_familiar=0.75, mg_dl_per_amount=-1800),
    "carbs": _DoseKind(unit=50, largest_familiar=300, mg_dl_per_amount=1800 / 500),
}
_SENSOR_LAG_MIN = 10
_SMALLEST_PROBE = 0.2  # in scaled units
_LARGEST_PROBE = 1.5
_LEAST_EFFECT = 0.6  # of the rule of thumb, since a loop answers a dose by giving less or more basal
_SMALLEST_OVERDOSE = 0.3  # in daily doses; few meals need as much
_LARGEST_OVERDOSE = 0.7
_OLDEST_OVERDOSE_MIN = 60  # later, the readings would show it

# The recipe's dose inputs, in its order. The two arrays below have a value for each.
_DOSE_INPUTS = [_DoseInput(kind, age_min) for kind, ages_min in DOSE_AGES_MIN.items() for age_min in ages_min]
DOSE_UNITS = np.array([_DOSE_KINDS[dose.kind].unit for dose in _DOSE_INPUTS], np.float32)
LARGEST_FAMILIAR_DOSES = np.array([_DOSE_KINDS[dose.kind].largest_familiar for dose in _DOSE_INPUTS], np.float32)


def _probe_weight(dose: _DoseInput) -> float:
    if dose.kind == "basal":
        return 0.5
    if dose.age_min == 0:
        return 3  # a dose given just now is what a person would ask about
    return 1


_PROBE_WEIGHTS = np.array([_probe_weight(dose) for dose in _DOSE_INPUTS])
_PROBE_PROBABILITIES = _PROBE_WEIGHTS / _PROBE_WEIGHTS.sum()


def textbook_effects_mg_dl(curve: InsulinCurve, output_min: Sequence[int]) -> Array:
    """Give the effect of one scaled unit of each dose input, of shape (dose inputs, horizons)."""
    effects = []
    for name, ages_min in DOSE_AGES_MIN.items():
        kind = _DOSE_KINDS[name]
        on_board = carbs_on_board if name == "carbs" else curve.on_board
        ages_now_and_later_min = np.add.outer(ages_min, [0, *output_min])
        remaining = on_board(np.maximum(ages_now_and_later_min - _SENSOR_LAG_MIN, 0))
        absorbed = remaining[:, :1] - remaining[:, 1:]
        effects.append(absorbed * kind.mg_dl_per_amount * kind.unit)
    return np.concatenate(effects)


def least_effects_mg_dl(curve: InsulinCurve, output_min: Sequence[int]) -> Array:
    """Give the part of `textbook_effects_mg_dl` that a net is held to."""
    return _LEAST_EFFECT * textbook_effects_mg_dl(curve, output_min)


def draw_overdoses(count: int, rng: np.random.Generator) -> Array:
    """Draw made-up boluses that are far too large: scaled, one in each row, of shape (count, dose inputs)."""
    sizes = rng.uniform(_SMALLEST_OVERDOSE, _LARGEST_OVERDOSE, count) / _DOSE_KINDS["bolus"].unit
    ages_min = rng.uniform(0, _OLDEST_OVERDOSE_MIN, count)
    knots_min = DOSE_AGES_MIN["bolus"]
    doses = np.zeros((count, len(_DOSE_INPUTS)), np.float32)
    for knot_min, one_hot in zip(knots_min, np.eye(len(knots_min))):  # shared between two ages, as the recipe does
        doses[:, _DOSE_INPUTS.index(_DoseInput("bolus", knot_min))] = sizes * np.interp(ages_min, knots_min, one_hot)
    return doses


def draw_probe_doses(count: int, rng: np.random.Generator) -> Array:
    """Draw made-up doses to test a net's response with: scaled, one in each row, of shape (count, dose inputs)."""
    sizes = rng.uniform(_SMALLEST_PROBE, _LARGEST_PROBE, count)
    columns = rng.choice(len(_DOSE_INPUTS), count, p=_PROBE_PROBABILITIES)
    doses = np.zeros((count, len(_DOSE_INPUTS)), np.float32)
    doses[np.arange(count), columns] = sizes
    return doses
