"""The step from a recipe's row to a model's input.

    input = (clip(row, lower, upper) - mean) / scale

and then, for a model of principal components, a product with `projection`. The limits lie half of a feature's training
range beyond each end of that range, so that no model is asked to extrapolate far.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucast.arrays import Array

_MARGIN = 0.5  # of a feature's training range, on either side
_SMALLEST_FITTED_SCALE = 1e-12
_SMALLEST_SOUND_SCALE = 1e-20


@dataclass(frozen=True, eq=False)
class Scaling:
    """How to clip and standardise each feature. The first four arrays have the shape (features,).

    Attributes:
        mean: What is taken off each feature.
        scale: What each is then divided by. It is negative where a feature's sign is turned.
        lower: The lowest familiar value of each feature.
        upper: The highest familiar value of each feature.
        keeps_missing: Whether NaN is passed on, as trees can take it. If not, a missing feature reads as its mean.
        projection: A matrix of shape (features, components) that is applied last, or None.
    """

    mean: Array
    scale: Array
    lower: Array
    upper: Array
    keeps_missing: bool = False
    projection: Array | None = None

    @classmethod
    def fit(cls, rows: Array, keeps_missing: bool = False) -> Scaling:
        """Fit a scaling to training rows of shape (rows, features), in which NaN is missing."""
        known = np.ma.masked_invalid(rows)
        mean = _as_float32(known.mean(0, dtype=float))
        deviation = _as_float32(known.std(0, dtype=float))
        lowest = _as_float32(known.min(0))
        highest = _as_float32(known.max(0))
        spread = highest - lowest
        # The model learned nothing about a feature that never varied, so any value is clipped to the one that it saw.
        scale = np.where(spread > 0, np.maximum(deviation, _SMALLEST_FITTED_SCALE), 1).astype(np.float32)
        lower = lowest - _MARGIN * spread
        upper = highest + _MARGIN * spread
        return cls(mean, scale, lower, upper, keeps_missing=keeps_missing)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], keeps_missing: bool) -> Scaling:
        """Make a scaling from what `arrays` gave. Arrays of other names are ignored."""
        return cls(
            mean=arrays["mean"],
            scale=arrays["scale"],
            lower=arrays["lower"],
            upper=arrays["upper"],
            keeps_missing=keeps_missing,
            projection=arrays.get("projection"),
        )

    def arrays(self) -> dict[str, Array]:
        """Give the arrays under the names that a bundle stores."""
        arrays = {"mean": self.mean, "scale": self.scale, "lower": self.lower, "upper": self.upper}
        if self.projection is not None:
            arrays["projection"] = self.projection
        return arrays

    def is_sound(self, width: int) -> bool:
        """Tell whether this is a usable scaling for `width` features.

        A bundle's check inputs are already scaled, so the check of an artifact would pass with any scaling.
        """
        return bool(
            all(array.dtype.kind == "f" and np.isfinite(array).all() for array in self.arrays().values())
            and all(array.shape == (width,) for array in (self.mean, self.scale, self.lower, self.upper))
            and (np.abs(self.scale) > _SMALLEST_SOUND_SCALE).all()
            and (self.lower <= self.upper).all()
        )

    def apply(self, rows: Array) -> Array:
        """Turn features of shape (..., features) into the model's inputs, in float32 of shape (..., inputs)."""
        clipped = np.minimum(np.maximum(rows.astype(np.float32), self.lower), self.upper)
        inputs = (clipped - self.mean) / self.scale
        if not self.keeps_missing:
            inputs[np.isnan(inputs)] = 0
        return inputs if self.projection is None else inputs @ self.projection

    def is_unfamiliar(self, row: Array) -> bool:
        """Tell whether a row of shape (features,) has a value outside the limits of a feature that ever varied."""
        is_outside = (row < self.lower) | (row > self.upper)
        if not np.count_nonzero(is_outside):  # the usual case, decided quickly
            return False
        return bool((is_outside & (self.lower < self.upper)).any())


def _as_float32(statistic: Any) -> Array:
    """Turn a masked statistic into a plain array, with 0 for a feature that was never known."""
    return np.asarray(statistic.filled(0), np.float32)
