"""The latent-variable model of Sun et al. (2020), in numpy. It fits a small model afresh for every forecast."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict

_EXPLAINED = 0.95
_RIDGE = 1e-3  # of the mean variance: insulin on board is so smooth that its covariance is all but singular


class Library:
    """Windows from training. Their first `past` columns are laid out as a row is, and the rest is what followed."""

    def __init__(self, windows: Array, past: int) -> None:
        self._windows = windows
        self._past = np.ascontiguousarray(windows[:, :past], float)
        self._squares = self._past**2

    def complete(self, row: Array, neighbours: int) -> Array:
        """Estimate a whole window, gaps and future included, from the values that a row has."""
        is_seen = ~np.isnan(row)
        distances = self._squares @ is_seen.astype(float) - 2 * (self._past @ np.where(is_seen, row, 0).astype(float))
        count = min(neighbours, len(distances))
        nearest = self._windows[distances <= np.partition(distances, count - 1)[count - 1]].astype(float)
        mean = nearest.mean(axis=0)
        covariance = (nearest - mean).T @ (nearest - mean) / len(nearest)
        variances, loadings = (part[..., ::-1] for part in np.linalg.eigh(covariance))
        kept = np.searchsorted(np.cumsum(variances), _EXPLAINED * variances.sum()) + 1
        seen = np.flatnonzero(is_seen)
        among_seen = covariance[np.ix_(seen, seen)] + (_RIDGE * variances.mean() + 1e-12) * np.eye(len(seen))
        # Equations 11 and 12: the scores' conditional mean, and the window that they stand for.
        scores = variances[:kept] * (np.linalg.solve(among_seen, row[seen] - mean[seen]) @ loadings[seen, :kept])
        return mean + loadings[:, :kept] @ scores


def load(artifact: Artifact) -> Predict:
    past, outputs, now, neighbours = (artifact.details[name] for name in ("past", "outputs", "now", "neighbours"))
    library = Library(unpack(artifact.data)["windows"], past)
    return lambda row: library.complete(row, neighbours)[past : past + outputs] - row[now]
