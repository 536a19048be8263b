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
from glucast.features.tracker import Rows, feature_rows
from glucast.forecast import STEP_MIN
from glucast.model.bundle import Bundle
from glucast.readings import Readings
from glucast.state.moment import STEP_S
from glucast.trace import Trace
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.protocol.pairs import Answers
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.fit import predict, train
from glucast_train.options import Options
from glucast_train.studies.scoring import Done, as_forecasts, rows_to_score

SCHEMES = {"linear": "linear (not causal)", "forward": "forward fill", "none": "no filling"}


def impute(trace: Trace, options: Options, start: Bundle | None) -> Done:
    """Every scheme forecasts from every step, gaps included. The corrected RMSE counts only real targets."""
    bundle, test_start = train([trace], options), split(trace, options.test_days).test_start
    real = real_readings(trace)
    traces = {scheme: filled(trace, test_start, scheme == "linear") for scheme in ("linear", "forward")}
    rows = {
        scheme: rows_to_score(feature_rows(whole.events, bundle.recipe, bundle.curve), test_start)
        for scheme, whole in traces.items()
    }
    traces["none"], rows["none"] = traces["forward"], _emptied(rows["forward"], bundle, real)
    result: dict[str, Any] = {}
    for scheme in SCHEMES:
        changes = predict(bundle, bundle.scaling.apply(rows[scheme].features))
        forecasts = as_forecasts(rows[scheme], changes, bundle.output_min)
        origins = real_readings(traces[scheme]).within(test_start)
        pairs = Answers.collect(forecasts, origins, [options.horizon_min]).pairs(options.horizon_min)
        truth = real.near(pairs.times + options.horizon_min * MINUTE)
        is_real = np.isfinite(truth)
        result[scheme] = {"corrected": _scored(truth[is_real], pairs.forecast[is_real])}
        if scheme == "linear":
            result[scheme]["unfiltered"] = _scored(pairs.truth, pairs.forecast)
    return Done(result)


def filled(trace: Trace, since: int, linear: bool) -> Trace:
    """With a made-up reading every 5 minutes through each gap of up to a day."""
    times, values = real_readings(trace).within(since)
    offsets = {event.time: event.utc_offset_min for event in trace.events if event.is_reading}
    added = []
    for at in np.flatnonzero(np.diff(times) <= DAY):
        for time in range(times[at] + STEP_S, times[at + 1] - STEP_S // 2, STEP_S):
            value = np.interp(time, times[at : at + 2], values[at : at + 2]) if linear else values[at]
            added.append(Event(time, Kind.GLUCOSE, float(value), utc_offset_min=offsets[times[at]]))
    return replace(trace, events=(*trace.events, *added))


def _emptied(rows: Rows, bundle: Bundle, real: Readings) -> Rows:
    """Made-up glucose is missing again. Within a gap, the forecast change is added to the last real reading."""
    features = rows.features.copy()
    for column, name in enumerate(make_recipe(bundle.recipe, bundle.curve).names):
        channel, _, age_min = name.partition("@")
        lags_min = {"glucose": [0], "change": [0, STEP_MIN]}.get(channel, [])
        for lag_min in lags_min:
            features[np.isnan(real.near(rows.times - (int(age_min) + lag_min) * MINUTE)), column] = np.nan
    return rows._replace(features=features)


def _scored(truth: Array, forecast: Array) -> dict[str, float]:
    return {"points": len(truth), "rmse": rmse(truth, forecast)}
