"""Signs that glucose was interpolated or smoothed. Either puts later readings into earlier ones."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.events import MG_DL_PER_MMOL_L, MINUTE

_LEAK = "it may hold later readings, so scores on it may be too good"
_BLOCK_PERIODS = 8
_FEWEST_BLOCKS, _FEWEST_BENDS = 2, 200
# Measured on 33 real traces: at most 0.56 and at least 0.66. Interpolation gives 0.88 to 1, and smoothing under 0.5.
_INTERPOLATED_SHARE, _SMOOTH_ROUGHNESS = 0.75, 0.55
_STRAIGHT_MG_DL = 0.02
_LINE_BENDS, _LONG_LINE_BENDS = 4, 24


def signs_of_processing(times: Array, values: Array, step_s: float) -> list[str]:
    regular = np.abs(np.diff(times) - step_s) <= step_s / 4
    slopes = np.where(regular, np.diff(values), np.nan)
    bends = np.diff(slopes)
    for period in (15, 5, 3):
        if period * step_s <= 16 * MINUTE and _share_of_one_phase(bends, period) > _INTERPOLATED_SHARE:
            return [f"glucose looks interpolated from a reading every {period * step_s / MINUTE:.0f} minutes: {_LEAK}"]
    signs = []
    if 4 * MINUTE <= step_s <= 6 * MINUTE and _roughness(slopes, bends) < _SMOOTH_ROUGHNESS:
        signs.append(f"glucose looks smoothed: {_LEAK}")
    lines = _straight_lines(slopes, bends)
    if lines:
        signs.append(f"gaps in glucose look interpolated, with a straight line in {lines} of them: {_LEAK}")
    return signs


def _share_of_one_phase(bends: Array, period: int) -> float:
    """Straight pieces bend only at their joints. Blocks are short, since the phase moves with each new sensor."""
    size = period * _BLOCK_PERIODS
    by_phase = (bends[: len(bends) // size * size] ** 2).reshape(-1, _BLOCK_PERIODS, period).sum(axis=1)
    by_phase = by_phase[by_phase.sum(axis=1) > 0]
    return float(np.median(by_phase.max(axis=1) / by_phase.sum(axis=1))) if len(by_phase) >= _FEWEST_BLOCKS else 0.0


def _roughness(slopes: Array, bends: Array) -> float:
    """How much the slope changes from one reading to the next, against its size."""
    if np.isfinite(bends).sum() < _FEWEST_BENDS or not np.nansum(np.abs(slopes)):
        return np.inf
    return float(np.nanmean(np.abs(bends)) / np.nanmean(np.abs(slopes)))


def _straight_lines(slopes: Array, bends: Array) -> int:
    """A sensor can hold a slope of whole mg/dL, or of tenths of a mmol/L, for a while; never one in between."""
    straight = (np.abs(bends) < _STRAIGHT_MG_DL) & (np.abs(slopes[1:]) > _STRAIGHT_MG_DL)
    edges = np.flatnonzero(np.diff(np.r_[0, straight, 0]))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    off_grid = [
        np.abs(slopes[starts] - unit * np.round(slopes[starts] / unit)) > _STRAIGHT_MG_DL
        for unit in (1, MG_DL_PER_MMOL_L / 10)
    ]
    return int((lengths >= np.where(off_grid[0] & off_grid[1], _LINE_BENDS, _LONG_LINE_BENDS)).sum())
