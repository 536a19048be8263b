"""The Clarke and Parkes error grids, which grade a forecast by the harm of acting on it.

Zones are numbered 0 to 4, for A (accurate) to E (dangerous). With r the true reading and p the forecast in mg/dL, a
point's Clarke zone is the first of these that holds:

    A   |p - r| <= 0.2 r, or both are under 70
    E   r <= 70 and p >= 180, or r >= 180 and p <= 70
    C   70 <= r <= 290 and p >= r + 110, or 130 <= r <= 180 and p <= 1.4 r - 182
    D   r >= 240 or r <= 70, with 70 <= p <= 180
    B   the rest

The Parkes grid is that for type 1 diabetes. Its borders are lines through the vertices of Pfützner et al. (2013), and a
point's zone is the number of borders that lie strictly between it and the diagonal p = r.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast_evaluate.metrics.accuracy import check_points

ZONES = "ABCDE"

Border = Sequence[tuple[float, float]]  # its vertices, each as (r, p)

# The borders A/B, B/C, C/D and D/E above the diagonal.
PARKES_UPPER: Sequence[Border] = (
    ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    ((0, 150), (35, 155), (50, 550)),
)
# The borders A/B, B/C and C/D below the diagonal, where there is no zone E.
PARKES_LOWER: Sequence[Border] = (
    ((50, 0), (50, 30), (170, 145), (385, 300), (550, 450)),
    ((120, 0), (120, 30), (260, 130), (550, 250)),
    ((250, 0), (250, 40), (550, 150)),
)


def clarke_zones(truth: Array, forecast: Array) -> Array:
    """Place each point on the Clarke grid.

    Args:
        truth: The readings in mg/dL, of shape (points,).
        forecast: The forecasts in mg/dL, of shape (points,).

    Returns:
        Each point's zone, from 0 for A to 4 for E.
    """
    r, p = check_points(truth, forecast)
    # The factors are whole numbers, so that a point on a border is exactly on it.
    rules = {
        "A": (5 * np.abs(p - r) <= r) | ((r < 70) & (p < 70)),
        "E": ((r <= 70) & (p >= 180)) | ((r >= 180) & (p <= 70)),
        "C": ((r >= 70) & (r <= 290) & (p >= r + 110)) | ((r >= 130) & (r <= 180) & (5 * p <= 7 * r - 910)),
        "D": ((r >= 240) | (r <= 70)) & (p >= 70) & (p <= 180),
    }
    return np.select(list(rules.values()), [ZONES.index(zone) for zone in rules], default=ZONES.index("B"))


def parkes_zones(truth: Array, forecast: Array) -> Array:
    """Place each point on the Parkes grid, with the arguments and result of `clarke_zones`.

    A point on a border belongs to the better zone.
    """
    r, p = check_points(truth, forecast)
    borders_crossed_above = np.zeros(r.shape, dtype=int)
    for border in PARKES_UPPER:
        borders_crossed_above += _is_above(border, r, p)
    borders_crossed_below = np.zeros(r.shape, dtype=int)
    for border in PARKES_LOWER:
        # With the axes swapped, below becomes above, and the vertical first segment becomes a flat one.
        mirrored = [(y, x) for x, y in border]
        borders_crossed_below += _is_above(mirrored, p, r)
    return np.maximum(borders_crossed_above, borders_crossed_below)


def zone_percents(zones: Array) -> dict[str, float]:
    """Give the percent of the points in each zone, by the zone's letter."""
    percents = 100 * np.bincount(zones, minlength=len(ZONES)) / len(zones)
    return dict(zip(ZONES, percents.tolist()))


def _is_above(border: Border, x: Array, y: Array) -> Array:
    """Tell which points lie strictly above a border, whose last segment runs on for ever."""
    vertex_x, vertex_y = np.array(border).T
    segment = vertex_x[1:-1].searchsorted(x)
    run = np.diff(vertex_x)[segment]
    rise = np.diff(vertex_y)[segment]
    return (y - vertex_y[segment]) * run > (x - vertex_x[segment]) * rise
