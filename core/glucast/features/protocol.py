"""What a feature recipe must provide."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from glucast.arrays import Array
from glucast.state.moment import Moment


class Recipe(Protocol):
    """A way to turn a moment into the flat row of features that a model takes. It keeps nothing between rows."""

    @property
    def names(self) -> Sequence[str]:
        """The name of each feature, in the order of the row."""

    def row(self, moment: Moment) -> Array:
        """Compute the unscaled features, of shape (features,). NaN is a missing value."""
