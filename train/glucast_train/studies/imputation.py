"""One model of Midroni et al. (2018) on a test span whose gaps are filled in three ways.

Linear interpolation looks at the reading after a gap, so it is not causal. It lives here alone: the model is trained
on the real trace before any gap is filled, and this fit keeps no bundle.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, MINUTE, Event, Kind
from glucast.features import make_recipe
from glucast.features.tracker import FeatureRows, feature_rows
from glucast.forecast import STEP_MIN
from glucast.model.bundle import Bundle
from glucast.readings import Readings
from glucast.state.moment import STEP_S
from glucast.trace import Trace
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.protocol.pairs import ForecastTable, Pairs
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import predict, train
from glucast_train.studies.scoring import FitOutcome, as_forecasts, rows_to_score

SCHEMES = {"linear": "linear (not causal)", "forward": "forward fill", "none": "no filling"}  # and their labels
_LONGEST_FILLED_GAP_S = DAY
# For each channel that is made of glucose, how long before its step lie the readings that it needs.
_READING_LAGS_MIN = {"glucose": (0,), "change": (0, STEP_MIN)}


def impute(trace: Trace, options: TrainingOptions, start: Bundle | None) -> FitOutcome:
    """Score one model under each of `SCHEMES`, with a forecast from every step, gaps included.

    The `corrected` RMSE counts only real targets, and the `unfiltered` one counts made-up targets too.
    """
    bundle = train([trace], options)
    test_start = split(trace, options.test_days).test_start
    real = real_readings(trace)

    def test_rows(filled: Trace) -> FeatureRows:
        return rows_to_score(feature_rows(filled.events, bundle.recipe, bundle.curve), test_start)

    def pair_with_targets(rows: FeatureRows, filled: Trace) -> Pairs:
        forecasts = as_forecasts(rows, predict(bundle, bundle.scaling.apply(rows.features)), bundle.output_min)
        readings = real_readings(filled).within(test_start)
        return ForecastTable.collect(forecasts, readings, [options.horizon_min]).pairs(options.horizon_min)

    interpolated = fill_gaps(trace, test_start, linear=True)
    held = fill_gaps(trace, test_start, linear=False)
    held_rows = test_rows(held)
    pairs_by_scheme = {
        "linear": pair_with_targets(test_rows(interpolated), interpolated),
        "forward": pair_with_targets(held_rows, held),
        "none": pair_with_targets(_blank_made_up_glucose(held_rows, bundle, real), held),
    }
    result: dict[str, Any] = {}
    for scheme, pairs in pairs_by_scheme.items():
        truth = real.near(pairs.times + options.horizon_min * MINUTE)
        is_real = np.isfinite(truth)
        result[scheme] = {"corrected": _score(truth[is_real], pairs.forecast[is_real])}
        if scheme == "linear":
            result[scheme]["unfiltered"] = _score(pairs.truth, pairs.forecast)
    return FitOutcome(result)


def fill_gaps(trace: Trace, since: int, linear: bool) -> Trace:
    """Add a made-up reading every 5 minutes through each gap after `since` that lasts up to a day.

    It lies on the line between the gap's ends if `linear`, and otherwise repeats the reading before the gap.
    """
    readings = real_readings(trace).within(since)
    utc_offsets_min = {event.time: event.utc_offset_min for event in trace.events if event.is_reading}
    made_up = []
    for before in np.flatnonzero(np.diff(readings.times) <= _LONGEST_FILLED_GAP_S):
        end_times = readings.times[before : before + 2]
        end_values = readings.values[before : before + 2]
        for time in range(end_times[0] + STEP_S, end_times[1] - STEP_S // 2, STEP_S):
            value = np.interp(time, end_times, end_values) if linear else end_values[0]
            made_up.append(Event(time, Kind.GLUCOSE, float(value), utc_offset_min=utc_offsets_min[end_times[0]]))
    return replace(trace, events=trace.events + tuple(made_up))


def _blank_made_up_glucose(rows: FeatureRows, bundle: Bundle, real: Readings) -> FeatureRows:
    """Make the inputs that rest on made-up readings missing. In a gap, a change is added to the last real reading."""
    features = rows.features.copy()
    for column, name in enumerate(make_recipe(bundle.recipe, bundle.curve).names):
        channel, _, age_min = name.partition("@")
        for lag_min in _READING_LAGS_MIN.get(channel, ()):
            reading_times = rows.times - (int(age_min) + lag_min) * MINUTE
            features[np.isnan(real.near(reading_times)), column] = np.nan
    return rows._replace(features=features)


def _score(truth: Array, forecast: Array) -> dict[str, float]:
    return {"points": len(truth), "rmse": rmse(truth, forecast)}
