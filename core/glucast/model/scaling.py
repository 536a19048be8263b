"""Between a recipe's row and a model's input."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glucast.arrays import Array

_MARGIN = 0.5  # of a feature's training range, on either side, before a value is unfamiliar


@dataclass(frozen=True, eq=False)
class Scaling:
    ARRAYS: ClassVar = ("mean", "scale", "lower", "upper", "projection")

    mean: Array
    scale: Array  # negative where an input's sign is turned
    lower: Array
    upper: Array
    keeps_missing: bool = False  # trees take NaN; other models get the mean
    projection: Array | None = None  # features by components, applied last

    @classmethod
    def fit(cls, rows: Array, keeps_missing: bool = False) -> Scaling:
        columns = np.ma.masked_invalid(rows)
        mean, deviation, lowest, highest = (
            np.asarray(statistic.filled(0), np.float32)
            for statistic in (columns.mean(0, dtype=float), columns.std(0, dtype=float), columns.min(0), columns.max(0))
        )
        spread = highest - lowest
        # The model learned nothing about a feature that never varied, so any value reads as the one that it saw.
        scale = np.where(spread > 0, np.maximum(deviation, 1e-12), 1).astype(np.float32)
        return cls(mean, scale, lowest - _MARGIN * spread, highest + _MARGIN * spread, keeps_missing)

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self.ARRAYS if getattr(self, name) is not None}

    def is_sound(self, width: int) -> bool:
        """A bundle's check pairs are already scaled, so they would pass with any scaling."""
        return bool(
            all(array.dtype.kind == "f" and np.isfinite(array).all() for array in self.arrays().values())
            and all(array.shape == (width,) for array in (self.mean, self.scale, self.lower, self.upper))
            and ((np.abs(self.scale) > 1e-20) & (self.lower <= self.upper)).all()
        )

    def apply(self, rows: Array) -> Array:
        """One row or many, held to the familiar range and standardised, in float32."""
        inputs = (np.minimum(np.maximum(rows.astype(np.float32), self.lower), self.upper) - self.mean) / self.scale
        if not self.keeps_missing:
            inputs[np.isnan(inputs)] = 0
        return inputs if self.projection is None else inputs @ self.projection

    def is_unfamiliar(self, row: Array) -> bool:
        outside = (row < self.lower) | (row > self.upper)
        return bool(np.count_nonzero(outside) and (outside & (self.lower < self.upper)).any())
