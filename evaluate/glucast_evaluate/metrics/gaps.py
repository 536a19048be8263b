"""Scores the first hour after a gap in the readings apart, since a model then has little to go on.

Such points are few, so people are pooled: RMSE = sqrt(sum(points rmse²) / sum(points)).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from glucast.events import HOUR
from glucast.readings import GAP_S, TOLERANCE_S, Readings
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.protocol.pairs import Pairs

_FIRST_HOUR_S = HOUR - TOLERANCE_S  # twelve readings of a 5-minute sensor, whatever its jitter


@dataclass(frozen=True)
class GapScores:
    """The model beside persistence at one horizon, from the origins in the first hour after a gap.

    Attributes:
        points: How many such points there are.
        refused: How many of them had no forecast, as while a sensor warms up, and are scored as persistence.
        rmse: The model's, in mg/dL.
        persistence_rmse: That of persistence, in mg/dL.
    """

    points: int
    refused: int
    rmse: float
    persistence_rmse: float

    @property
    def ratio(self) -> float | None:
        """The RMSE ratio, or None where persistence has no error."""
        return self.rmse / self.persistence_rmse if self.persistence_rmse else None


def score_after_gaps(readings: Readings, horizons: Iterable[Pairs], gap_s: float = GAP_S) -> dict[int, GapScores]:
    """Score each horizon that has such a point, by its minutes. Readings more than `gap_s` apart have a gap."""
    gap_ends = np.append(-np.inf, readings.times[1:][np.diff(readings.times) > gap_s])
    scores = {}
    for pairs in horizons:
        last_gap_ends = gap_ends[gap_ends.searchsorted(pairs.times, "right") - 1]
        inside = pairs.times - last_gap_ends < _FIRST_HOUR_S
        if inside.any():
            scores[pairs.horizon_min] = GapScores(
                points=int(inside.sum()),
                refused=int(pairs.refused[inside].sum()),
                rmse=rmse(pairs.truth[inside], pairs.forecast[inside]),
                persistence_rmse=rmse(pairs.truth[inside], pairs.persistence[inside]),
            )
    return scores


def pool_gaps(people: Sequence[GapScores]) -> GapScores:
    """Score everyone's points of one horizon together."""
    points = [person.points for person in people]
    return GapScores(
        points=sum(points),
        refused=sum(person.refused for person in people),
        rmse=float(np.average([person.rmse**2 for person in people], weights=points) ** 0.5),
        persistence_rmse=float(np.average([person.persistence_rmse**2 for person in people], weights=points) ** 0.5),
    )
