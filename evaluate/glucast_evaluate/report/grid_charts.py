"""The report's pictures of the Clarke and Parkes error grids. A place on a grid is (reading, forecast) in mg/dL."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.grids import PARKES_LOWER, PARKES_UPPER, ZONES, Border, clarke_zones, parkes_zones
from glucast_evaluate.report.axes import glucose_axis
from glucast_evaluate.report.charts import HALF_WIDTH, Chart
from glucast_evaluate.report.units import Units

_HIGHEST_MG_DL = 450  # where both axes end
_ZONE_COLOURS = {"A": "green", "B": "blue", "C": "orange", "D": "red", "E": "purple"}


class GridLayout(NamedTuple):
    """How one error grid is drawn.

    Attributes:
        find_zones: Gives each point's zone, from the readings and the forecasts.
        borders: The lines between the zones.
        letters: The places at which each zone's letter stands.
    """

    find_zones: Callable[[Array, Array], Array]
    borders: Sequence[Border]
    letters: Mapping[str, Sequence[tuple[float, float]]]


GRIDS = {
    "Clarke": GridLayout(
        find_zones=clarke_zones,
        borders=(
            ((0, 70), (175 / 3, 70), (375, 450)),
            ((70, 0), (70, 56), (450, 360)),
            ((70, 84), (70, 450)),
            ((0, 180), (70, 180), (290, 400), (290, 450)),
            ((130, 0), (180, 70)),
            ((180, 0), (180, 70), (450, 70)),
            ((240, 70), (240, 180), (450, 180)),
        ),
        letters={
            "A": [(425, 425)],
            "B": [(310, 410), (420, 260)],
            "C": [(160, 410), (166, 16)],
            "D": [(22, 125), (420, 125)],
            "E": [(32, 410), (420, 32)],
        },
    ),
    "Parkes": GridLayout(
        find_zones=parkes_zones,
        borders=(*PARKES_UPPER, *PARKES_LOWER),
        letters={
            "A": [(425, 425)],
            "B": [(262, 425), (425, 265)],
            "C": [(150, 425), (425, 150)],
            "D": [(74, 425), (425, 45)],
            "E": [(22, 425)],
        },
    ),
}


def draw_error_grids(evaluations: Sequence[Evaluation], horizon_min: int, units: Units) -> list[Chart]:
    """Draw everyone's points at one horizon on each of `GRIDS`, in the colours of their zones."""
    people = [evaluation.pairs[horizon_min] for evaluation in evaluations if horizon_min in evaluation.pairs]
    truth = np.concatenate([pairs.truth for pairs in people])
    forecast = np.concatenate([pairs.forecast for pairs in people])
    return [
        _draw_grid(f"{name}, {horizon_min} minutes ahead", layout, truth, forecast, units)
        for name, layout in GRIDS.items()
    ]


def _draw_grid(title: str, layout: GridLayout, truth: Array, forecast: Array, units: Units) -> Chart:
    chart = Chart(
        title,
        x=glucose_axis(0, _HIGHEST_MG_DL, units, "reading"),
        y=glucose_axis(0, _HIGHEST_MG_DL, units, "forecast"),
        width=HALF_WIDTH,
        height=450,
    )
    zones = layout.find_zones(truth, forecast)
    for letter, colour in _ZONE_COLOURS.items():
        in_zone = zones == ZONES.index(letter)
        chart.dots(truth[in_zone], forecast[in_zone], colour, size=2.6, opacity=0.7)
        for x, y in layout.letters[letter]:
            chart.text(x, y, letter, colour)
    for border in layout.borders:
        vertices = _cut_at_edge(border)
        chart.line(vertices[:, 0], vertices[:, 1], "grey", width=1)
    return chart


def _cut_at_edge(border: Border) -> Array:
    """End the last segment where it leaves the chart, which would bend it by holding its end at the edge."""
    vertices = np.array(border, dtype=float)
    start, end = vertices[-2:]
    is_beyond = end > _HIGHEST_MG_DL
    if is_beyond.any():
        share_inside = np.min((_HIGHEST_MG_DL - start[is_beyond]) / (end - start)[is_beyond])
        vertices[-1] = start + share_inside * (end - start)
    return vertices
