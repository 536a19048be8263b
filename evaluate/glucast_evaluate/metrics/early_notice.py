"""Scores how well a model tells the readings that a low follows within two hours from those that none follows.

The score is the area under the ROC curve: the chance that a reading before a low is ranked as riskier than one before
none, where a tie counts as half. Guessing gives 0.5. The model's probability stands beside the lowest point of its own
band in those two hours, which a user could read off the chart. The band stops at the sensor's floor, so it has ties.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.model.outputs import EARLY_LOW
from glucast_evaluate.metrics.calibration import judge_risk
from glucast_evaluate.protocol.pairs import ForecastTable


@dataclass(frozen=True, eq=False)
class EarlyNotice:
    """Two rankings of the same readings, with their outcomes. Each array has the shape (readings,).

    Attributes:
        probabilities: Of a low within two hours, or NaN for a model that gives none.
        band_lowest: The lowest point of the band within two hours, in mg/dL.
        outcomes: Whether a low followed.
    """

    probabilities: Array
    band_lowest: Array
    outcomes: Array

    @property
    def probability_roc_area(self) -> float | None:
        """The area that the probability gives, or None."""
        return roc_area(self.probabilities, self.outcomes)

    @property
    def band_roc_area(self) -> float | None:
        """The area that the band's lowest point gives, or None."""
        return roc_area(-self.band_lowest, self.outcomes)

    def as_json(self) -> dict[str, Any]:
        """Give the two areas, and the counts behind them."""
        return {
            "readings": len(self.outcomes),
            "before_a_low": int(self.outcomes.sum()),
            "probability_roc_area": self.probability_roc_area,
            "band_roc_area": self.band_roc_area,
        }


def roc_area(risks: Array, outcomes: Array) -> float | None:
    """Give the area under the ROC curve, or None if a risk is unknown or all the boolean outcomes are alike."""
    if outcomes.all() or not outcomes.any() or np.isnan(risks).any():
        return None
    before_none = np.sort(risks[~outcomes])
    lower = before_none.searchsorted(risks[outcomes], "left")
    lower_or_tied = before_none.searchsorted(risks[outcomes], "right")
    return float((lower + lower_or_tied).mean() / 2 / len(before_none))


def score_early_notice(answers: ForecastTable) -> EarlyNotice | None:
    """Score the readings that are not yet low. It is None where no band reaches two hours, or no outcome is known."""
    if max(answers.horizons_min) < EARLY_LOW.within_min:
        return None
    band_lowest = answers.p10[:, np.array(answers.horizons_min) <= EARLY_LOW.within_min].min(axis=1)
    counts, followed = judge_risk(answers.readings, EARLY_LOW)
    scored = counts & np.isfinite(band_lowest)
    if not scored.any():
        return None
    return EarlyNotice(answers.low_probability_120[scored], band_lowest[scored], followed[scored])


def pool_early_notice(people: Sequence[EarlyNotice]) -> EarlyNotice | None:
    """Rank everyone's readings together. With nobody, give None."""
    if not people:
        return None
    return EarlyNotice(
        probabilities=np.concatenate([person.probabilities for person in people]),
        band_lowest=np.concatenate([person.band_lowest for person in people]),
        outcomes=np.concatenate([person.outcomes for person in people]),
    )
