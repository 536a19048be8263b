"""The step after every fit, which gives the model a band, probabilities, a warning and the rig's adaptation.

It fits the numbers of `glucast.model.calibration` to the model's outputs on the validation rows. One person's ten days
hold few lows, so each fit is drawn towards a prior: the original's numbers when personalising, and otherwise those that
take the model at its word.

    usual error     the RMSE at each horizon
    band offsets    the 10th and 90th percentiles of (outcome - edge) / spread, with a prior worth a day of readings
    log odds        a logistic regression for each risk, on the readings that are not yet under its limit
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.model.adaptation import is_calibrated
from glucast.model.calibration import RISK_WEIGHTS, Calibration, bend_cue, neutral_calibration, spread, trend_cue
from glucast.model.outputs import BAND, BAND_QUANTILES, CURVE_COUNT, RISKS, risks_that_count
from glucast.model.runtimes.monotone import sigmoid
from glucast_train import chosen
from glucast_train.data.dataset import Dataset
from glucast_train.data.examples import Examples

_ERROR_LIMITS_MG_DL = (1, 400)  # no sensor resolves less, or spans more
_NORMAL_EDGES = np.array([[-1.28], [1.28]])  # the band of normal errors, in standard deviations
_PRIOR_ROWS = 288
# The inverse variance of the prior of each of `RISK_WEIGHTS`. It is large, since the readings around one low are far
# from independent.
_PRIOR_PRECISIONS = np.array([5.0, 20.0, 5.0, 20.0])
# More evidence of a low, or a steeper fall, never makes it less likely.
_LEAST_SLOPE = 0.1
_LEAST_WEIGHTS = np.array([-np.inf, _LEAST_SLOPE, 0, -np.inf])
_NEWTON_STEPS = 50
_LONGEST_STEP = 0.5  # Newton's method overshoots where the probabilities are near 0 or 1
_DECIMALS = 4


def calibrate(
    data: Dataset, outputs: Array, context_inputs: int, original: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Give a bundle's `adaptation`, as `glucast.model.adaptation` describes it.

    Args:
        data: The examples of the fit.
        outputs: The model's finite outputs for the validation rows, with changes in mg/dL, of shape (rows, outputs).
        context_inputs: How many inputs, from the first, the online correction may learn from.
        original: The adaptation of the model that is being personalised, if it has one.
    """
    validation = data.validation
    horizons = len(data.output_min)
    errors_mg_dl = _usual_errors_mg_dl(outputs[:, :horizons] - validation.changes, data.output_min)
    settings: dict[str, Any] = {
        "context": context_inputs,
        "error_mg_dl": errors_mg_dl.round(2).tolist(),
        **chosen.WARNING,
        "calibration": neutral_calibration(horizons),
        "tuning": dict(chosen.TUNING),
    }
    neutral = Calibration(settings, data.output_min)
    prior = settings["calibration"]
    if original and is_calibrated(original):
        prior = original["calibration"]
    elif outputs.shape[1] == horizons:
        prior = {**prior, "band_offsets_mg_dl": _NORMAL_EDGES * errors_mg_dl}

    own_edges = neutral.own_curves(outputs).reshape(-1, CURVE_COUNT, horizons)[:, BAND]
    offsets_mg_dl = _fit_band(validation, own_edges, np.array(prior["band_offsets_mg_dl"]))
    evidence = neutral.evidence(outputs, validation.glucose[:, np.newaxis])
    weights = _fit_risks(validation, evidence, np.array([prior[name] for name in RISK_WEIGHTS]))
    fitted = {"band_offsets_mg_dl": offsets_mg_dl, **dict(zip(RISK_WEIGHTS, weights))}
    settings["calibration"] = {name: numbers.round(_DECIMALS).tolist() for name, numbers in fitted.items()}
    return settings


def _usual_errors_mg_dl(errors: Array, output_min: tuple[int, ...]) -> Array:
    """Give the RMSE at each horizon, or one between its neighbours' where no reading came."""
    has_outcomes = np.isfinite(errors).any(axis=0)
    known = np.sqrt(np.nanmean(np.square(errors[:, has_outcomes], dtype=float), axis=0))
    return np.clip(np.interp(output_min, np.array(output_min)[has_outcomes], known), *_ERROR_LIMITS_MG_DL)


def _fit_band(validation: Examples, own_edges: Array, prior_mg_dl: Array) -> Array:
    """Give the offsets, of shape (2, horizons), for edges of shape (rows, 2, horizons)."""
    spreads = spread(validation.glucose)
    offsets_mg_dl = prior_mg_dl.astype(float)
    for edge, horizon in np.ndindex(*prior_mg_dl.shape):
        above_edge = (validation.changes[:, horizon] - own_edges[:, edge, horizon]) / spreads
        known = above_edge[np.isfinite(above_edge)]
        if len(known):
            measured = np.quantile(known, BAND_QUANTILES[edge])
            offsets_mg_dl[edge, horizon] = np.average(
                [measured, prior_mg_dl[edge, horizon]], weights=[len(known), _PRIOR_ROWS]
            )
    return np.clip(offsets_mg_dl, -_ERROR_LIMITS_MG_DL[1], _ERROR_LIMITS_MG_DL[1])


def _fit_risks(validation: Examples, evidence: Array, prior: Array) -> Array:
    """Give each of `RISK_WEIGHTS` for each risk, of shape (4, risks) as the prior is."""
    trends = trend_cue(validation.projected[:, np.newaxis])
    beyond_bends = bend_cue(evidence)
    followed = validation.lows[:, : len(RISKS)]
    weights = []
    for column, counts in enumerate(risks_that_count(validation.glucose, followed).T):
        cues = np.column_stack([np.ones(len(counts)), evidence[:, column], trends[:, column], beyond_bends[:, column]])
        weights.append(_logistic_regression(cues[counts], followed[counts, column], prior[:, column]))
    intercepts, slopes, trend_weights, bends = np.column_stack(weights)
    return np.array([intercepts, slopes, trend_weights, np.maximum(bends, _LEAST_SLOPE - slopes)])


def _logistic_regression(cues: Array, outcomes: Array, prior: Array) -> Array:
    """Find the likeliest weights by Newton's method. A weight that presses against its floor is held there."""
    weights = prior.astype(float)
    for _ in range(_NEWTON_STEPS):
        probabilities = sigmoid(cues @ weights)
        ascent = cues.T @ (outcomes - probabilities) - _PRIOR_PRECISIONS * (weights - prior)
        curvature = (cues.T * probabilities * (1 - probabilities)) @ cues + np.diag(_PRIOR_PRECISIONS)
        is_free = (weights > _LEAST_WEIGHTS) | (ascent > 0)
        step = np.linalg.solve(curvature[np.ix_(is_free, is_free)], ascent[is_free])
        weights[is_free] += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        weights = np.maximum(weights, _LEAST_WEIGHTS)
    return weights
