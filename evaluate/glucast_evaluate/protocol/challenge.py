"""The rules of the 2020 Blood Glucose Level Prediction challenge, on OhioT1DM.

There a test point is a reading to be predicted, and each needs a prediction, even the first after a gap.
"""

from __future__ import annotations

import numpy as np

from glucast.events import MINUTE
from glucast.forecast import STEP_MIN
from glucast.readings import Readings
from glucast.state.history import reading_fault
from glucast.trace import Trace
from glucast_evaluate.protocol.pairs import Answers, Pairs
from glucast_evaluate.protocol.targets import real_readings

HORIZONS_MIN = (30, 60)
# The number of test points, by cohort and person.
PUBLISHED_POINTS = {
    2020: {"540": 2884, "544": 2704, "552": 2352, "567": 2377, "584": 2653, "596": 2731},
    2018: {"559": 2514, "563": 2570, "570": 2745, "575": 2590, "588": 2791, "591": 2760},
}
PUBLISHED_RMSE = {"Rubin-Falcone": (18.22, 31.66), "Bevan": (18.23, 31.10)}  # on the 2020 cohort
_UNSCORED_READINGS = 12  # at the start of a test file, except in the 2018 cohort
_JITTER_S = 30  # a reading's seconds do not push a forecast's origin back by a whole step


def applies(trace: Trace, start: int | None) -> bool:
    """Whether the span from `start` on is an OhioT1DM test file."""
    return trace.format == "ohio" and start is not None and start == trace.test_start


def cohort(trace: Trace) -> int | None:
    if trace.format != "ohio" or trace.simulated:
        return None
    return next((year for year, people in PUBLISHED_POINTS.items() if trace.person in people), None)


def published_points(trace: Trace) -> int | None:
    year = cohort(trace)
    return PUBLISHED_POINTS[year][trace.person] if year else None


def first_origin(trace: Trace, start: int, horizon_min: int) -> int:
    """The first test points are predicted from the end of the training file."""
    earlier = real_readings(trace).within(end=start - horizon_min * MINUTE).times
    return int(earlier[-1]) if len(earlier) else start - horizon_min * MINUTE


def scored_points(trace: Trace, start: int) -> Readings:
    """Two readings that are seconds apart both count, as they do in the published numbers."""
    readings = (event for event in trace.events if event.is_reading and not reading_fault(event.value))
    points = sorted((event.time, event.value) for event in readings if event.time >= start)
    times, values = np.array(points[0 if cohort(trace) == 2018 else _UNSCORED_READINGS :]).reshape(-1, 2).T
    return Readings(times.astype(np.int64), values)


def pairs(answers: Answers, points: Readings, horizon_min: int) -> Pairs:
    """Each point is predicted from the last reading that lies a horizon or more before it.

    Across a gap the forecast is read further along its curve, and beyond the curve's end its last value is held.
    `answers` must hold every step of the curve.
    """
    times, glucose = answers.readings
    origins = points.times - horizon_min * MINUTE
    rows = times.searchsorted(origins + _JITTER_S, "right") - 1
    known = rows >= 0
    rows = rows[known]
    steps = np.rint((points.times[known] - times[rows]) / (STEP_MIN * MINUTE)).astype(int)
    at = rows, np.minimum(steps, len(answers.horizons_min)) - 1
    refused = np.isnan(answers.values[at])
    forecast = np.where(refused, glucose[rows], answers.values[at])
    band = answers.p10[at], answers.p90[at]
    return Pairs(horizon_min, origins[known], points.values[known], forecast, glucose[rows], *band, refused)
