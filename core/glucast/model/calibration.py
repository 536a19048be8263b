"""Calibration gives every model a band and a probability of each risk, by a few numbers fitted on validation data.

Errors grow with glucose, so they are measured in spreads: spread = sqrt(reading / 140 mg/dL).

The band. Each edge is the model's own edge, or its curve if it has no band, plus an offset times the spread.

The risks. For a risk with the limit L, the model's evidence is its own log odds of the risk. If it has none, its errors
are taken to be logistic, of scale s = 0.55 spread usual error, and the evidence is that of the riskiest horizon:

    evidence = max over the horizons within the risk's time of (L - reading - change) / s
    trend    = (L - projected) / 20 mg/dL, held within 3                 where trend.py gives `projected`
    log odds = intercept + slope evidence + trend weight * trend + bend max(evidence + 1, 0)

Only the two-hour risk has a bend: made-up overdoses teach a net more certainty than real boluses bear out.

The fit is to readings that are not yet under the limit, so one that is takes the evidence as its log odds.

No slope is negative, with or without its bend, and neither the spread nor the trend depends on a dose. So a monotone
model stays monotone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.model.outputs import BAND_QUANTILES, CURVE_COUNT, EARLY_LOW, RISKS

RISK_WEIGHTS = ("intercepts", "slopes", "trend_weights", "bends")

_USUAL_MG_DL = 140
_LOGISTIC_SCALE = math.sqrt(3) / math.pi  # of a logistic distribution with a standard deviation of 1
_TREND_UNIT_MG_DL = 20
_LARGEST_TREND = 3
_BENDS_FROM = np.array([-1 if risk is EARLY_LOW else np.inf for risk in RISKS])
_LIMITS_MG_DL = np.array([risk.under_mg_dl for risk in RISKS], dtype=float)


class Calibration:
    """The fixed step from any model's outputs to the full layout of outputs.py. It takes one forecast or many.

    Args:
        settings: The bundle's `adaptation`, with "error_mg_dl" of shape (horizons,). Its "calibration" has
            "band_offsets_mg_dl" of shape (2, horizons), and each of `RISK_WEIGHTS` of shape (risks,).
        output_min: The model's horizons, in minutes.
    """

    def __init__(self, settings: Mapping[str, Any], output_min: Sequence[int]) -> None:
        fitted = settings["calibration"]
        self._horizons = len(output_min)
        self._offsets_mg_dl = np.concatenate([np.zeros(self._horizons), *fitted["band_offsets_mg_dl"]])
        self._intercepts, self._slopes, self._trend_weights, self._bends = np.array(
            [fitted[name] for name in RISK_WEIGHTS]
        )
        self._scales_mg_dl = _LOGISTIC_SCALE * np.array(settings["error_mg_dl"], dtype=float)
        # A model whose first horizon lies beyond a risk's time has only that one to go by.
        within_min = np.array([[max(risk.within_min, output_min[0])] for risk in RISKS])
        self._is_within = np.array(output_min) <= within_min  # of shape (risks, horizons)

    def apply(self, outputs: Array, glucose: Array | float, projected: Array | float) -> Array:
        """Give calibrated outputs, of shape (..., 3 * horizons + risks).

        Args:
            outputs: A runtime's outputs, with changes in mg/dL, of shape (..., outputs).
            glucose: The reading in mg/dL: a number for one forecast, or of shape (..., 1).
            projected: Where its trend leads, likewise.
        """
        curves = self.own_curves(outputs) + spread(glucose) * self._offsets_mg_dl
        evidence = self.evidence(outputs, glucose)
        log_odds = self._intercepts + self._slopes * evidence + self._trend_weights * trend_cue(projected)
        log_odds += self._bends * bend_cue(evidence)
        return np.concatenate([curves, -np.where(glucose < _LIMITS_MG_DL, evidence, log_odds)], axis=-1)

    def own_curves(self, outputs: Array) -> Array:
        """Give the curve and both edges before their offsets, in mg/dL of shape (..., 3 * horizons)."""
        if outputs.shape[-1] == self._horizons:
            return np.concatenate([outputs] * CURVE_COUNT, axis=-1)
        return outputs[..., : CURVE_COUNT * self._horizons]

    def evidence(self, outputs: Array, glucose: Array | float) -> Array:
        """Give the model's evidence for each risk, in log odds of shape (..., risks)."""
        own = -outputs[..., CURVE_COUNT * self._horizons :]
        if own.shape[-1] == len(RISKS):
            return own
        forecasts = glucose + outputs[..., : self._horizons]
        scales = spread(glucose) * self._scales_mg_dl
        by_horizon = (_LIMITS_MG_DL[:, np.newaxis] - forecasts[..., np.newaxis, :]) / scales[..., np.newaxis, :]
        from_curve = np.where(self._is_within, by_horizon, -np.inf).max(axis=-1)
        return np.concatenate([own, from_curve[..., own.shape[-1] :]], axis=-1)


def spread(glucose: Array | float) -> Any:
    """Give the size of errors at a reading in mg/dL, relative to their size at a usual reading."""
    return (glucose / _USUAL_MG_DL) ** 0.5


def trend_cue(projected: Array | float) -> Array:
    """Give how far the trend leads under each risk's limit, of shape (..., risks). `projected` is as in `apply`."""
    depths = (_LIMITS_MG_DL - projected) / _TREND_UNIT_MG_DL
    return np.minimum(np.maximum(depths, -_LARGEST_TREND), _LARGEST_TREND)


def bend_cue(evidence: Array) -> Array:
    """Give how far the evidence lies beyond each risk's bend, of shape (..., risks) as it is."""
    return np.maximum(evidence - _BENDS_FROM, 0)


def neutral_calibration(horizons: int) -> dict[str, Any]:
    """Give the "calibration" that takes a model at its word."""
    return {
        "band_offsets_mg_dl": [[0.0] * horizons for _ in BAND_QUANTILES],
        "intercepts": [0.0] * len(RISKS),
        "slopes": [1.0] * len(RISKS),
        "trend_weights": [0.0] * len(RISKS),
        "bends": [0.0] * len(RISKS),
    }
