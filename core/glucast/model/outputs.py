"""The layout of a model's outputs.

A runtime gives one flat row. Every model starts it with the change in glucose at each of its horizons. A model with a
band follows that with two quantiles of the change, and ends with one number for the low warning:

    [ change at each horizon | 10th percentile at each | 90th percentile at each | log odds of no low ]

The last is the log odds of *no* low so that, like every other output, it falls with insulin and rises with carbs.
"""

from __future__ import annotations

from typing import NamedTuple

from glucast.arrays import Array

BAND_QUANTILES = (0.1, 0.9)

# The places of the three curves in `BandedOutputs.curves`.
CHANGE = 0
P10 = 1
P90 = 2
BAND = slice(P10, P90 + 1)
CURVE_COUNT = 3


class BandedOutputs(NamedTuple):
    """The outputs of a model with a band, for one forecast or for many along leading axes.

    Attributes:
        curves: Changes from the reading in mg/dL, of shape (..., 3, horizons). The three are `CHANGE`, `P10` and `P90`.
        no_low_log_odds: The log odds that no reading under 70 mg/dL follows within 30 minutes, of shape (...).
    """

    curves: Array
    no_low_log_odds: Array

    @classmethod
    def from_flat(cls, flat: Array) -> BandedOutputs:
        """Name the parts of a runtime's outputs, which have the shape (..., 3 * horizons + 1). Nothing is copied."""
        curves = flat[..., :-1].reshape(*flat.shape[:-1], CURVE_COUNT, flat.shape[-1] // CURVE_COUNT)
        return cls(curves, flat[..., -1])


def banded_width(horizons: int) -> int:
    """Count the outputs of a model that has a band and this many horizons."""
    return CURVE_COUNT * horizons + 1
