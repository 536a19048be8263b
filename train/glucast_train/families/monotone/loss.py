"""The loss that each monotone net minimises. autograd differentiates it.

Changes are in units of their horizon's typical change. For one row, y is the true change at a horizon, and the net
gives its estimate m, its quantiles q10 and q90, and for each span the log-odds z that no low follows.

    loss = mean over the rows of (curves + lows) + 0.15 doses

    curves = sum over the horizons of weight * (huber(m - y) + 0.5 pinball(q10, 0.1) + 0.5 pinball(q90, 0.9))
        huber(e)      = e^2 where |e| < 3, and 6 |e| - 9 beyond
        pinball(q, p) = p (y - q) where y > q, and (1 - p) (q - y) elsewhere

    lows = sum over the spans of weight * (low log(1 + exp(z)) + (1 - low) log(1 + exp(-z)))

An unknown y or low adds nothing. The last term keeps doses from having too little effect (see `physiology.py`). Some
rows run a second time with a made-up probe dose added, and each curve should then rise by 0.6 of the textbook effect:

    doses = sum over the curves of weight * mean over the probes and horizons of min(rise - 0.6 effect, 0)^2
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import CONTEXT_WIDTH
from glucast.model.outputs import BAND_QUANTILES, CURVE_COUNT
from glucast.model.runtimes.monotone import Weights, run_net
from glucast_train.families.monotone.inputs import LOW_SPAN_WEIGHTS

_LOWER_QUANTILE, _UPPER_QUANTILE = BAND_QUANTILES


@dataclass(frozen=True, eq=False)
class Objective:
    """The constants of the loss. The defaults were chosen on validation data.

    Attributes:
        horizon_weights: They sum to 1, and have the shape (horizons,).
        dose_effects: The textbook effect of each dose input in typical changes, of shape (dose inputs, horizons).
        huber_limit: The error beyond which its cost grows linearly.
        band_weight: The weight of each pinball loss.
        dose_weight: The weight of the term on doses.
        least_effect: The fraction of its textbook effect under which a dose is penalised.
        dose_curve_weights: Within that term, the weights of the estimate and of the two quantiles.
    """

    horizon_weights: Array
    dose_effects: Array
    huber_limit: float = 3
    band_weight: float = 0.5
    dose_weight: float = 0.15
    least_effect: float = 0.6
    dose_curve_weights: tuple[float, float, float] = (1, 1 / 3, 1 / 3)


class Batch(NamedTuple):
    """The rows of one step of training, in float32.

    Attributes:
        inputs: Scaled rows, of shape (rows, inputs).
        changes: In typical changes, of shape (rows, horizons). NaN is unknown.
        lows: The probability that a low followed, of shape (rows, the net's spans). NaN is unknown.
        dropout: A factor for each hidden unit, of shape (rows, hidden units).
        probe_doses: Scaled doses to add to the first rows, of shape (probes, dose inputs).
    """

    inputs: Array
    changes: Array
    lows: Array
    dropout: Array
    probe_doses: Array


def loss(weights: Weights, batch: Batch, objective: Objective) -> Array:
    """Compute the loss of one net on one batch, as a scalar."""
    rows, horizons = batch.changes.shape
    probes = len(batch.probe_doses)
    probed_inputs = batch.inputs[:probes].copy()
    probed_inputs[:, CONTEXT_WIDTH:] += batch.probe_doses
    # One pass serves both sets of rows. A probed row has its original's dropout, so that only the dose differs.
    inputs = np.concatenate([batch.inputs, probed_inputs])
    dropout = np.concatenate([batch.dropout, batch.dropout[:probes]])
    outputs = run_net(weights, inputs, anp, dropout)

    curves = anp.reshape(outputs[:, : CURVE_COUNT * horizons], (rows + probes, CURVE_COUNT, horizons))
    no_low_log_odds = outputs[:rows, CURVE_COUNT * horizons :]
    rises = curves[rows:] - curves[:probes]
    fit = _curve_loss(curves[:rows], batch.changes, objective) + _low_loss(no_low_log_odds, batch.lows)
    return fit / rows + objective.dose_weight * _dose_loss(rises, batch.probe_doses, objective)


def _curve_loss(curves: Array, changes: Array, objective: Objective) -> Array:
    """Sum over the rows, for curves of shape (rows, curves, horizons)."""
    weights = np.isfinite(changes) * objective.horizon_weights
    changes = np.nan_to_num(changes)
    estimate = _huber(curves[:, 0] - changes, objective.huber_limit)
    lower = _pinball(curves[:, 1] - changes, _LOWER_QUANTILE)
    upper = _pinball(curves[:, 2] - changes, _UPPER_QUANTILE)
    return anp.sum(weights * (estimate + objective.band_weight * (lower + upper)))


def _huber(errors: Array, limit: float) -> Array:
    clipped = anp.clip(errors, -limit, limit)
    return clipped * (2 * errors - clipped)


def _pinball(errors: Array, quantile: float) -> Array:
    slopes = (errors > 0).astype(np.float32) - np.float32(quantile)
    return slopes * errors


def _low_loss(no_low_log_odds: Array, lows: Array) -> Array:
    """Sum the cross-entropy over the rows. It is written with log(1 + exp(z)) = z + log(1 + exp(-z))."""
    span_weights = np.array(list(LOW_SPAN_WEIGHTS.values()), np.float32)[: lows.shape[1]]
    cross_entropy = np.nan_to_num(lows) * no_low_log_odds + anp.logaddexp(0, -no_low_log_odds)
    return anp.sum(np.isfinite(lows) * span_weights * cross_entropy)


def _dose_loss(rises: Array, probe_doses: Array, objective: Objective) -> Array:
    """Penalise the rises, of shape (probes, curves, horizons), that are too small."""
    probes, _, horizons = rises.shape
    least_rises = objective.least_effect * (probe_doses @ objective.dose_effects)
    shortfalls = anp.clip(rises - least_rises[:, np.newaxis], -np.inf, 0)
    curve_weights = np.array(objective.dose_curve_weights, np.float32)[:, np.newaxis]
    return anp.sum(curve_weights * anp.square(shortfalls)) / (probes * horizons)
