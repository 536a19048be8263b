"""Scores the stated probability of a low against how often a low followed.

At each reading, p is the model's probability of a risk, such as a reading under 70 mg/dL within 30 minutes, and y is 1
if one came and 0 if none did. With means taken over the readings:

    Brier score                 = mean((p - y)²)
    that of the best constant p = mean(y) (1 - mean(y))

Lower is better, and a model that does not beat the constant says nothing. The readings are also sorted into bins by p.
A calibrated model has mean(p) close to mean(y) in every bin.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.model.outputs import LOW, Risk, risks_followed, risks_that_count
from glucast.readings import Readings

_BIN_EDGES = (0.0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 1.0)  # narrow near zero, where nearly all readings lie


class ProbabilityBin(NamedTuple):
    """The readings whose probability of a low lies in one range.

    Attributes:
        lower: The probability at which the range starts.
        upper: The probability at which the next range starts.
        readings: How many readings lie in it.
        stated: Their mean probability.
        observed: The share of them that a low followed.
    """

    lower: float
    upper: float
    readings: int
    stated: float
    observed: float


@dataclass(frozen=True, eq=False)
class CalibrationScores:
    """The stated probabilities of a low with their outcomes, from which the scores follow.

    Attributes:
        probabilities: From 0 to 1, of shape (readings,).
        outcomes: Whether a low followed, of shape (readings,).
    """

    probabilities: Array
    outcomes: Array

    @property
    def brier(self) -> float:
        """The mean squared difference between the probability and the outcome."""
        return float(np.mean((self.probabilities - self.outcomes) ** 2))

    @property
    def constant_brier(self) -> float:
        """The Brier score of the best single probability for every reading."""
        return float(self.outcomes.var())

    @property
    def bins(self) -> list[ProbabilityBin]:
        """The bins that hold a reading, from the lowest probability up."""
        bin_of_reading = np.searchsorted(_BIN_EDGES[1:-1], self.probabilities, "right")
        bins = []
        for index in np.unique(bin_of_reading).tolist():
            inside = bin_of_reading == index
            bins.append(
                ProbabilityBin(
                    lower=_BIN_EDGES[index],
                    upper=_BIN_EDGES[index + 1],
                    readings=int(inside.sum()),
                    stated=float(self.probabilities[inside].mean()),
                    observed=float(self.outcomes[inside].mean()),
                )
            )
        return bins

    def as_json(self) -> dict[str, Any]:
        """Give the scores and the bins, without the readings behind them."""
        return {
            "brier": self.brier,
            "constant_brier": self.constant_brier,
            "bins": [probability_bin._asdict() for probability_bin in self.bins],
        }


def score_calibration(readings: Readings, probabilities: Array, risk: Risk = LOW) -> CalibrationScores | None:
    """Score the probabilities of a risk, at the readings that count by `judge_risk`.

    Args:
        readings: The real readings of the span.
        probabilities: Of shape (readings,), and NaN where the model gave none.
        risk: What they are probabilities of.

    Returns:
        The scores, or None if no reading can be scored.
    """
    counts, followed = judge_risk(readings, risk)
    scored = counts & np.isfinite(probabilities)
    if not scored.any():
        return None
    return CalibrationScores(probabilities[scored], followed[scored])


def judge_risk(readings: Readings, risk: Risk) -> tuple[Array, Array]:
    """Tell whether each reading counts, and whether the risk came true after it, both of shape (readings,).

    A reading counts if its outcome is known. One that is under the limit already would flatter a model, and does not.
    """
    followed = risks_followed(readings, readings.times, [risk])
    return risks_that_count(readings.values, followed, [risk])[:, 0], followed[:, 0] == 1


def pool_calibration(people: Sequence[CalibrationScores]) -> CalibrationScores | None:
    """Score everyone's readings together. With nobody, give None."""
    if not people:
        return None
    return CalibrationScores(
        probabilities=np.concatenate([person.probabilities for person in people]),
        outcomes=np.concatenate([person.outcomes for person in people]),
    )
