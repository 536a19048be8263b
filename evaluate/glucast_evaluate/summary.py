"""Scores over several people, with confidence intervals, and as JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from glucast.events import local_datetime
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics import calibration, lows
from glucast_evaluate.metrics.accuracy import Interval, ratio_over_people
from glucast_evaluate.metrics.grids import ZONES
from glucast_evaluate.metrics.scores import Accuracy, HorizonScores, PeerScores, Scores
from glucast_evaluate.protocol import challenge

JSON_VERSION = 1
_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Summary(Scores):
    """Each score is the mean over people. Lows are too rare for that, so whatever concerns them is pooled."""

    intervals: Mapping[str, Interval] = field(default_factory=dict)  # none for one person


def summarise(people: Sequence[Scores]) -> Summary:
    horizons, warnings = _by_key(person.horizons for person in people), _by_key(person.lows for person in people)
    ratios = [ratio for minutes, scores in horizons.items() for ratio in _horizon_ratios(minutes, scores)]
    ratios += _warning_ratios(warnings)
    peers = _by_key(person.oref0 for person in people)
    ratios += [ratio for minutes, scores in peers.items() for ratio in _peer_ratios(minutes, scores)]
    return Summary(
        {minutes: _mean_scores(horizons[minutes]) for minutes in sorted(horizons)},
        {name: lows.pooled(scores) for name, scores in warnings.items()},
        dict(sum((Counter(person.statuses) for person in people), Counter())),
        calibration.pooled([person.calibration for person in people if person.calibration]),
        {minutes: _mean_peer(peers[minutes]) for minutes in sorted(peers)},
        {name: ratio_over_people(top, bottom) for name, top, bottom in ratios if np.count_nonzero(bottom) > 1},
    )


def _by_key(mappings: Iterable[Mapping[_Key, _Item]]) -> dict[_Key, list[_Item]]:
    gathered: dict[_Key, list[_Item]] = {}
    for mapping in mappings:
        for key, item in mapping.items():
            gathered.setdefault(key, []).append(item)
    return gathered


_Ratio = tuple[str, Sequence[float], Sequence[float]]


def _horizon_ratios(minutes: int, people: Sequence[HorizonScores]) -> Iterator[_Ratio]:
    errors = [person.model.rmse for person in people]
    coverages = [person.band_coverage_percent for person in people if person.band_coverage_percent is not None]
    yield f"rmse_{minutes}", errors, [1] * len(errors)
    yield f"ratio_{minutes}", errors, [person.persistence.rmse for person in people]
    yield f"band_coverage_percent_{minutes}", coverages, [1] * len(coverages)


def _warning_ratios(warnings: Mapping[str, Sequence[lows.LowScores]]) -> Iterator[_Ratio]:
    for name, people in warnings.items():
        prefix = "" if name == "model" else f"{name}_"
        yield f"{prefix}caught_percent", [100 * one.caught for one in people], [one.lows for one in people]
        yield f"{prefix}false_per_day", [one.false_warnings for one in people], [one.days for one in people]


def _peer_ratios(minutes: int, people: Sequence[PeerScores]) -> Iterator[_Ratio]:
    """The best curve is picked in hindsight, which favours oref0."""
    errors = _by_key(person.rmse for person in people)
    model, persistence = errors.pop("model"), errors.pop("persistence")
    best = min(errors.values(), key=fmean)
    yield f"oref0_ratio_{minutes}", best, persistence
    yield f"ratio_to_oref0_{minutes}", model, best


def _mean_peer(people: Sequence[PeerScores]) -> PeerScores:
    errors = {name: fmean(each) for name, each in _by_key(person.rmse for person in people).items()}
    return PeerScores(sum(person.points for person in people), sum(person.refused for person in people), errors)


def _mean_scores(people: Sequence[HorizonScores]) -> HorizonScores:
    low_points = [person.low_points for person in people]
    return HorizonScores(
        points=sum(person.points for person in people),
        refused=sum(person.refused for person in people),
        low_points=sum(low_points),
        model=_mean_accuracy([person.model for person in people], low_points),
        persistence=_mean_accuracy([person.persistence for person in people], low_points),
        band_coverage_percent=_mean(person.band_coverage_percent for person in people),
        band_width=_mean(person.band_width for person in people),
    )


def _mean_accuracy(people: Sequence[Accuracy], low_points: Sequence[int]) -> Accuracy:
    lowest = np.array([(person.low_rmse or 0, person.low_bias or 0) for person in people])
    return Accuracy(
        rmse=fmean(person.rmse for person in people),
        mae=fmean(person.mae for person in people),
        r2=_mean(person.r2 for person in people),
        mard_percent=fmean(person.mard_percent for person in people),
        grmse=fmean(person.grmse for person in people),
        time_gain_min=fmean(person.time_gain_min for person in people),
        low_rmse=float(np.average(lowest[:, 0] ** 2, weights=low_points) ** 0.5) if any(low_points) else None,
        low_bias=float(np.average(lowest[:, 1], weights=low_points)) if any(low_points) else None,
        clarke_percent={zone: fmean(person.clarke_percent[zone] for person in people) for zone in ZONES},
        parkes_percent={zone: fmean(person.parkes_percent[zone] for person in people) for zone in ZONES},
    )


def _mean(figures: Iterable[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return fmean(known) if known else None


@dataclass(frozen=True)
class Cohort:
    """The people of one OhioT1DM cohort who were scored by the challenge's rules."""

    year: int
    people: Sequence[Evaluation]
    means: Summary

    @property
    def is_complete(self) -> bool:
        """Whether everyone is there, with the published number of points."""
        counts = [(one.person, scores.points) for one in self.people for scores in one.scores.horizons.values()]
        return set(counts) == set(challenge.PUBLISHED_POINTS[self.year].items()) and len(self.people) == 6

    @property
    def ranking_sum(self) -> float:
        """RMSE and MAE at 30 and 60 minutes, added up."""
        models = [self.means.horizons[minutes].model for minutes in challenge.HORIZONS_MIN]
        return sum(model.rmse + model.mae for model in models)


def cohorts(evaluations: Sequence[Evaluation]) -> list[Cohort]:
    entries = [
        one for one in evaluations if one.by_challenge_rules and set(challenge.HORIZONS_MIN) <= set(one.scores.horizons)
    ]
    years = {
        year: [one for one in entries if challenge.cohort(one.trace) == year] for year in challenge.PUBLISHED_POINTS
    }
    return [Cohort(year, people, summarise([one.scores for one in people])) for year, people in years.items() if people]


def as_json(evaluations: Sequence[Evaluation]) -> dict[str, Any]:
    """Glucose is always in mg/dL here."""
    summary = summarise([one.scores for one in evaluations])
    return {
        "version": JSON_VERSION,
        "units": "mg/dL",
        **scores_json(summary),
        "intervals": {name: interval._asdict() for name, interval in summary.intervals.items()},
        "challenge": {str(cohort.year): _cohort_json(cohort) for cohort in cohorts(evaluations)},
        "warnings": [warning for one in evaluations for warning in one.warnings],
        "people": [_person_json(one) for one in evaluations],
    }


def _cohort_json(cohort: Cohort) -> dict[str, Any]:
    means = {minutes: cohort.means.horizons[minutes].model for minutes in challenge.HORIZONS_MIN}
    return {
        "people": [one.person for one in cohort.people],
        "complete": cohort.is_complete,
        **{f"{name}_{minutes}": getattr(mean, name) for minutes, mean in means.items() for name in ("rmse", "mae")},
        "sum": cohort.ranking_sum,
    }


def _person_json(one: Evaluation) -> dict[str, Any]:
    times = one.answers.readings.times
    first, last = (local_datetime(int(times[at])).isoformat() if len(times) else None for at in (0, -1))
    return {
        "person": one.trace.person,
        "format": one.trace.format,
        "simulated": one.trace.simulated,
        "model": one.bundle and {"name": one.bundle.model, "identity": one.bundle.identity, "online": one.online},
        "trained_on_person": one.trained_on_person,
        "protocol": "bglp-2020" if one.by_challenge_rules else "glucast",
        "published_points": challenge.published_points(one.trace),
        "first_reading": first,
        "last_reading": last,
        **scores_json(one.scores),
    }


def scores_json(scores: Scores) -> dict[str, Any]:
    return {
        "horizons": {str(minutes): {"ratio": at.ratio, **asdict(at)} for minutes, at in scores.horizons.items()},
        "lows": {name: low_scores.as_json() for name, low_scores in scores.lows.items()},
        "calibration": scores.calibration and scores.calibration.as_json(),
        "oref0": {str(minutes): asdict(at) for minutes, at in scores.oref0.items()},
        "statuses": dict(scores.statuses),
    }
