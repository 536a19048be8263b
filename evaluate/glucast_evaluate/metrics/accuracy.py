"""Scores of forecasts against true readings, both in mg/dL. A NaN is refused, never scored."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE
from glucast.forecast import STEP_MIN
from glucast.readings import Readings

_RESAMPLES = 10_000


def checked(truth: Array, forecast: Array) -> tuple[Array, Array]:
    truth, forecast = np.asarray(truth, dtype=float), np.asarray(forecast, dtype=float)
    if truth.shape != forecast.shape or not truth.size:
        raise ValueError(f"cannot score {forecast.size} forecasts against {truth.size} readings")
    if not (np.isfinite(truth).all() and np.isfinite(forecast).all()):
        raise ValueError("cannot score a value that is not finite")
    return truth, forecast


def rmse(truth: Array, forecast: Array) -> float:
    truth, forecast = checked(truth, forecast)
    return float(np.sqrt(np.mean((forecast - truth) ** 2)))


def mae(truth: Array, forecast: Array) -> float:
    truth, forecast = checked(truth, forecast)
    return float(np.mean(np.abs(forecast - truth)))


def bias(truth: Array, forecast: Array) -> float:
    """Above zero, the forecasts run high."""
    truth, forecast = checked(truth, forecast)
    return float(np.mean(forecast - truth))


def mard_percent(truth: Array, forecast: Array) -> float:
    truth, forecast = checked(truth, forecast)
    return float(100 * np.mean(np.abs(forecast - truth) / truth))


def r2(truth: Array, forecast: Array) -> float | None:
    """None where the truth never varies."""
    truth, forecast = checked(truth, forecast)
    return float(1 - np.mean((forecast - truth) ** 2) / truth.var()) if truth.max() > truth.min() else None


def grmse(truth: Array, forecast: Array) -> float:
    """Glucose-specific RMSE (Del Favero et al. 2012): a missed low weighs up to 2.5, and a missed high up to 2."""
    truth, forecast = checked(truth, forecast)
    error = forecast - truth
    low = _ramp((85 - truth) / 30) * _ramp(error / 10)
    high = _ramp((truth - 155) / 100) * _ramp(-error / 20)
    return float(np.sqrt(np.mean(error**2 * (1 + 1.5 * low + high))))


def _ramp(share: Array) -> Array:
    """From 0 at 0 to 1 at 1, by two quartics that meet with two continuous derivatives."""
    x = 2 * np.clip(share, 0, 1) - 1
    return 0.5 + x - x**3 + 0.5 * np.sign(x) * x**4


def time_gain_min(readings: Readings, origin_times: Array, forecast: Array, horizon_min: int) -> int:
    """The horizon less the delay: how long after their origins lie the readings that the forecasts fit best."""
    checked(origin_times, forecast)
    gains = np.arange(0, horizon_min + 1, STEP_MIN)
    errors = (readings.near(origin_times + gains[:, None] * MINUTE) - forecast) ** 2
    counts = np.isfinite(errors).sum(axis=1)
    # Between the readings of a 15-minute sensor, a few stray scans must not decide.
    mean_errors = np.where(2 * counts > counts.max(), np.nansum(errors, axis=1) / np.maximum(counts, 1), np.inf)
    return int(gains[mean_errors.argmin()])


class Interval(NamedTuple):
    """An estimate and its 95% confidence interval."""

    value: float
    lower: float
    upper: float


def ratio_over_people(numerators: Sequence[float], denominators: Sequence[float] | None = None) -> Interval:
    """The ratio of two sums over people, or a plain mean, with a seeded percentile bootstrap over the people."""
    top, bottom = checked(
        np.array(numerators), np.ones(len(numerators)) if denominators is None else np.array(denominators)
    )
    if not bottom.sum() > 0:
        raise ValueError("a ratio needs a denominator above zero")
    draws = np.random.RandomState(0).randint(len(top), size=(_RESAMPLES, len(top)))  # its stream is frozen for ever
    tops, bottoms = top[draws].sum(axis=1), bottom[draws].sum(axis=1)
    lower, upper = np.percentile(tops[bottoms > 0] / bottoms[bottoms > 0], [2.5, 97.5])
    return Interval(float(top.sum() / bottom.sum()), float(lower), float(upper))
