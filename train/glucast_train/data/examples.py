"""The examples that every model learns from: feature rows, with what came after each."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array


class Examples(NamedTuple):
    """One row for each reading that a forecast can start from.

    The rows go person after person. A person's original rows come first and then any augmented ones, each in time
    order.

    Attributes:
        inputs: Features, of shape (rows, inputs). In a `Dataset` they are scaled.
        changes: From the row's reading to the reading at each horizon, in mg/dL, of shape (rows, horizons). It is NaN
            where no reading came.
        lows: 1 where each of `RISKS` came true, and then each of the family's `taught_risks`; 0 where it did not, and
            NaN where that is unknown. It has the shape (rows, risks).
        glucose: The row's reading in mg/dL, of shape (rows,).
        projected: Where its trend leads in mg/dL, of shape (rows,).
        times: Its time in seconds since 1970, of shape (rows,).
        person: Whose row it is, as a position in `Dataset.people`, of shape (rows,).
        is_augmented: Whether the row comes from `augmentation.py`, of shape (rows,).
    """

    inputs: Array
    changes: Array
    lows: Array
    glucose: Array
    projected: Array
    times: Array
    person: Array
    is_augmented: Array

    def select(self, rows: Array) -> Examples:
        """Keep the rows that a mask, or an array of positions, picks."""
        return Examples._make(column[rows] for column in self)

    def thin(self, most: int) -> Examples:
        """Keep at most so many rows, evenly spread. With 0, keep all."""
        count = len(self.times)
        return self.select(spread_evenly(count, most)) if 0 < most < count else self


def concatenate(parts: Iterable[Examples]) -> Examples:
    """Join sets of examples, one after another."""
    return Examples._make(np.concatenate(columns) for columns in zip(*parts))


def spread_evenly(total: int, count: int) -> Array:
    """Give `count` positions among `total` rows, evenly spaced from the first to the last."""
    return np.linspace(0, total - 1, count).astype(int)
