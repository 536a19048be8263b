"""The rules of the 2020 Blood Glucose Level Prediction challenge, on OhioT1DM.

glucast's own protocol starts from a forecast, and looks for a reading at its horizon. The challenge starts from the
other end: a test point is a reading to be predicted, and each needs a prediction, even the first after a gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.events import MINUTE
from glucast.forecast import STEP_MIN
from glucast.readings import Readings
from glucast.state.history import reading_fault
from glucast.trace import Trace
from glucast_evaluate.protocol.pairs import ForecastTable, Pairs
from glucast_evaluate.protocol.targets import real_readings


class PublishedEntry(NamedTuple):
    """An entry to the challenge, by its first author, with its mean RMSE in mg/dL on the 2020 cohort."""

    author: str
    rmse_30: float
    rmse_60: float


HORIZONS_MIN = (30, 60)
# The number of test points, by cohort and person.
PUBLISHED_POINTS = {
    2020: {"540": 2884, "544": 2704, "552": 2352, "567": 2377, "584": 2653, "596": 2731},
    2018: {"559": 2514, "563": 2570, "570": 2745, "575": 2590, "588": 2791, "591": 2760},
}
PUBLISHED_ENTRIES = (
    PublishedEntry("Rubin-Falcone", rmse_30=18.22, rmse_60=31.66),
    PublishedEntry("Bevan", rmse_30=18.23, rmse_60=31.10),
)
_UNSCORED_READINGS = 12  # at the start of a test file, except in the 2018 cohort
_JITTER_S = 30  # so that a reading's seconds do not push a forecast's origin back by a whole step


def applies(trace: Trace, start: int | None) -> bool:
    """Tell whether the span from `start` on is an OhioT1DM test file."""
    return trace.format == "ohio" and start is not None and start == trace.test_start


def cohort_year(trace: Trace) -> int | None:
    """Give the year of the person's cohort, or None for anyone but OhioT1DM's real people."""
    if trace.format != "ohio" or trace.simulated:
        return None
    return next((year for year, people in PUBLISHED_POINTS.items() if trace.person in people), None)


def published_points(trace: Trace) -> int | None:
    """Give how many test points the challenge has for the person, or None for someone who was not in it."""
    year = cohort_year(trace)
    return PUBLISHED_POINTS[year][trace.person] if year else None


def first_origin(trace: Trace, start: int, horizon_min: int) -> int:
    """Give the time of the earliest forecast that a test point can need, which lies in the training file."""
    latest = start - horizon_min * MINUTE
    earlier_times = real_readings(trace).within(end=latest).times
    return int(earlier_times[-1]) if len(earlier_times) else latest


def scored_points(trace: Trace, start: int) -> Readings:
    """Give the test points. Two readings that are seconds apart both count, as they do in the published numbers."""
    readings = [
        event for event in trace.events if event.is_reading and not reading_fault(event.value) and event.time >= start
    ]
    readings.sort(key=lambda event: (event.time, event.value))
    if cohort_year(trace) != 2018:
        readings = readings[_UNSCORED_READINGS:]
    return Readings(
        times=np.array([event.time for event in readings], dtype=np.int64),
        values=np.array([event.value for event in readings], dtype=float),
    )


def pair_points(answers: ForecastTable, points: Readings, horizon_min: int) -> Pairs:
    """Predict each test point from the last reading that lies a horizon or more before it.

    Across a gap the forecast is read further along its curve, and beyond the curve's end its last value is held.

    Args:
        answers: The forecasts from `first_origin` on, with every step of their curves.
        points: The test points. One that has no such reading before it is left out.
        horizon_min: The horizon to score.
    """
    readings = answers.readings
    origins = points.times - horizon_min * MINUTE
    rows = readings.times.searchsorted(origins + _JITTER_S, "right") - 1
    has_origin = rows >= 0
    rows = rows[has_origin]

    ahead_s = points.times[has_origin] - readings.times[rows]
    steps = np.rint(ahead_s / (STEP_MIN * MINUTE)).astype(int)
    columns = np.minimum(steps, len(answers.horizons_min)) - 1
    return answers.pair_with(points.values[has_origin], horizon_min, origins[has_origin], rows, columns)
