"""The result of evaluating one or more people: their mean scores with confidence intervals, and its JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from glucast.events import local_datetime
from glucast_evaluate.cohorts import ChallengeCohort, find_cohorts
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.accuracy import Interval, ratio_over_people
from glucast_evaluate.metrics.lows import LowScores
from glucast_evaluate.metrics.means import average_scores, group_by_key
from glucast_evaluate.metrics.scores import HorizonScores, PeerScores, Scores
from glucast_evaluate.protocol import challenge

JSON_VERSION = 1


@dataclass(frozen=True)
class Summary(Scores):
    """The scores over several people, as `metrics/means.py` combines them, with confidence intervals.

    Attributes:
        intervals: By names such as "rmse_30", "ratio_60", "band_coverage_percent_30", "caught_percent",
            "under_80_false_per_day" and "ratio_to_oref0_30". A figure that rests on one person has no interval.
    """

    intervals: Mapping[str, Interval] = field(default_factory=dict)


class _RatioTerms(NamedTuple):
    """What each person adds to the two sums of a figure over people."""

    name: str
    numerators: Sequence[float]
    denominators: Sequence[float]


def summarise(people: Sequence[Scores]) -> Summary:
    """Combine each person's scores, and bootstrap the main figures over the people."""
    means = average_scores(people)
    intervals = {
        terms.name: ratio_over_people(terms.numerators, terms.denominators)
        for terms in _main_figures(people)
        if np.count_nonzero(terms.denominators) > 1
    }
    return Summary(**vars(means), intervals=intervals)


def warning_prefix(source: str) -> str:
    """Give the start of the names of the intervals for a source of warnings: none for the model, else the rule's."""
    return "" if source == "model" else f"{source}_"


def _main_figures(people: Sequence[Scores]) -> Iterator[_RatioTerms]:
    for minutes, horizons in group_by_key(person.horizons for person in people).items():
        yield from _horizon_figures(minutes, horizons)
    for source, lows in group_by_key(person.lows for person in people).items():
        yield from _warning_figures(source, lows)
    for minutes, peers in group_by_key(person.oref0 for person in people).items():
        yield from _oref0_figures(minutes, peers)


def _horizon_figures(minutes: int, people: Sequence[HorizonScores]) -> Iterator[_RatioTerms]:
    errors = [person.model.rmse for person in people]
    coverages = [person.band_coverage_percent for person in people if person.band_coverage_percent is not None]
    yield _RatioTerms(f"rmse_{minutes}", errors, [1] * len(errors))
    yield _RatioTerms(f"ratio_{minutes}", errors, [person.persistence.rmse for person in people])
    yield _RatioTerms(f"band_coverage_percent_{minutes}", coverages, [1] * len(coverages))


def _warning_figures(source: str, people: Sequence[LowScores]) -> Iterator[_RatioTerms]:
    prefix = warning_prefix(source)
    yield _RatioTerms(
        name=f"{prefix}caught_percent",
        numerators=[100 * person.caught for person in people],
        denominators=[person.lows for person in people],
    )
    yield _RatioTerms(
        name=f"{prefix}false_per_day",
        numerators=[person.false_warnings for person in people],
        denominators=[person.days for person in people],
    )


def _oref0_figures(minutes: int, people: Sequence[PeerScores]) -> Iterator[_RatioTerms]:
    errors = group_by_key(person.rmse for person in people)
    model = errors.pop("model")
    persistence = errors.pop("persistence")
    best_curve = min(errors.values(), key=fmean)  # picked in hindsight, which favours oref0
    yield _RatioTerms(f"oref0_ratio_{minutes}", best_curve, persistence)
    yield _RatioTerms(f"ratio_to_oref0_{minutes}", model, best_curve)


def as_json(evaluations: Sequence[Evaluation]) -> dict[str, Any]:
    """Give what `glucast evaluate --json` prints: the scores over everyone, and each person's under "people".

    Glucose is always in mg/dL here, whatever units the tables use.
    """
    summary = summarise([evaluation.scores for evaluation in evaluations])
    return {
        "version": JSON_VERSION,
        "units": "mg/dL",
        **scores_json(summary),
        "intervals": {name: interval._asdict() for name, interval in summary.intervals.items()},
        "challenge": {str(cohort.year): _cohort_json(cohort) for cohort in find_cohorts(evaluations)},
        "warnings": [warning for evaluation in evaluations for warning in evaluation.warnings],
        "people": [_person_json(evaluation) for evaluation in evaluations],
    }


def scores_json(scores: Scores) -> dict[str, Any]:
    """Give one person's scores, or a summary's without its intervals, as JSON in mg/dL."""
    horizons = {
        str(minutes): {"ratio": horizon.ratio, **asdict(horizon)} for minutes, horizon in scores.horizons.items()
    }
    return {
        "horizons": horizons,
        "lows": {source: lows.as_json() for source, lows in scores.lows.items()},
        "calibration": scores.calibration.as_json() if scores.calibration else None,
        "risks": {name: calibration.as_json() for name, calibration in scores.risks.items()},
        "early_notice": scores.early_notice.as_json() if scores.early_notice else None,
        "after_gap": {str(minutes): {"ratio": gap.ratio, **asdict(gap)} for minutes, gap in scores.after_gap.items()},
        "oref0": {str(minutes): asdict(peer) for minutes, peer in scores.oref0.items()},
        "statuses": dict(scores.statuses),
    }


def _cohort_json(cohort: ChallengeCohort) -> dict[str, Any]:
    result: dict[str, Any] = {
        "people": [evaluation.person for evaluation in cohort.people],
        "complete": cohort.is_complete,
    }
    for minutes in challenge.HORIZONS_MIN:
        errors = cohort.means.horizons[minutes].model
        result[f"rmse_{minutes}"] = errors.rmse
        result[f"mae_{minutes}"] = errors.mae
    result["sum"] = cohort.ranking_sum
    return result


def _person_json(evaluation: Evaluation) -> dict[str, Any]:
    trace = evaluation.trace
    times = evaluation.answers.readings.times.tolist()
    model = None
    if evaluation.bundle:
        model = {"name": evaluation.bundle.model, "identity": evaluation.bundle.identity, "online": evaluation.online}
    return {
        "person": trace.person,
        "format": trace.format,
        "simulated": trace.simulated,
        "model": model,
        "trained_on_person": evaluation.trained_on_person,
        "protocol": "bglp-2020" if evaluation.by_challenge_rules else "glucast",
        "published_points": challenge.published_points(trace),
        "first_reading": local_datetime(times[0]).isoformat() if times else None,
        "last_reading": local_datetime(times[-1]).isoformat() if times else None,
        **scores_json(evaluation.scores),
    }
