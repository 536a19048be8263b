"""The latent-variable model of Sun et al. (2020), in numpy. It fits a small model afresh for every forecast.

A window is a row of past values followed by the glucose that came after it, and the artifact is a library of windows
from training. A forecast treats the future as the missing part of a window. Let x be the values that the row has, and
let the subscript s pick their columns.

1. Find the windows that are nearest to x in the columns s. Take their mean m and their covariance C.
2. Keep the leading principal components of C that explain 95% of its variance: loadings P, with variances L.
3. Estimate the scores by their conditional mean, and the whole window from those (equations 11 and 12):

       scores = L P_s' inverse(C_ss + ridge I) (x - m_s)
       window = m + P scores
"""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.protocol import Predict

_EXPLAINED_FRACTION = 0.95
_RIDGE = 1e-3  # of the mean variance: insulin on board is so smooth that its covariance is all but singular
_SMALLEST_RIDGE = 1e-12  # for neighbours that are all the same


class WindowLibrary:
    """The windows from training.

    Args:
        windows: The scaled windows, of shape (windows, columns).
        past: How many of the leading columns are laid out as a row is. The rest are what followed.
    """

    def __init__(self, windows: Array, past: int) -> None:
        self._windows = windows
        self._past = np.ascontiguousarray(windows[:, :past], float)
        self._past_squared = self._past**2

    def complete(self, row: Array, neighbours: int) -> Array:
        """Estimate a whole window, gaps and future included, from the values that a row has.

        Args:
            row: A scaled row, of shape (past,), in which NaN is missing.
            neighbours: How many of the nearest windows to fit to.

        Returns:
            The window, of shape (columns,).
        """
        is_seen = ~np.isnan(row)
        nearest = self._find_nearest(row, is_seen, neighbours)
        mean = nearest.mean(axis=0)
        covariance = (nearest - mean).T @ (nearest - mean) / len(nearest)

        rising_variances, rising_loadings = np.linalg.eigh(covariance)
        variances = rising_variances[::-1]
        loadings = rising_loadings[:, ::-1]
        kept = np.searchsorted(np.cumsum(variances), _EXPLAINED_FRACTION * variances.sum()) + 1

        seen = np.flatnonzero(is_seen)
        ridge = _RIDGE * variances.mean() + _SMALLEST_RIDGE
        seen_covariance = covariance[np.ix_(seen, seen)] + ridge * np.eye(len(seen))
        scores = variances[:kept] * (np.linalg.solve(seen_covariance, row[seen] - mean[seen]) @ loadings[seen, :kept])
        return mean + loadings[:, :kept] @ scores

    def _find_nearest(self, row: Array, is_seen: Array, neighbours: int) -> Array:
        """Give the windows that are nearest to a row in the columns that it has, with any that tie for last place."""
        seen_values = np.where(is_seen, row, 0).astype(float)
        # These are squared distances less the row's own squared length, which is the same for every window.
        distances = self._past_squared @ is_seen.astype(float) - 2 * (self._past @ seen_values)
        last = min(neighbours, len(distances)) - 1
        furthest = np.partition(distances, last)[last]
        return self._windows[distances <= furthest].astype(float)


def load(artifact: Artifact) -> Predict:
    """Unpack the library, and give the function that forecasts changes in glucose from it."""
    past = artifact.details["past"]
    future = slice(past, past + artifact.details["outputs"])
    reading_column = artifact.details["now"]
    neighbours = artifact.details["neighbours"]
    library = WindowLibrary(unpack(artifact.data)["windows"], past)

    def predict(row: Array) -> Array:
        return library.complete(row, neighbours)[future] - row[reading_column]

    return predict
