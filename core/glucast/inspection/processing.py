"""Signs that glucose was interpolated or smoothed. Either puts later readings into earlier ones.

For readings g[i] at a regular step, the slope is s[i] = g[i+1] - g[i] and the bend is b[i] = s[i+1] - s[i]. A real
sensor's noise bends the curve at every reading. There are three signs that it does not:

- Interpolation from every p-th reading. The curve bends only at the joints, so one of the p phases (i mod p) holds
  nearly all of the sum of b².
- Smoothing. The roughness, mean |b| / mean |s|, is low.
- Gaps that were filled in. There are runs in which b is zero and s is not.
"""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.events import MG_DL_PER_MMOL_L, MINUTE

_CONSEQUENCE = "it may hold later readings, so scores on it may be too good"
_STEP_TOLERANCE = 0.25  # of a step; readings that are further from one step apart have no slope

_PERIODS = (15, 5, 3)  # in steps: from 15 or 5 minutes to 1, and from 15 minutes to 5
_LONGEST_PERIOD_S = 16 * MINUTE  # the slowest sensor's step, with some slack
_PERIODS_PER_BLOCK = 8  # blocks are short, since the phase moves with each new sensor
_FEWEST_BLOCKS = 2
_INTERPOLATED_SHARE = 0.75  # 33 real traces have at most 0.56, and interpolation gives 0.88 to 1

_FEWEST_BENDS = 200
_SMOOTHED_ROUGHNESS = 0.55  # the same traces have at least 0.66, and smoothing gives under 0.5

_ZERO_MG_DL = 0.02  # a slope or a bend that is smaller is only rounding
_FEWEST_LINE_BENDS = 4
_FEWEST_LINE_BENDS_ON_GRID = 24  # where the slope is one that a sensor could hold


def signs_of_processing(times: Array, values: Array, step_s: float) -> list[str]:
    """Look for interpolation and smoothing in a trace's glucose.

    Args:
        times: The times of the readings in seconds, in order, of shape (readings,).
        values: Their glucose in mg/dL, of shape (readings,).
        step_s: The usual time between readings, in seconds.

    Returns:
        A warning for each sign that was found.
    """
    is_regular = np.abs(np.diff(times) - step_s) <= step_s * _STEP_TOLERANCE
    slopes = np.where(is_regular, np.diff(values), np.nan)
    bends = np.diff(slopes)
    for period in _PERIODS:
        period_s = period * step_s
        if period_s <= _LONGEST_PERIOD_S and _share_of_one_phase(bends, period) > _INTERPOLATED_SHARE:
            return [f"glucose looks interpolated from a reading every {period_s / MINUTE:.0f} minutes: {_CONSEQUENCE}"]

    signs = []
    is_five_minute_sensor = 4 * MINUTE <= step_s <= 6 * MINUTE  # the limit on roughness holds only for these
    if is_five_minute_sensor and _roughness(slopes, bends) < _SMOOTHED_ROUGHNESS:
        signs.append(f"glucose looks smoothed: {_CONSEQUENCE}")
    line_count = _count_straight_lines(slopes, bends)
    if line_count:
        signs.append(f"gaps in glucose look interpolated, with a straight line in {line_count} of them: {_CONSEQUENCE}")
    return signs


def _share_of_one_phase(bends: Array, period: int) -> float:
    """Give the largest phase's share of the squared bends, as the median over blocks."""
    block_size = period * _PERIODS_PER_BLOCK
    in_whole_blocks = bends[: len(bends) // block_size * block_size]
    squares = (in_whole_blocks**2).reshape(-1, _PERIODS_PER_BLOCK, period)
    by_phase = squares.sum(axis=1)  # (blocks, period)
    by_phase = by_phase[by_phase.sum(axis=1) > 0]  # without the blocks that are straight, or have a gap and so a NaN
    if len(by_phase) < _FEWEST_BLOCKS:
        return 0.0
    return float(np.median(by_phase.max(axis=1) / by_phase.sum(axis=1)))


def _roughness(slopes: Array, bends: Array) -> float:
    """Give infinity where there is too little to judge by."""
    if np.isfinite(bends).sum() < _FEWEST_BENDS or not np.nansum(np.abs(slopes)):
        return np.inf
    return float(np.nanmean(np.abs(bends)) / np.nanmean(np.abs(slopes)))


def _count_straight_lines(slopes: Array, bends: Array) -> int:
    """A sensor can hold a slope of whole mg/dL, or of tenths of a mmol/L, for a while, but never one in between."""
    is_straight = (np.abs(bends) < _ZERO_MG_DL) & (np.abs(slopes[1:]) > _ZERO_MG_DL)
    run_boundaries = np.flatnonzero(np.diff(np.r_[0, is_straight, 0]))
    run_starts = run_boundaries[::2]
    run_lengths = run_boundaries[1::2] - run_starts
    run_slopes = slopes[run_starts]
    is_off_grid = _is_off_grid(run_slopes, 1) & _is_off_grid(run_slopes, MG_DL_PER_MMOL_L / 10)
    fewest_bends = np.where(is_off_grid, _FEWEST_LINE_BENDS, _FEWEST_LINE_BENDS_ON_GRID)
    return int((run_lengths >= fewest_bends).sum())


def _is_off_grid(slopes: Array, resolution_mg_dl: float) -> Array:
    return np.abs(slopes - resolution_mg_dl * np.round(slopes / resolution_mg_dl)) > _ZERO_MG_DL
