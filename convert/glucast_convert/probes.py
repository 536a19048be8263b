"""Made-up rows, for what validation rows seldom or never hold: steep falls, overdoses, and one dose more."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.features import make_recipe
from glucast.features.monotone import DOSE_COLUMNS
from glucast.features.tracker import feature_rows
from glucast.model.bundle import Bundle

_START = 1_700_000_000
_STEP_S = 5 * MINUTE
_STEADY_S = 8 * HOUR  # longer than any recipe looks back at glucose
_FALLS_MG_DL_PER_MIN = (2, 3, 5)
_FALL_FROM_MG_DL = 250
_FALL_TO_MG_DL = 45
_OVERDOSE_DAILY_DOSES = 0.5
_OVERDOSE_FEATURES = ("bolus_0", "bolus_20", "bolus_75")  # just given, starting to act, and at its peak
_ROWS_TO_DOSE = 40
# In scaled units, of which one is a tenth of a daily dose as a bolus, or 50 g. Rounding shows most in the smallest.
_ADDED_DOSES = (0.002, 0.02, 0.1, 0.5, 5)


class Rows(NamedTuple):
    """Inputs of a model, with what calibration needs to know of each.

    Attributes:
        inputs: Scaled rows, of shape (rows, inputs).
        glucose: The reading of each in mg/dL, of shape (rows,).
        projected: Where its trend leads in mg/dL, of shape (rows,).
    """

    inputs: Array
    glucose: Array
    projected: Array

    def take(self, positions: Array) -> Rows:
        """Give a copy of the rows at these positions."""
        return Rows(*(array[positions] for array in self))


class DosedRows(NamedTuple):
    """Rows of the default model before and after one dose is added.

    Attributes:
        before: A few rows as they were.
        after: Many copies of them, each with more of one dose.
        origins: The position in `before` of each copy, of shape (copies,).
        directions: For each copy, 1 if the dose is carbs and -1 if it is insulin.
    """

    before: Rows
    after: Rows
    origins: Array
    directions: Array


def is_monotone(bundle: Bundle) -> bool:
    """Tell whether a trained bundle is of the default model, in which no dose can act the wrong way."""
    return bundle.artifacts[0].runtime == "monotone"


def emergencies(bundle: Bundle, usual: Rows) -> Rows:
    """Give rows from steep falls. For the default model, add some of the usual rows with an overdose in each."""
    parts = [steep_falls(bundle)]
    if is_monotone(bundle):
        names = make_recipe(bundle.recipe, bundle.curve).names
        for column in map(names.index, _OVERDOSE_FEATURES):
            rows = _sample(usual)
            rows.inputs[:, column] += _OVERDOSE_DAILY_DOSES / bundle.scaling.scale[column]
            parts.append(rows._replace(inputs=within_limits(bundle, rows.inputs)))
    return _join(parts)


def steep_falls(bundle: Bundle) -> Rows:
    """Give the rows that a model's own recipe makes of a few straight falls from high glucose to a severe low."""
    return _join([_steep_fall(bundle, rate) for rate in _FALLS_MG_DL_PER_MIN])


def add_doses(bundle: Bundle, usual: Rows) -> DosedRows:
    """Add each kind and age of dose, in several sizes, to some of the default model's usual rows."""
    before = _sample(usual)
    dose_columns = np.arange(before.inputs.shape[1])[DOSE_COLUMNS]
    grid = np.meshgrid(np.arange(len(before.inputs)), dose_columns, _ADDED_DOSES)
    origins, columns, sizes = (axis.ravel() for axis in grid)
    directions = np.sign(bundle.scaling.scale[columns])
    after = before.take(origins)
    after.inputs[np.arange(len(origins)), columns] += directions * sizes
    return DosedRows(before, after._replace(inputs=within_limits(bundle, after.inputs)), origins, directions)


def within_limits(bundle: Bundle, inputs: Array) -> Array:
    """Clip scaled rows `(rows, features)` as the rig's scaling would have."""
    ends = bundle.scaling.apply(np.stack([bundle.scaling.lower, bundle.scaling.upper]))
    return np.clip(inputs, ends.min(axis=0), ends.max(axis=0))


def _join(parts: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*parts)))


def _sample(rows: Rows) -> Rows:
    """Take rows from the whole range of glucose."""
    ranks = np.linspace(0, len(rows.glucose) - 1, _ROWS_TO_DOSE).astype(int)
    return rows.take(rows.glucose.argsort(kind="stable")[ranks])


def _steep_fall(bundle: Bundle, mg_dl_per_min: float) -> Rows:
    steady = _FALL_FROM_MG_DL + 3 * np.sin(np.arange(_STEADY_S // _STEP_S) / 3)  # a flat line is a stuck sensor
    fall = np.arange(_FALL_FROM_MG_DL, _FALL_TO_MG_DL, -mg_dl_per_min * _STEP_S / MINUTE)
    values = np.concatenate([steady, fall]).round().tolist()
    events = [Event(_START + step * _STEP_S, Kind.GLUCOSE, value) for step, value in enumerate(values)]
    rows = feature_rows(events, bundle.recipe, bundle.curve)
    scaled = Rows(bundle.scaling.apply(rows.features), rows.glucose, rows.projected)
    return scaled.take(rows.times > _START + _STEADY_S)
