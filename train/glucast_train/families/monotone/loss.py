"""The loss that each monotone net minimises. It is written once, and autograd or TensorFlow differentiates it.

Changes are in units of their horizon's typical change. For one row, y is the true change at a horizon, and the net
gives its estimate m, its quantiles q10 and q90, and for each risk the log odds z against it. Each weight named below is
a setting in chosen.json.

    loss = mean over the rows of (curves + risk weight * risks) + dose weight * doses + overdose weight * overdoses

    curves = sum over the horizons of weight * (huber(m - y) + band weight * (pinball(q10, 0.1) + pinball(q90, 0.9)))
        huber(e)      = e^2 where |e| < limit, and limit (2 |e| - limit) beyond
        pinball(q, p) = p (y - q) where y > q, and (1 - p) (q - y) elsewhere

    risks = sum over the risks of weight * entropy(z, low)
        entropy(z, low) = low log(1 + exp(z)) + (1 - low) log(1 + exp(-z))

An unknown y or low adds nothing. The last two terms keep doses from having too little effect (see `physiology.py`), on
rows that run a second time with a made-up dose added. A probe is of a usual size, and each curve should then rise by at
least its `least_rises`. An overdose is a very large bolus, and its label says whether a low would have followed it.

    doses     = sum over the curves of weight * mean over the probes and horizons of min(rise - least rise, 0)^2
    overdoses = mean over the overdoses of entropy(z of a low within two hours, label)
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model.outputs import BAND_QUANTILES, CHANGE, CURVE_COUNT, EARLY_LOW, P10, P90, RISKS
from glucast.model.runtimes.monotone import Weights, run_net

_LOWER_QUANTILE, _UPPER_QUANTILE = BAND_QUANTILES
_DOSE_CURVE_WEIGHTS = np.array([[1], [1 / 3], [1 / 3]], np.float32)  # of the estimate and of the two quantiles
_EARLY_LOW_COLUMN = RISKS.index(EARLY_LOW)


@dataclass(frozen=True)
class Objective:
    """The constants of the loss, under the names that the formulas above give them."""

    huber_limit: float
    band_weight: float
    risk_weight: float
    dose_weight: float
    overdose_weight: float


class Batch(NamedTuple):
    """The rows of one step of training, in float32. An unknown target is 0, and has the weight 0.

    Attributes:
        inputs: Scaled rows, of shape (rows + probes + overdoses, inputs). The probes copy the first of the rows.
        dropout: A factor for each hidden unit, of shape (rows + probes + overdoses, hidden units).
        changes: In typical changes, of shape (rows, horizons).
        change_weights: The weight of each.
        lows: The probability that each risk came true, of shape (rows, the net's risks).
        low_weights: The weight of each.
        least_rises: In typical changes, of shape (probes, horizons).
        overdose_lows: 1 where a low would have followed, and otherwise 0, of shape (overdoses,).
    """

    inputs: Array
    dropout: Array
    changes: Array
    change_weights: Array
    lows: Array
    low_weights: Array
    least_rises: Array
    overdose_lows: Array


def loss(weights: Weights, batch: Batch, objective: Objective, xp: ModuleType) -> Array:
    """Compute the loss of one net on one batch, as a scalar. `xp` is the library's own version of numpy."""
    rows, horizons = batch.changes.shape
    probes = batch.least_rises.shape[0]
    overdoses = batch.overdose_lows.shape[0]
    outputs = run_net(weights, batch.inputs, xp, batch.dropout)
    curves = xp.reshape(outputs[:, : CURVE_COUNT * horizons], (-1, CURVE_COUNT, horizons))
    no_low_log_odds = outputs[:, CURVE_COUNT * horizons :]

    risks = xp.sum(batch.low_weights * _entropy(no_low_log_odds[:rows], batch.lows, xp))
    total = (_curve_loss(curves[:rows], batch, objective, xp) + objective.risk_weight * risks) / rows

    rises = curves[rows : rows + probes] - curves[:probes]
    shortfalls = xp.clip(rises - batch.least_rises[:, np.newaxis], -np.inf, 0.0)
    total = total + objective.dose_weight * xp.sum(_DOSE_CURVE_WEIGHTS * xp.square(shortfalls)) / (probes * horizons)

    if overdoses:
        overdosed = no_low_log_odds[rows + probes :, _EARLY_LOW_COLUMN]
        total = total + objective.overdose_weight * xp.sum(_entropy(overdosed, batch.overdose_lows, xp)) / overdoses
    return total


def _curve_loss(curves: Array, batch: Batch, objective: Objective, xp: ModuleType) -> Array:
    """Sum over the rows, for curves of shape (rows, curves, horizons)."""
    estimate = _huber(curves[:, CHANGE] - batch.changes, float(objective.huber_limit), xp)
    lower = _pinball(curves[:, P10] - batch.changes, _LOWER_QUANTILE, xp)
    upper = _pinball(curves[:, P90] - batch.changes, _UPPER_QUANTILE, xp)
    return xp.sum(batch.change_weights * (estimate + objective.band_weight * (lower + upper)))


def _huber(errors: Array, limit: float, xp: ModuleType) -> Array:
    clipped = xp.clip(errors, -limit, limit)
    return clipped * (2 * errors - clipped)


def _pinball(errors: Array, quantile: float, xp: ModuleType) -> Array:
    return 0.5 * xp.abs(errors) + (0.5 - quantile) * errors


def _entropy(no_low_log_odds: Array, lows: Array, xp: ModuleType) -> Array:
    """It is written with log(1 + exp(-z)) = (|z| - z) / 2 + log(1 + exp(-|z|)), which cannot overflow."""
    size = xp.abs(no_low_log_odds)
    return (lows - 0.5) * no_low_log_odds + 0.5 * size + xp.log1p(xp.exp(-size))
