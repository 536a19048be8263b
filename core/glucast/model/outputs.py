"""The layout of a model's outputs.

A runtime gives one flat row. Every model starts it with the change in glucose at each of its horizons. A model with a
band of its own follows that with two quantiles of the change, and ends with a number for each of the first few `RISKS`:

    [ change at each horizon | 10th percentile at each | 90th percentile at each | log odds against each risk ]

The log odds are *against* the risk so that, like every other output, they fall with insulin and rise with carbs.
calibration.py completes a shorter row.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL, MINUTE, VERY_LOW_MG_DL
from glucast.forecast import EARLY_WITHIN_MIN, LOW_WITHIN_MIN
from glucast.readings import Readings

BAND_QUANTILES = (0.1, 0.9)

# The places of the three curves in `BandedOutputs.curves`.
CHANGE = 0
P10 = 1
P90 = 2
BAND = slice(P10, P90 + 1)
CURVE_COUNT = 3


class Risk(NamedTuple):
    """Something that a forecast gives a probability of: a reading under a limit, within a time.

    Attributes:
        name: The field of `Forecast` that holds the probability.
        under_mg_dl: The limit.
        within_min: The time.
    """

    name: str
    under_mg_dl: float
    within_min: int


LOW = Risk("low_probability", LOW_MG_DL, LOW_WITHIN_MIN)
EARLY_LOW = Risk("low_probability_120", LOW_MG_DL, EARLY_WITHIN_MIN)
VERY_LOW = Risk("very_low_probability", VERY_LOW_MG_DL, LOW_WITHIN_MIN)
RISKS = (LOW, EARLY_LOW, VERY_LOW)  # the first release's default model has only the first


class BandedOutputs(NamedTuple):
    """The outputs of a model with a band, for one forecast or for many along leading axes.

    Attributes:
        curves: Changes from the reading in mg/dL, of shape (..., 3, horizons). The three are `CHANGE`, `P10` and `P90`.
        no_low_log_odds: The log odds against each of the first few `RISKS`, of shape (..., risks).
    """

    curves: Array
    no_low_log_odds: Array

    @classmethod
    def from_flat(cls, flat: Array, horizons: int) -> BandedOutputs:
        """Name the parts of outputs that have the shape (..., 3 * horizons + risks). Nothing is copied."""
        end = CURVE_COUNT * horizons
        return cls(flat[..., :end].reshape(*flat.shape[:-1], CURVE_COUNT, horizons), flat[..., end:])

    @property
    def probabilities(self) -> Array:
        """The probability of each risk, of shape (..., risks). It goes by way of tanh, which cannot overflow."""
        return 0.5 - 0.5 * np.tanh(self.no_low_log_odds / 2)


def banded_width(horizons: int, risks: int) -> int:
    """Count the outputs of a model that has a band, this many horizons and this many risks."""
    return CURVE_COUNT * horizons + risks


def risks_followed(readings: Readings, origins: Array, risks: Sequence[Risk] = RISKS) -> Array:
    """Tell whether each risk came true after each origin in seconds since 1970, as `Readings.low_followed` judges.

    Returns:
        1, 0, or NaN for unknown, of shape (origins, risks).
    """
    followed = [readings.low_followed(origins, risk.within_min * MINUTE, risk.under_mg_dl) for risk in risks]
    return np.column_stack(followed)


def risks_that_count(glucose: Array, followed: Array, risks: Sequence[Risk] = RISKS) -> Array:
    """Tell where a probability is learned from or scored: its outcome is known, and the reading is not under its limit.

    Args:
        glucose: The reading at each origin in mg/dL, of shape (origins,).
        followed: What `risks_followed` gave, of shape (origins, risks), which is the result's shape too.
        risks: The risk of each column.
    """
    return np.isfinite(followed) & (glucose[:, np.newaxis] >= [risk.under_mg_dl for risk in risks])
