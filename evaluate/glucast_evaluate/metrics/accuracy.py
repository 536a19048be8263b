"""The errors of forecasts against true readings, and their confidence intervals over people.

With r the true reading and p the forecast, both in mg/dL, e = p - r, and means taken over the points:

    RMSE  = sqrt(mean(e²))
    MAE   = mean(|e|)
    bias  = mean(e)
    MARD  = 100 mean(|e| / r)
    R²    = 1 - mean(e²) / variance(r)
    gRMSE = sqrt(mean(w e²))

gRMSE is the glucose-specific RMSE of Del Favero et al. (2012). With S a smooth step from 0 at 0 to 1 at 1, its weight

    w = 1 + 1.5 S((85 - r) / 30) S(e / 10) + S((r - 155) / 100) S(-e / 20)

rises to 2.5 where a low is overestimated, and to 2 where a high is underestimated.

A figure over people is a ratio of two sums, sum(a) / sum(b), where each person gives one a and one b. For the RMSE
ratio, a is the model's RMSE and b is that of persistence, and for a plain mean b is 1. Its 95% interval is a percentile
bootstrap: draw as many people as there are, with replacement, and take the ratio; do so 10,000 times; and keep the
2.5th and 97.5th percentiles. People are drawn, and not points, because one person's errors are not independent.

Every score takes `truth` and `forecast` of shape (points,), and raises as `check_points` does: NaN is never scored.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE
from glucast.forecast import STEP_MIN
from glucast.readings import Readings

_RESAMPLES = 10_000
_INTERVAL_PERCENTILES = (2.5, 97.5)


def check_points(truth: Array, forecast: Array) -> tuple[Array, Array]:
    """Give both as arrays of floats, if they can be scored.

    Raises:
        ValueError: They are empty, differ in shape, or hold a value that is not finite.
    """
    truth = np.asarray(truth, dtype=float)
    forecast = np.asarray(forecast, dtype=float)
    if truth.shape != forecast.shape or not truth.size:
        raise ValueError(f"cannot score {forecast.size} forecasts against {truth.size} readings")
    if not (np.isfinite(truth).all() and np.isfinite(forecast).all()):
        raise ValueError("cannot score a value that is not finite")
    return truth, forecast


def rmse(truth: Array, forecast: Array) -> float:
    """Give the root mean squared error, in mg/dL."""
    truth, forecast = check_points(truth, forecast)
    return float(np.sqrt(np.mean((forecast - truth) ** 2)))


def mae(truth: Array, forecast: Array) -> float:
    """Give the mean absolute error, in mg/dL."""
    truth, forecast = check_points(truth, forecast)
    return float(np.mean(np.abs(forecast - truth)))


def bias(truth: Array, forecast: Array) -> float:
    """Give the mean error, in mg/dL. Above zero, the forecasts run high."""
    truth, forecast = check_points(truth, forecast)
    return float(np.mean(forecast - truth))


def mard_percent(truth: Array, forecast: Array) -> float:
    """Give the mean absolute relative difference, in percent of the true reading."""
    truth, forecast = check_points(truth, forecast)
    return float(100 * np.mean(np.abs(forecast - truth) / truth))


def r2(truth: Array, forecast: Array) -> float | None:
    """Give the share of the readings' variance that the forecasts explain, or None if the readings never vary."""
    truth, forecast = check_points(truth, forecast)
    if truth.max() == truth.min():
        return None
    return float(1 - np.mean((forecast - truth) ** 2) / truth.var())


def grmse(truth: Array, forecast: Array) -> float:
    """Give the glucose-specific RMSE, in mg/dL, in which a missed low or a missed high weighs more."""
    truth, forecast = check_points(truth, forecast)
    error = forecast - truth
    missed_low = _smooth_step((85 - truth) / 30) * _smooth_step(error / 10)
    missed_high = _smooth_step((truth - 155) / 100) * _smooth_step(-error / 20)
    weight = 1 + 1.5 * missed_low + missed_high
    return float(np.sqrt(np.mean(error**2 * weight)))


def _smooth_step(position: Array) -> Array:
    """Rise from 0 at 0 to 1 at 1, by two quartics that meet with two continuous derivatives."""
    x = 2 * np.clip(position, 0, 1) - 1
    return 0.5 + x - x**3 + 0.5 * np.sign(x) * x**4


def time_gain_min(readings: Readings, origin_times: Array, forecast: Array, horizon_min: int) -> int:
    """Find how far ahead the forecasts really see, which is the horizon less their delay.

    Args:
        readings: The real readings of the span.
        origin_times: When each forecast was made, in seconds since 1970, of shape (points,).
        forecast: Glucose in mg/dL, of shape (points,).
        horizon_min: How far ahead the forecasts were meant to be.

    Returns:
        The minutes after their origins, in steps of 5, at which the readings fit the forecasts with the least squared
        error. Persistence gains 0, and a perfect forecast gains the horizon.
    """
    check_points(origin_times, forecast)
    gains_min = np.arange(0, horizon_min + 1, STEP_MIN)
    shifted_readings = readings.near(origin_times + gains_min[:, None] * MINUTE)  # (gains, points)
    squared_errors = (shifted_readings - forecast) ** 2
    counts = np.isfinite(squared_errors).sum(axis=1)
    mean_errors = np.nansum(squared_errors, axis=1) / np.maximum(counts, 1)
    # Between the readings of a 15-minute sensor, a few stray scans must not decide.
    has_enough_points = 2 * counts > counts.max()
    best = np.where(has_enough_points, mean_errors, np.inf).argmin()
    return int(gains_min[best])


class Interval(NamedTuple):
    """An estimate, and the two ends of its 95% confidence interval."""

    value: float
    lower: float
    upper: float


def ratio_over_people(numerators: Sequence[float], denominators: Sequence[float] | None = None) -> Interval:
    """Estimate a ratio of two sums over people, with a bootstrap that gives the same interval every time.

    Args:
        numerators: One figure for each person.
        denominators: One figure for each person, in the same order. Without them, the result is a plain mean.

    Raises:
        ValueError: There is nobody, a figure is not finite, or the denominators do not add up to more than zero.
    """
    if denominators is None:
        denominators = [1.0] * len(numerators)
    top, bottom = check_points(np.array(numerators), np.array(denominators))
    if not bottom.sum() > 0:
        raise ValueError("a ratio needs a denominator above zero")

    rng = np.random.RandomState(0)  # unlike a Generator's, its stream is the same in every version of numpy
    drawn_people = rng.randint(len(top), size=(_RESAMPLES, len(top)))
    top_sums = top[drawn_people].sum(axis=1)
    bottom_sums = bottom[drawn_people].sum(axis=1)
    has_ratio = bottom_sums > 0
    lower, upper = np.percentile(top_sums[has_ratio] / bottom_sums[has_ratio], _INTERVAL_PERCENTILES)
    return Interval(float(top.sum() / bottom.sum()), float(lower), float(upper))
