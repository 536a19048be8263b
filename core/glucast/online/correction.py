"""The online residual correction: what the rig learns about one person from how the model's forecasts turned out.

A forecast has matured once its last horizon and the time of each risk have passed. Every two hours, the n matured
forecasts update three things. Old data fades by the factor k = exp(-n / memory), and e is the model's usual error at
each horizon. The constants are the bundle's `Tuning`.

The curve. A ridge regression predicts the model's residuals R at all horizons from X, the context and a constant:

    G <- k G + X'X        M <- k M + X'R        W = inverse(G + ridge I) M

x W, held within a few e, is added to the forecast and to both quantiles of its band.

The band. Each quantile q has an offset at each horizon, which follows the gradient of the pinball loss:

    offset <- offset + step e sum(q - [the outcome was under the corrected quantile])

It comes to rest where a fraction q of the outcomes lie under the quantile.

The probability of each risk. With p the model's own probability, and y 1 where a low followed and otherwise 0:

    S <- k S + sum(y - p)        V <- k V + sum(p (1 - p))

S / (V + low ridge), held within a bound, is added to the log odds. That is one Newton step of a logistic regression
with only an intercept. Forecasts from a reading that is already under the risk's limit are left out.

The context holds no recent dose, so none of the three can change the effect that the model gives to a dose.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE
from glucast.model.adaptation import PLAIN_CONTEXT_WIDTH, is_calibrated, tuning_of
from glucast.model.outputs import (
    BAND,
    BAND_QUANTILES,
    CHANGE,
    P10,
    P90,
    RISKS,
    BandedOutputs,
    risks_followed,
    risks_that_count,
)
from glucast.readings import SHORTEST_STEP_S, TOLERANCE_S, Readings
from glucast.series import Series

_UPDATE_EVERY_S = 2 * HOUR  # a batch costs a fraction of what its forecasts would cost one at a time
_QUANTILES = np.array(BAND_QUANTILES)[:, np.newaxis]


class CorrectedOutputs(NamedTuple):
    """One forecast, corrected for the person.

    Attributes:
        curves: Changes from the reading in mg/dL, of shape (3, horizons): the forecast, its p10 and its p90.
        probabilities: That of each of the first few `RISKS`.
    """

    curves: Array
    probabilities: list[float]


class _MaturedForecasts(NamedTuple):
    times: Array  # of shape (forecasts, 1)
    glucose: Array  # of shape (forecasts, 1)
    context: Array  # of shape (forecasts, context)
    outputs: BandedOutputs  # as the model gave them


class _PendingForecasts:
    """The forecasts that have yet to be learned from, oldest first.

    Each is one flat row, which is how a snapshot stores it: its time, its reading, its context and the model's outputs.
    """

    def __init__(self, context_width: int, horizons: int) -> None:
        self.rows: list[Array] = []
        self._horizons = horizons
        self._context_width = context_width

    @property
    def oldest_time(self) -> float:
        return self.rows[0][0]

    @property
    def newest_time(self) -> float:
        return self.rows[-1][0]

    def add(self, time: int, glucose: float, context: Array, outputs: Array) -> None:
        """Keep a forecast, but no more than one for each 5 minutes, so that a faster sensor weighs no more."""
        if self.rows and time < self.newest_time:
            self.rows.clear()  # the clock went back, so what followed these is unknown
        if not self.rows or time - self.newest_time >= SHORTEST_STEP_S:
            self.rows.append(np.concatenate([(time, glucose), context, outputs]))

    def pop_until(self, time: float) -> _MaturedForecasts:
        """Remove and return the forecasts that were made up to a time."""
        count = sum(row[0] <= time for row in self.rows)
        table = np.array(self.rows[:count])
        del self.rows[:count]
        times, glucose, context, outputs = np.split(table, [1, 2, 2 + self._context_width], axis=1)
        return _MaturedForecasts(times, glucose, context, BandedOutputs.from_flat(outputs, self._horizons))


class ResidualCorrection:
    """One person's corrections to a model's outputs. The module's docstring gives the updates.

    Args:
        settings: The bundle's `adaptation`.
        output_min: The model's horizons, in minutes.
    """

    def __init__(self, settings: Mapping[str, Any], output_min: Sequence[int]) -> None:
        tuning = tuning_of(settings)
        self._tuning = tuning
        self._risks = RISKS if is_calibrated(settings) else RISKS[:1]
        self._horizons_s = np.array(output_min) * MINUTE
        self._maturity_s = max(*output_min, *(risk.within_min for risk in self._risks)) * MINUTE + TOLERANCE_S
        self._usual_error = np.array(settings["error_mg_dl"], dtype=float)
        self._largest_correction = tuning.largest_correction_errors * self._usual_error
        self._narrowest_half_band = tuning.narrowest_half_band_errors * self._usual_error

        context_width = int(settings["context"]) or PLAIN_CONTEXT_WIDTH
        regressors = context_width + 1
        horizons = len(output_min)
        self._gram = np.zeros((regressors, regressors))  # G
        self._cross_products = np.zeros((regressors, horizons))  # M
        self._weights = np.zeros((regressors, horizons))  # W, whose last row is for the constant
        self._band_offsets = np.zeros((len(BAND_QUANTILES), horizons))  # in mg/dL
        self._low_surplus = np.zeros(len(self._risks))  # S: how many more lows came than the model expected
        self._low_variance = np.zeros(len(self._risks))  # V: the variance of that number
        self._low_shifts = self._find_low_shifts()
        self.pending = _PendingForecasts(context_width, horizons)

    def apply(self, context: Array, outputs: Array) -> CorrectedOutputs:
        """Correct one forecast.

        Args:
            context: What the correction learns from, of shape (context,).
            outputs: What the model gave, in the flat layout of model/outputs.py.
        """
        model = BandedOutputs.from_flat(outputs, len(self._horizons_s))
        curves = model.curves + self._expected_residuals(context)
        curves[BAND] += self._band_offsets
        curves[P10] = np.minimum(curves[P10], curves[CHANGE] - self._narrowest_half_band)
        curves[P90] = np.maximum(curves[P90], curves[CHANGE] + self._narrowest_half_band)

        # This is the sigmoid, in a form that cannot overflow.
        probabilities = [
            0.5 + 0.5 * math.tanh((shift - against) / 2)
            for shift, against in zip(self._low_shifts, model.no_low_log_odds.tolist())
        ]
        if len(probabilities) == len(RISKS):  # a very low reading is a low one, and two hours hold half an hour
            low, early_low, very_low = probabilities
            probabilities = [low, max(early_low, low), min(very_low, low)]
        return CorrectedOutputs(curves, probabilities)

    def learn(self, time: int, glucose: float, context: Array, outputs: Array, history: Series | Readings) -> None:
        """Keep a new forecast for later, and learn from the matured ones if a batch of them is due.

        Args:
            time: The time of the reading that the forecast starts from, in seconds since 1970.
            glucose: That reading, in mg/dL.
            context: As `apply` was given it.
            outputs: What the model gave, before any correction.
            history: The readings, which show how the earlier forecasts turned out.
        """
        self.pending.add(time, glucose, context, outputs)
        matured_until = time - self._maturity_s
        if self.pending.oldest_time <= matured_until - _UPDATE_EVERY_S:
            readings = Readings(np.array(history.times), np.array(history.values))
            self._update(self.pending.pop_until(matured_until), readings)

    def saved(self) -> dict[str, Array]:
        """Give the whole state as arrays, under the names that snapshots store."""
        return {
            "adapter_0": self._gram,
            "adapter_1": self._cross_products,
            "adapter_2": self._weights,
            "adapter_3": self._band_offsets,
            "adapter_4": np.concatenate([self._low_surplus, self._low_variance]),
            "adapter_5": np.array(self.pending.rows),
        }

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over the state that `saved` gave."""
        self._gram = saved["adapter_0"]
        self._cross_products = saved["adapter_1"]
        self._weights = saved["adapter_2"]
        self._band_offsets = saved["adapter_3"]
        self._low_surplus, self._low_variance = saved["adapter_4"].reshape(2, len(self._risks))
        self._low_shifts = self._find_low_shifts()
        self.pending.rows = list(saved["adapter_5"])

    def _expected_residuals(self, context: Array) -> Array:
        """Give x W within its limits, in mg/dL of shape (..., horizons), for a context of shape (..., context)."""
        residuals = context @ self._weights[:-1] + self._tuning.constant_input * self._weights[-1]
        return np.minimum(np.maximum(residuals, -self._largest_correction), self._largest_correction)

    def _update(self, matured: _MaturedForecasts, readings: Readings) -> None:
        outcomes = readings.near(matured.times + self._horizons_s)
        is_known = np.isfinite(outcomes)
        true_changes = np.where(is_known, outcomes - matured.glucose, 0)
        decay = math.exp(-len(matured.times) / self._tuning.memory_forecasts)
        # The band goes first, so that it is judged with weights that have not yet seen these outcomes.
        self._update_band(matured, true_changes, is_known)
        self._update_curve(matured, true_changes, is_known, decay)
        self._update_risks(matured, readings, decay)

    def _update_band(self, matured: _MaturedForecasts, true_changes: Array, is_known: Array) -> None:
        # These have the shape (forecasts, quantiles, horizons).
        above_model = true_changes[:, np.newaxis] - matured.outputs.curves[:, BAND]
        above_corrected = above_model - self._expected_residuals(matured.context)[:, np.newaxis] - self._band_offsets
        # A ramp stands in for the step from 1 to 0, so that another processor's rounding cannot tip the count.
        is_under = np.clip(0.5 - above_corrected / self._narrowest_half_band, 0, 1)

        shortfall = ((_QUANTILES - is_under) * is_known[:, np.newaxis]).sum(axis=0)
        offsets_errors = self._band_offsets / self._usual_error + self._tuning.offset_step_errors * shortfall
        widening = self._tuning.most_widening_errors
        narrowing = self._tuning.most_narrowing_errors
        offsets_errors = np.clip(offsets_errors, [[-widening], [-narrowing]], [[narrowing], [widening]])
        self._band_offsets = offsets_errors * self._usual_error

    def _update_curve(self, matured: _MaturedForecasts, true_changes: Array, is_known: Array, decay: float) -> None:
        constant = np.full(len(matured.context), self._tuning.constant_input)
        regressors = np.column_stack([matured.context, constant])
        largest = self._tuning.largest_residual_errors * self._usual_error
        residuals = np.clip(true_changes - matured.outputs.curves[:, CHANGE], -largest, largest)
        # All horizons share one Gram matrix, so a residual that is unknown counts as the one that is now expected.
        residuals = np.where(is_known, residuals, regressors @ self._weights)

        self._gram = decay * self._gram + regressors.T @ regressors
        self._cross_products = decay * self._cross_products + regressors.T @ residuals
        self._weights = np.linalg.solve(self._gram + self._tuning.ridge * np.eye(len(self._gram)), self._cross_products)

    def _update_risks(self, matured: _MaturedForecasts, readings: Readings, decay: float) -> None:
        # These have the shape (forecasts, risks).
        followed = risks_followed(readings, matured.times[:, 0], self._risks)
        counts = risks_that_count(matured.glucose[:, 0], followed, self._risks)
        probabilities = matured.outputs.probabilities
        self._low_surplus = decay * self._low_surplus + np.sum(followed - probabilities, axis=0, where=counts)
        variances = probabilities * (1 - probabilities)
        self._low_variance = decay * self._low_variance + np.sum(variances, axis=0, where=counts)
        self._low_shifts = self._find_low_shifts()

    def _find_low_shifts(self) -> list[float]:
        shifts = self._low_surplus / (self._low_variance + self._tuning.low_ridge)
        return np.clip(shifts, -self._tuning.largest_low_shift, self._tuning.largest_low_shift).tolist()
