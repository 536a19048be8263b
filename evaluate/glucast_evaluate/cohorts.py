"""Groups OhioT1DM's people into the challenge's two cohorts, whose mean scores compare with published ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.means import average_scores
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.protocol import challenge


@dataclass(frozen=True)
class ChallengeCohort:
    """The people of one OhioT1DM cohort who were scored by the challenge's rules.

    Attributes:
        year: 2018 or 2020.
        people: Their evaluations.
        means: Their mean scores.
    """

    year: int
    people: Sequence[Evaluation]
    means: Scores

    @property
    def is_complete(self) -> bool:
        """Whether everyone is there once, with the published number of points at every horizon."""
        published = challenge.PUBLISHED_POINTS[self.year]
        if sorted(evaluation.person for evaluation in self.people) != sorted(published):
            return False
        return all(
            horizon.points == published[evaluation.person]
            for evaluation in self.people
            for horizon in evaluation.scores.horizons.values()
        )

    @property
    def ranking_sum(self) -> float:
        """The figure that ranked the challenge's entries: RMSE and MAE at 30 and 60 minutes, added up."""
        errors = [self.means.horizons[minutes].model for minutes in challenge.HORIZONS_MIN]
        return sum(error.rmse + error.mae for error in errors)


def find_cohorts(evaluations: Sequence[Evaluation]) -> list[ChallengeCohort]:
    """Give each cohort that has someone who was scored by the challenge's rules, at both of its horizons."""
    entrants = [
        evaluation
        for evaluation in evaluations
        if evaluation.by_challenge_rules and set(challenge.HORIZONS_MIN) <= set(evaluation.scores.horizons)
    ]
    cohorts = []
    for year in challenge.PUBLISHED_POINTS:
        people = [evaluation for evaluation in entrants if challenge.cohort_year(evaluation.trace) == year]
        if people:
            means = average_scores([evaluation.scores for evaluation in people])
            cohorts.append(ChallengeCohort(year, people, means))
    return cohorts
