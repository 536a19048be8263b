"""The report's charts of scores: error and band coverage by horizon, and the calibration of the low probability."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.accuracy import mae, rmse
from glucast_evaluate.metrics.calibration import CalibrationScores
from glucast_evaluate.protocol.pairs import Pairs
from glucast_evaluate.report.axes import Axis, linear_axis
from glucast_evaluate.report.charts import HALF_WIDTH, Chart
from glucast_evaluate.report.units import Units

_MODEL_LINE_WIDTH = 2.4
_BAND_PERCENT = 80
_COVERAGE_AXIS_FROM_PERCENT = 60  # or lower, where a coverage is


def draw_errors(evaluations: Sequence[Evaluation], units: Units) -> list[Chart]:
    """Draw the mean RMSE and the mean MAE over people at each step. There is no chart if they share no step."""
    steps = _pairs_by_step(evaluations)
    if not steps:
        return []
    minutes_ahead = [0, *steps]
    charts = []
    for title, metric in {"RMSE": rmse, "MAE": mae}.items():
        model = [0.0]
        persistence = [0.0]
        for people in steps.values():
            model.append(fmean(metric(pairs.truth, pairs.forecast) for pairs in people) / units.mg_dl)
            persistence.append(fmean(metric(pairs.truth, pairs.persistence) for pairs in people) / units.mg_dl)
        error_axis = linear_axis(0, max(model + persistence), units.name)
        chart = Chart(title, _minutes_axis(max(steps)), error_axis, HALF_WIDTH)
        chart.line(minutes_ahead, persistence, "grey", "persistence", dashed=True)
        chart.line(minutes_ahead, model, "blue", "model", width=_MODEL_LINE_WIDTH)
        charts.append(chart)
    return charts


def draw_coverage(evaluations: Sequence[Evaluation]) -> Chart | None:
    """Draw how often the 80% band held the reading at each step, or give None if the model has no band."""
    steps = _pairs_by_step(evaluations)
    # Of shape (steps, people), in which None becomes NaN.
    percents = np.array([[pairs.coverage_percent for pairs in people] for people in steps.values()], dtype=float)
    if not np.isfinite(percents).any():
        return None
    known = np.ma.masked_invalid(percents)
    minutes_ahead = list(steps)
    percent_axis = linear_axis(min(_COVERAGE_AXIS_FROM_PERCENT, known.min()), 100, "% of readings", step=10)
    chart = Chart("Readings inside the band", _minutes_axis(max(steps)), percent_axis, HALF_WIDTH)
    if len(evaluations) > 1:
        lowest = known.min(axis=1).filled(np.nan)
        highest = known.max(axis=1).filled(np.nan)
        chart.band(minutes_ahead, lowest, highest, "blue", "range over people")
    chart.level(_BAND_PERCENT, "grey", "aim")
    chart.line(minutes_ahead, known.mean(axis=1).filled(np.nan), "blue", "model", width=_MODEL_LINE_WIDTH)
    return chart


def draw_calibration(calibration: CalibrationScores) -> Chart:
    """Draw a reliability diagram: in each bin, how often a low followed against the stated probability."""
    stated = [100 * probability_bin.stated for probability_bin in calibration.bins]
    observed = [100 * probability_bin.observed for probability_bin in calibration.bins]
    chart = Chart(
        "Stated chance against outcome",
        x=linear_axis(0, 100, "stated chance, %"),
        y=linear_axis(0, 100, "a low followed, %"),
        width=HALF_WIDTH,
    )
    chart.line([0, 100], [0, 100], "grey", "aim", dashed=True, width=1)
    chart.line(stated, observed, "blue", "model", width=_MODEL_LINE_WIDTH)
    chart.dots(stated, observed, "blue", size=7)
    return chart


def _pairs_by_step(evaluations: Sequence[Evaluation]) -> dict[int, list[Pairs]]:
    """Give each person's points by minutes ahead, at the steps where everyone has enough."""
    shared_steps = set.intersection(*(_steps_with_enough_points(evaluation) for evaluation in evaluations))
    return {minutes: [evaluation.pairs[minutes] for evaluation in evaluations] for minutes in sorted(shared_steps)}


def _steps_with_enough_points(evaluation: Evaluation) -> set[int]:
    """Between a 15-minute sensor's readings, a few stray scans must not count as a step."""
    counts = {minutes: len(pairs.truth) for minutes, pairs in evaluation.pairs.items()}
    return {minutes for minutes, count in counts.items() if 2 * count > max(counts.values())}


def _minutes_axis(longest_min: int) -> Axis:
    return linear_axis(0, longest_min, "minutes ahead", step=15 if longest_min <= 120 else 30)
