"""The online residual correction: what the rig learns about one person from how the model's forecasts turned out.

A forecast has matured once its last horizon has passed. Every two hours, the n matured forecasts update three things.
Old data fades by the factor k = exp(-n / memory), and e is the model's usual error at each horizon.

The curve. A ridge regression predicts the model's residuals R at all horizons from X, the context and a constant:

    G <- k G + X'X        M <- k M + X'R        W = inverse(G + ridge I) M

x W, held within 1.5 e, is added to the forecast and to both quantiles of its band.

The band. Each quantile q has an offset at each horizon, which follows the gradient of the pinball loss:

    offset <- offset + step e sum(q - [the outcome was under the corrected quantile])

It comes to rest where a fraction q of the outcomes lie under the quantile.

The probability of a low. With p the model's own probability, and y 1 where a low followed and otherwise 0:

    S <- k S + sum(y - p)        V <- k V + sum(p (1 - p))

S / (V + low ridge), held within 1, is added to the log odds of a low. That is one Newton step of a logistic regression
with only an intercept. Forecasts from a reading that is already low are left out.

The context holds no recent dose, so none of the three can change the effect that the model gives to a dose.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import LOW_WITHIN_MIN
from glucast.model.outputs import BAND, BAND_QUANTILES, CHANGE, P10, P90, BandedOutputs
from glucast.readings import SHORTEST_STEP_S, TOLERANCE_S, Readings
from glucast.state.moment import Moment


@dataclass(frozen=True)
class _Tuning:
    """These were chosen on validation data. Those that end in `_errors` are multiples of the model's usual error."""

    update_every_s: int = 2 * HOUR  # a batch costs a fraction of what its forecasts would cost one at a time
    memory_forecasts: int = 30 * 288  # a month

    ridge: float = 3300
    constant_input: float = 3.3  # over 1, so that the ridge holds the intercept back less than the other weights
    largest_residual_errors: float = 3.5  # a larger one, such as that of an unlogged meal, counts as this
    largest_correction_errors: float = 1.5

    offset_step_errors: float = 0.006
    most_widening_errors: float = 2  # of the band, on each side
    most_narrowing_errors: float = 0.6
    narrowest_half_band_errors: float = 0.2

    low_ridge: float = 30
    largest_low_shift: float = 1.0  # in log odds


_TUNING = _Tuning()

# Each of these has a row for the lower quantile, and one for the upper.
_QUANTILES = np.array(BAND_QUANTILES)[:, np.newaxis]
_LOWEST_OFFSETS_ERRORS = np.array([[-_TUNING.most_widening_errors], [-_TUNING.most_narrowing_errors]])
_HIGHEST_OFFSETS_ERRORS = np.array([[_TUNING.most_narrowing_errors], [_TUNING.most_widening_errors]])


class CorrectedOutputs(NamedTuple):
    """One forecast, corrected for the person.

    Attributes:
        curves: Changes from the reading in mg/dL, of shape (3, horizons): the forecast, its p10 and its p90.
        low_probability: The probability of a reading under 70 mg/dL within 30 minutes.
    """

    curves: Array
    low_probability: float


class _MaturedForecasts(NamedTuple):
    times: Array  # of shape (forecasts, 1)
    glucose: Array  # of shape (forecasts, 1)
    context: Array  # of shape (forecasts, context)
    outputs: BandedOutputs  # as the model gave them


class _PendingForecasts:
    """The forecasts that have yet to be learned from, oldest first.

    Each is one flat row, which is how a snapshot stores it: its time, its reading, its context and the model's outputs.
    """

    def __init__(self, context_width: int) -> None:
        self.rows: list[Array] = []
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
        return _MaturedForecasts(times, glucose, context, BandedOutputs.from_flat(outputs))


class ResidualCorrection:
    """One person's corrections to a model with a band. The module's docstring gives the updates.

    Args:
        settings: The bundle's `adaptation`. "context" is how many of the leading inputs hold no recent dose, and
            "error_mg_dl" is the model's usual error at each horizon.
        output_min: The model's horizons, in minutes.
    """

    def __init__(self, settings: Mapping[str, Any], output_min: Sequence[int]) -> None:
        self._context_width = int(settings["context"])
        self._horizons_s = np.array(output_min) * MINUTE
        self._usual_error = np.array(settings["error_mg_dl"], dtype=float)
        self._largest_correction = _TUNING.largest_correction_errors * self._usual_error
        self._narrowest_half_band = _TUNING.narrowest_half_band_errors * self._usual_error

        regressors = self._context_width + 1
        horizons = len(output_min)
        self._gram = np.zeros((regressors, regressors))  # G
        self._cross_products = np.zeros((regressors, horizons))  # M
        self._weights = np.zeros((regressors, horizons))  # W, whose last row is for the constant
        self._band_offsets = np.zeros((len(BAND_QUANTILES), horizons))  # in mg/dL
        self._low_surplus = 0.0  # S: how many more lows came than the model expected
        self._low_variance = 0.0  # V: the variance of that number
        self.pending = _PendingForecasts(self._context_width)

    def apply(self, inputs: Array, outputs: Array) -> CorrectedOutputs:
        """Correct one forecast.

        Args:
            inputs: The scaled row that the model was given, of shape (features,).
            outputs: What the model gave for it, in the flat layout of model/outputs.py.
        """
        model = BandedOutputs.from_flat(outputs)
        curves = model.curves + self._expected_residuals(inputs[: self._context_width])
        curves[BAND] += self._band_offsets
        curves[P10] = np.minimum(curves[P10], curves[CHANGE] - self._narrowest_half_band)
        curves[P90] = np.maximum(curves[P90], curves[CHANGE] + self._narrowest_half_band)

        shift = self._low_surplus / (self._low_variance + _TUNING.low_ridge)
        shift = min(max(shift, -_TUNING.largest_low_shift), _TUNING.largest_low_shift)
        low_log_odds = shift - float(model.no_low_log_odds)
        low_probability = 0.5 + 0.5 * math.tanh(low_log_odds / 2)  # the sigmoid, in a form that cannot overflow
        return CorrectedOutputs(curves, low_probability)

    def learn(self, moment: Moment, inputs: Array, outputs: Array) -> None:
        """Keep a new forecast for later, and learn from the matured ones if a batch of them is due.

        Args:
            moment: The moment that the forecast starts from. Its readings show how the earlier ones turned out.
            inputs: The scaled row that the model was given.
            outputs: What the model gave for it, before any correction.
        """
        self.pending.add(moment.time, moment.glucose, inputs[: self._context_width], outputs)
        matured_until = moment.time - self._horizons_s[-1] - TOLERANCE_S
        if self.pending.oldest_time <= matured_until - _TUNING.update_every_s:
            readings = Readings(np.array(moment.readings.times), np.array(moment.readings.values))
            self._update(self.pending.pop_until(matured_until), readings)

    def saved(self) -> dict[str, Array]:
        """Give the whole state as arrays, under the names that snapshots store."""
        return {
            "adapter_0": self._gram,
            "adapter_1": self._cross_products,
            "adapter_2": self._weights,
            "adapter_3": self._band_offsets,
            "adapter_4": np.array([self._low_surplus, self._low_variance]),
            "adapter_5": np.array(self.pending.rows),
        }

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over the state that `saved` gave."""
        self._gram = saved["adapter_0"]
        self._cross_products = saved["adapter_1"]
        self._weights = saved["adapter_2"]
        self._band_offsets = saved["adapter_3"]
        self._low_surplus, self._low_variance = saved["adapter_4"].tolist()
        self.pending.rows = list(saved["adapter_5"])

    def _expected_residuals(self, context: Array) -> Array:
        """Give x W within its limits, in mg/dL of shape (..., horizons), for a context of shape (..., context)."""
        residuals = context @ self._weights[:-1] + _TUNING.constant_input * self._weights[-1]
        return np.minimum(np.maximum(residuals, -self._largest_correction), self._largest_correction)

    def _update(self, matured: _MaturedForecasts, readings: Readings) -> None:
        outcomes = readings.near(matured.times + self._horizons_s)
        is_known = np.isfinite(outcomes)
        true_changes = np.where(is_known, outcomes - matured.glucose, 0)
        decay = math.exp(-len(matured.times) / _TUNING.memory_forecasts)
        # The band goes first, so that it is judged with weights that have not yet seen these outcomes.
        self._update_band(matured, true_changes, is_known)
        self._update_curve(matured, true_changes, is_known, decay)
        self._update_low_probability(matured, readings, decay)

    def _update_band(self, matured: _MaturedForecasts, true_changes: Array, is_known: Array) -> None:
        # These have the shape (forecasts, quantiles, horizons).
        above_model = true_changes[:, np.newaxis] - matured.outputs.curves[:, BAND]
        above_corrected = above_model - self._expected_residuals(matured.context)[:, np.newaxis] - self._band_offsets
        # A ramp stands in for the step from 1 to 0, so that another processor's rounding cannot tip the count.
        is_under = np.clip(0.5 - above_corrected / self._narrowest_half_band, 0, 1)

        shortfall = ((_QUANTILES - is_under) * is_known[:, np.newaxis]).sum(axis=0)
        offsets_errors = self._band_offsets / self._usual_error + _TUNING.offset_step_errors * shortfall
        offsets_errors = np.clip(offsets_errors, _LOWEST_OFFSETS_ERRORS, _HIGHEST_OFFSETS_ERRORS)
        self._band_offsets = offsets_errors * self._usual_error

    def _update_curve(self, matured: _MaturedForecasts, true_changes: Array, is_known: Array, decay: float) -> None:
        constant = np.full(len(matured.context), _TUNING.constant_input)
        regressors = np.column_stack([matured.context, constant])
        largest = _TUNING.largest_residual_errors * self._usual_error
        residuals = np.clip(true_changes - matured.outputs.curves[:, CHANGE], -largest, largest)
        # All horizons share one Gram matrix, so a residual that is unknown counts as the one that is now expected.
        residuals = np.where(is_known, residuals, regressors @ self._weights)

        self._gram = decay * self._gram + regressors.T @ regressors
        self._cross_products = decay * self._cross_products + regressors.T @ residuals
        self._weights = np.linalg.solve(self._gram + _TUNING.ridge * np.eye(len(self._gram)), self._cross_products)

    def _update_low_probability(self, matured: _MaturedForecasts, readings: Readings, decay: float) -> None:
        low_followed = readings.low_followed(matured.times[:, 0], LOW_WITHIN_MIN * MINUTE)
        counts = (matured.glucose[:, 0] >= LOW_MG_DL) & np.isfinite(low_followed)
        probabilities = 0.5 - 0.5 * np.tanh(matured.outputs.no_low_log_odds[counts] / 2)
        self._low_surplus = decay * self._low_surplus + float((low_followed[counts] - probabilities).sum())
        self._low_variance = decay * self._low_variance + float(probabilities @ (1 - probabilities))
