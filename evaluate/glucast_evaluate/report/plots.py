"""The report's charts of errors: by horizon, by person, on the two grids, and the low probability's."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics import accuracy as metrics
from glucast_evaluate.metrics.calibration import Calibration
from glucast_evaluate.metrics.grids import PARKES_LOWER, PARKES_UPPER, ZONES, clarke_zones, parkes_zones
from glucast_evaluate.protocol.pairs import Pairs
from glucast_evaluate.report.axes import Axis, glucose_axis, linear_axis
from glucast_evaluate.report.charts import HALF_WIDTH, Chart
from glucast_evaluate.report.page import Html
from glucast_evaluate.report.units import Units

_ZONE_COLOURS = ("green", "blue", "orange", "red", "purple")
_GRID_MG_DL = 450
_CLARKE_BORDERS = (
    ((0, 70), (175 / 3, 70), (375, 450)),
    ((70, 0), (70, 56), (450, 360)),
    ((70, 84), (70, 450)),
    ((0, 180), (70, 180), (290, 400), (290, 450)),
    ((130, 0), (180, 70)),
    ((180, 0), (180, 70), (450, 70)),
    ((240, 70), (240, 180), (450, 180)),
)
# Each grid's zones, its borders, and where its letters stand.
GRIDS = {
    "Clarke": (
        clarke_zones,
        _CLARKE_BORDERS,
        {"A": [(425, 425)], "B": [(310, 410), (420, 260)], "C": [(160, 410), (166, 16)], "D": [(22, 125), (420, 125)]}
        | {"E": [(32, 410), (420, 32)]},
    ),
    "Parkes": (
        parkes_zones,
        (*PARKES_UPPER, *PARKES_LOWER),
        {"A": [(425, 425)], "B": [(262, 425), (425, 265)], "C": [(150, 425), (425, 150)], "D": [(74, 425), (425, 45)]}
        | {"E": [(22, 425)]},
    ),
}


def _by_step(evaluations: Sequence[Evaluation]) -> dict[int, list[Pairs]]:
    """The steps at which everyone has points. Between a 15-minute sensor's readings, stray scans do not count."""
    plenty = [
        {minutes for minutes, pairs in one.pairs.items() if 2 * len(pairs.truth) > _most_points(one)}
        for one in evaluations
    ]
    return {minutes: [one.pairs[minutes] for one in evaluations] for minutes in sorted(set.intersection(*plenty))}


def _most_points(one: Evaluation) -> int:
    return max(len(pairs.truth) for pairs in one.pairs.values())


def _minutes_axis(longest_min: int) -> Axis:
    return linear_axis(0, longest_min, "minutes ahead", step=15 if longest_min <= 120 else 30)


def error_by_horizon(evaluations: Sequence[Evaluation], units: Units) -> list[Html]:
    steps = _by_step(evaluations)
    if not steps:
        return []
    figures = []
    for name, metric in (("RMSE", metrics.rmse), ("MAE", metrics.mae)):
        model, persistence = (
            [
                0,
                *(
                    fmean(metric(of.truth, getattr(of, whose)) for of in people) / units.mg_dl
                    for people in steps.values()
                ),
            ]
            for whose in ("forecast", "persistence")
        )
        chart = Chart(_minutes_axis(max(steps)), linear_axis(0, max(model + persistence), units.name), HALF_WIDTH)
        chart.line([0, *steps], persistence, "grey", "persistence", dashed=True)
        chart.line([0, *steps], model, "blue", "model", width=2.4)
        figures.append(chart.figure(name))
    return figures


def coverage_by_horizon(evaluations: Sequence[Evaluation]) -> Html | None:
    steps = _by_step(evaluations)
    percents = np.array([[of.coverage_percent for of in people] for people in steps.values()], dtype=float)
    if not np.isfinite(percents).any():
        return None
    known = np.ma.masked_invalid(percents)
    chart = Chart(_minutes_axis(max(steps)), linear_axis(min(60, known.min()), 100, "% of readings", 10), HALF_WIDTH)
    if len(evaluations) > 1:
        chart.band(list(steps), known.min(1).filled(np.nan), known.max(1).filled(np.nan), "blue", "range over people")
    chart.level(80, "grey", "aim")
    chart.line(list(steps), known.mean(1).filled(np.nan), "blue", "model", width=2.4)
    return chart.figure("Readings inside the band")


def reliability(calibration: Calibration) -> Html:
    stated, observed = 100 * np.array([(at.stated, at.observed) for at in calibration.bins]).T
    chart = Chart(linear_axis(0, 100, "stated chance, %"), linear_axis(0, 100, "a low followed, %"), HALF_WIDTH)
    chart.line([0, 100], [0, 100], "grey", "aim", dashed=True, width=1)
    chart.line(stated, observed, "blue", "model", width=2.4)
    chart.dots(stated, observed, "blue", size=7)
    return chart.figure("Stated chance against outcome")


def error_grid(name: str, evaluations: Sequence[Evaluation], horizon_min: int, units: Units) -> Html:
    zones_of, borders, letters = GRIDS[name]
    people = [one.pairs[horizon_min] for one in evaluations if horizon_min in one.pairs]
    truth, forecast = np.concatenate([(pairs.truth, pairs.forecast) for pairs in people], axis=1)
    x, y = (glucose_axis(0, _GRID_MG_DL, units, label) for label in ("reading", "forecast"))
    chart, zones = Chart(x, y, HALF_WIDTH, 450), zones_of(truth, forecast)
    for zone, colour in enumerate(_ZONE_COLOURS):
        chart.dots(truth[zones == zone], forecast[zones == zone], colour, size=2.6, opacity=0.7)
    for border in borders:
        across, up = zip(*_within_grid(border))
        chart.line(across, up, "grey", width=1)
    for letter, colour in zip(ZONES, _ZONE_COLOURS):
        for place in letters[letter]:
            chart.text(*place, letter, colour)
    return chart.figure(f"{name}, {horizon_min} minutes ahead")


def _within_grid(border: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The last segment is cut where it leaves the chart, which would otherwise bend it."""
    before, last = np.array(border[-2:], dtype=float)
    share = min(((_GRID_MG_DL - a) / (b - a) for a, b in zip(before, last) if b > _GRID_MG_DL), default=1)
    x, y = before + share * (last - before)
    return [*border[:-1], (x, y)]
