"""Scores on validation data: those that a bundle records, and the one figure by which a fit makes its choices.

That figure is the relative error, where persistence is the forecast that glucose does not change:

    relative error = mean over the horizons of RMSE(model) / RMSE(persistence)

A ratio for each horizon keeps the far horizons, whose errors are large, from drowning the near ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast_evaluate.metrics.accuracy import mae, rmse
from glucast_train.data.examples import Examples

_RECORDED_MIN = (30, 60, 90, 120, 180, 240)  # and a model's last horizon, whichever that is


def relative_error(forecast_changes: Array, true_changes: Array) -> float:
    """Compute the relative error, which is under 1 for a model that beats persistence.

    Args:
        forecast_changes: Changes in mg/dL, of shape (rows, horizons).
        true_changes: The same, with NaN where no reading came.
    """
    is_known = np.isfinite(true_changes)
    model_squares = (np.where(is_known, forecast_changes - true_changes, 0) ** 2).sum(axis=0)
    persistence_squares = (np.where(is_known, true_changes, 0) ** 2).sum(axis=0)
    ratios = np.sqrt(model_squares / np.maximum(persistence_squares, 1))
    return float(ratios[is_known.any(axis=0)].mean())


def score_horizons(validation: Examples, forecast_changes: Array, output_min: Sequence[int]) -> dict[str, Any]:
    """Score a model on the validation rows of all people together.

    Args:
        validation: The examples to score on.
        forecast_changes: The model's changes for them in mg/dL, of shape (rows, horizons).
        output_min: The horizon of each column.

    Returns:
        JSON, by the horizon's minutes: the number of `points`, and `rmse`, `mae` and `persistence_rmse` in mg/dL.
    """
    scores = {}
    for column, minutes in enumerate(output_min):
        is_known = np.isfinite(validation.changes[:, column])
        if is_known.any() and minutes in (*_RECORDED_MIN, output_min[-1]):
            now = validation.glucose[is_known]
            truth = now + validation.changes[is_known, column]
            forecast = np.clip(now + forecast_changes[is_known, column], FLOOR_MG_DL, CEILING_MG_DL)
            scores[str(minutes)] = {
                "points": int(is_known.sum()),
                "rmse": round(rmse(truth, forecast), 3),
                "mae": round(mae(truth, forecast), 3),
                "persistence_rmse": round(rmse(truth, now), 3),
            }
    return scores
