"""Readings and forecasts whose right scores are known."""

import numpy as np

from builders import START, event
from glucast import Forecast, Status, Trace
from glucast.readings import Readings
from glucast_evaluate.metrics.scores import HORIZONS_MIN, score_answers
from glucast_evaluate.protocol.pairs import ForecastTable
from glucast_evaluate.protocol.targets import real_readings


def series(values, every_min=5):
    return Readings(START + 60 * every_min * np.arange(len(values)), np.array(values, dtype=float))


def trace_of(values, every_min=5, **fields):
    return Trace(tuple(event(every_min * at, "glucose", value) for at, value in enumerate(values)), **fields)


def foresee(trace, error=0.0, half_band=None, steps=24):
    """Forecasts that know the future but for `error`. With a band, they know the lows too."""
    readings = real_readings(trace)
    for time, glucose in zip(readings.times.tolist(), readings.values.tolist()):
        future = readings.near(time + 300 * np.arange(1, steps + 1))
        values = np.where(np.isnan(future), glucose, future) + error
        extras = {}
        if half_band is not None:
            low_follows = bool((future[:6] < 70).any())
            extras = {
                "p10": tuple(values - half_band),
                "p90": tuple(values + half_band),
                "low_probability": float(low_follows),
                "low_warning": low_follows,
            }
        yield Forecast(time, 0, glucose, Status.OK, values=tuple(values), **extras)


def refusals(trace):
    return [Forecast(e.time, 0, e.value, Status.WARMING_UP) for e in trace.events if e.is_reading]


def score(forecasts, trace, start=None, end=None):
    """Score a span at the default horizons, without the rest of an evaluation."""
    answers = ForecastTable.collect(forecasts, real_readings(trace).within(start, end), HORIZONS_MIN)
    return score_answers(answers, [answers.pairs(minutes) for minutes in HORIZONS_MIN])
