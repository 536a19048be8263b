"""The features that the default model takes from the last six hours of glucose.

Most are computed in plain floats, which at this size are faster than numpy.
"""

from __future__ import annotations

import math
from operator import sub
from typing import ClassVar, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import STEP_MIN
from glucast.state.moment import STEP_S, Moment

# Glucose is read this long ago: at every step of the last hour, and more sparsely before that.
_LAGS_MIN = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 75, 90, 105, 120, 150, 180, 240, 300, 360)
_LAG_POSITION = {lag: position for position, lag in enumerate(_LAGS_MIN)}
_LAGS_S = np.array(_LAGS_MIN, dtype=float) * MINUTE
_STEP_OF_LAG = np.array([-1 - lag // STEP_MIN for lag in _LAGS_MIN])  # counted from the end, where the reading is
_WINDOW_STEPS = _LAGS_MIN[-1] // STEP_MIN + 1

_HOUR_STEPS = 12
_HALF_HOUR_STEPS = 6
_BENDS_IN_20_MIN = 3  # between its four steps
_LARGEST_STEP_MG_DL = 50  # a larger jump is the sensor's, and must not be carried on
_MOST_STEPS_LATE = 4  # a longer gap tells the model nothing more

# The distance above a low is squashed by tanh(distance / width), so that the model can resolve the range that matters.
_LOW_WIDTH_MG_DL = 25
_LOW_WIDTH_IN_20_MG_DL = 35
_TREND_15_TO_20_MIN = 1.3  # carries the change of the last 15 minutes on for about 20


class _Level(NamedTuple):
    """Where glucose is, and how near to a low: now, and if its trend goes on for 10 or 20 minutes."""

    glucose: float
    log_glucose: float
    above_low: float
    above_low_in_10: float
    above_low_in_20: float


class _Sampling(NamedTuple):
    """How well real readings cover the lags, so that the model can tell a slow sensor or a gap from flat glucose."""

    spacing: float  # the age of the reading before, in steps
    late_30: float  # how far the readings of the last half hour lie from their lags, on average, in steps
    late_60: float  # the same for the half hour before that
    span_120: float  # the fraction of the last two hours over which readings reach back
    span_360: float  # the same for six hours


class _Variability(NamedTuple):
    """How much glucose has moved in the last so many minutes. All of these are logarithms."""

    swing_60: float  # of 1 + the mean size of a step
    roughness_60: float  # of 1 + the mean size of the difference between one step and the next
    roughness_20: float
    lowest_360: float  # of mg/dL
    highest_360: float
    lowest_60: float  # of the ratio to the reading
    highest_60: float


class RecentGlucose:
    """The group of features for recent glucose. `change_N` is the change in mg/dL from the lag N to the next newer."""

    names: ClassVar[tuple[str, ...]] = (
        *(f"change_{lag}" for lag in _LAGS_MIN),
        *_Level._fields,
        *_Sampling._fields,
        *_Variability._fields,
    )

    def values(self, moment: Moment) -> list[float]:
        """Compute one value for each name."""
        window = moment.glucose_steps(_WINDOW_STEPS)
        ages_s = window.ages_s[_STEP_OF_LAG]
        # A reading that is older than its lag gives the mean rate since, so a slow sensor's trend is not overstated.
        shrinkage = _LAGS_S / np.maximum(ages_s, _LAGS_S)
        since_lag = ((moment.glucose - window.values[_STEP_OF_LAG]) * shrinkage).tolist()

        changes = list(map(sub, since_lag, [0, *since_lag]))
        steps = changes[:_HOUR_STEPS]
        if max(map(abs, steps)) > _LARGEST_STEP_MG_DL:
            steps = [min(max(step, -_LARGEST_STEP_MG_DL), _LARGEST_STEP_MG_DL) for step in steps]
        return [
            *steps,
            *changes[_HOUR_STEPS:],
            *_level(moment.glucose, change_5=steps[0], change_15=since_lag[_LAG_POSITION[15]]),
            *_sampling(ages_s),
            *_variability(moment.glucose, window.values, steps),
        ]


def _level(glucose: float, change_5: float, change_15: float) -> _Level:
    above_low = glucose - LOW_MG_DL
    return _Level(
        glucose=glucose,
        log_glucose=math.log(glucose),
        above_low=math.tanh(above_low / _LOW_WIDTH_MG_DL),
        above_low_in_10=math.tanh((above_low + 2 * change_5) / _LOW_WIDTH_MG_DL),
        above_low_in_20=math.tanh((above_low + _TREND_15_TO_20_MIN * change_15) / _LOW_WIDTH_IN_20_MG_DL),
    )


def _sampling(ages_by_lag_s: Array) -> _Sampling:
    """Describe the true ages of the readings that stand for the lags."""
    steps_late = (np.abs(ages_by_lag_s - _LAGS_S) / STEP_S).tolist()
    ages_s = ages_by_lag_s.tolist()
    return _Sampling(
        spacing=min(ages_s[_LAG_POSITION[5]] / STEP_S, _MOST_STEPS_LATE),
        late_30=min(sum(steps_late[:_HALF_HOUR_STEPS]) / _HALF_HOUR_STEPS, _MOST_STEPS_LATE),
        late_60=min(sum(steps_late[_HALF_HOUR_STEPS:_HOUR_STEPS]) / _HALF_HOUR_STEPS, _MOST_STEPS_LATE),
        span_120=min(ages_s[_LAG_POSITION[120]] / (2 * HOUR), 1),
        span_360=min(ages_s[_LAG_POSITION[360]] / (6 * HOUR), 1),
    )


def _variability(glucose: float, window: Array, steps: list[float]) -> _Variability:
    """Describe six hours of glucose, oldest first, and the changes in each step of the last hour, newest first."""
    bends = list(map(abs, map(sub, steps[1:], steps)))
    last_hour = window[-_HOUR_STEPS - 1 :].tolist()
    return _Variability(
        swing_60=math.log1p(sum(map(abs, steps)) / _HOUR_STEPS),
        roughness_60=math.log1p(sum(bends) / len(bends)),
        roughness_20=math.log1p(sum(bends[:_BENDS_IN_20_MIN]) / _BENDS_IN_20_MIN),
        lowest_360=math.log(window[window.argmin()]),
        highest_360=math.log(window[window.argmax()]),
        lowest_60=math.log(min(last_hour) / glucose),
        highest_60=math.log(max(last_hour) / glucose),
    )
