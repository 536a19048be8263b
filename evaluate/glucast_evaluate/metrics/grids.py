"""The Clarke and Parkes error grids. Zones are numbered 0 to 4, for A to E."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast_evaluate.metrics.accuracy import checked

ZONES = "ABCDE"

# Parkes, type 1 (Pfützner et al. 2013): (reference, forecast) vertices of the borders A/B, B/C, C/D and D/E.
PARKES_UPPER = (
    ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    ((0, 150), (35, 155), (50, 550)),
)
PARKES_LOWER = (
    ((50, 0), (50, 30), (170, 145), (385, 300), (550, 450)),
    ((120, 0), (120, 30), (260, 130), (550, 250)),
    ((250, 0), (250, 40), (550, 150)),
)


def clarke_zones(truth: Array, forecast: Array) -> Array:
    """The first of A, E, C and D that holds, borders included; otherwise B."""
    r, p = checked(truth, forecast)
    # Whole-number factors, so that a point on a border is exactly on it.
    a = (5 * np.abs(p - r) <= r) | ((r < 70) & (p < 70))
    e = ((r <= 70) & (p >= 180)) | ((r >= 180) & (p <= 70))
    c = ((r >= 70) & (r <= 290) & (p >= r + 110)) | ((r >= 130) & (r <= 180) & (5 * p <= 7 * r - 910))
    d = ((r >= 240) | (r <= 70)) & (p >= 70) & (p <= 180)
    return np.select([a, e, c, d], [0, 4, 2, 3], default=1)


def parkes_zones(truth: Array, forecast: Array) -> Array:
    """A point on a border belongs to the better zone."""
    r, p = checked(truth, forecast)
    above = sum(_beyond(border, r, p).astype(int) for border in PARKES_UPPER)
    below = sum(_beyond(tuple((y, x) for x, y in border), p, r).astype(int) for border in PARKES_LOWER)
    return np.maximum(above, below)


def zone_percents(zones: Array) -> dict[str, float]:
    return dict(zip(ZONES, (100 * np.bincount(zones, minlength=len(ZONES)) / len(zones)).tolist()))


def _beyond(border: tuple[tuple[int, int], ...], x: Array, y: Array) -> Array:
    """Whether points lie strictly above a border, whose last segment runs on for ever."""
    xs, ys = np.array(border).T
    segment = xs[1:-1].searchsorted(x)
    return (y - ys[segment]) * np.diff(xs)[segment] > (x - xs[segment]) * np.diff(ys)[segment]
