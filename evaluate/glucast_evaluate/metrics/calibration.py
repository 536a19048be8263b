"""Whether lows come as often as the low probability says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL, MINUTE
from glucast.forecast import LOW_WITHIN_MIN
from glucast.readings import Readings

_EDGES = (0.0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 1.0)  # narrow near zero, where nearly all readings lie


class Bin(NamedTuple):
    lower: float
    upper: float
    readings: int
    stated: float  # the mean probability
    observed: float  # the share that a low followed


@dataclass(frozen=True, eq=False)
class Calibration:
    probabilities: Array
    outcomes: Array

    @property
    def brier(self) -> float:
        return float(np.mean((self.probabilities - self.outcomes) ** 2))

    @property
    def constant_brier(self) -> float:
        """Of the best single probability for every reading."""
        return float(self.outcomes.var())

    @property
    def bins(self) -> list[Bin]:
        """Those that hold a reading."""
        positions = np.searchsorted(_EDGES[1:-1], self.probabilities, "right")
        members = [positions == position for position in range(len(_EDGES) - 1)]
        return [
            Bin(lower, upper, int(at.sum()), float(self.probabilities[at].mean()), float(self.outcomes[at].mean()))
            for lower, upper, at in zip(_EDGES, _EDGES[1:], members)
            if at.any()
        ]

    def as_json(self) -> dict[str, Any]:
        return {"brier": self.brier, "constant_brier": self.constant_brier, "bins": [b._asdict() for b in self.bins]}


def calibrate(readings: Readings, low_probability: Array) -> Calibration | None:
    """Scored where the next 30 minutes are known. Readings that are low already would flatter it, and are left out."""
    followed = readings.low_followed(readings.times, LOW_WITHIN_MIN * MINUTE)
    scored = np.isfinite(low_probability) & (readings.values >= LOW_MG_DL) & np.isfinite(followed)
    if not scored.any():
        return None
    return Calibration(low_probability[scored], followed[scored].astype(bool))


def pooled(people: Sequence[Calibration]) -> Calibration | None:
    if not people:
        return None
    return Calibration(*map(np.concatenate, zip(*((person.probabilities, person.outcomes) for person in people))))
