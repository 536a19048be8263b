"""Combines several people's scores into one set.

Each person counts alike, however many readings they have: a score is the mean of the people's scores, and a count is
their sum. So the RMSE ratio over people is a ratio of means, and not a mean of ratios:

    RMSE ratio = mean(each person's RMSE) / mean(each person's RMSE of persistence)

Lows are too rare for a mean by person, so whatever concerns them is pooled. With n a person's points under 70 mg/dL:

    low RMSE = sqrt(sum(n low_rmse²) / sum(n))
    low bias = sum(n low_bias) / sum(n)
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import TypeVar

import numpy as np

from glucast_evaluate.metrics.calibration import pool_calibration
from glucast_evaluate.metrics.early_notice import pool_early_notice
from glucast_evaluate.metrics.gaps import pool_gaps
from glucast_evaluate.metrics.grids import ZONES
from glucast_evaluate.metrics.lows import pool_lows
from glucast_evaluate.metrics.scores import Accuracy, HorizonScores, PeerScores, Scores

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


def average_scores(people: Sequence[Scores]) -> Scores:
    """Combine the people's scores. Someone who lacks a horizon, or any other score, is left out of that one alone."""
    horizons = group_by_key(person.horizons for person in people)
    lows = group_by_key(person.lows for person in people)
    oref0 = group_by_key(person.oref0 for person in people)
    risks = group_by_key(person.risks for person in people)
    after_gap = group_by_key(person.after_gap for person in people)
    statuses: Counter[str] = Counter()
    for person in people:
        statuses.update(person.statuses)
    return Scores(
        horizons={minutes: _average_horizon(horizons[minutes]) for minutes in sorted(horizons)},
        lows={name: pool_lows(scores) for name, scores in lows.items()},
        statuses=dict(statuses),
        oref0={minutes: _average_peer(oref0[minutes]) for minutes in sorted(oref0)},
        risks={name: pooled for name, scores in risks.items() if (pooled := pool_calibration(scores))},
        early_notice=pool_early_notice([person.early_notice for person in people if person.early_notice]),
        after_gap={minutes: pool_gaps(after_gap[minutes]) for minutes in sorted(after_gap)},
    )


def group_by_key(mappings: Iterable[Mapping[_Key, _Item]]) -> dict[_Key, list[_Item]]:
    """Turn one mapping for each person into one list of the people's items for each key."""
    groups: dict[_Key, list[_Item]] = {}
    for mapping in mappings:
        for key, item in mapping.items():
            groups.setdefault(key, []).append(item)
    return groups


def _average_horizon(people: Sequence[HorizonScores]) -> HorizonScores:
    low_points = [person.low_points for person in people]
    return HorizonScores(
        points=sum(person.points for person in people),
        refused=sum(person.refused for person in people),
        low_points=sum(low_points),
        model=_average_accuracy([person.model for person in people], low_points),
        persistence=_average_accuracy([person.persistence for person in people], low_points),
        band_coverage_percent=_mean_of_known(person.band_coverage_percent for person in people),
        band_width=_mean_of_known(person.band_width for person in people),
    )


def _average_accuracy(people: Sequence[Accuracy], low_points: Sequence[int]) -> Accuracy:
    low_rmse = None
    low_bias = None
    if any(low_points):
        # Someone with no low point has no such scores, and a weight of zero.
        low_rmses = np.array([person.low_rmse or 0 for person in people])
        low_biases = np.array([person.low_bias or 0 for person in people])
        low_rmse = float(np.average(low_rmses**2, weights=low_points) ** 0.5)
        low_bias = float(np.average(low_biases, weights=low_points))
    return Accuracy(
        rmse=fmean(person.rmse for person in people),
        mae=fmean(person.mae for person in people),
        r2=_mean_of_known(person.r2 for person in people),
        mard_percent=fmean(person.mard_percent for person in people),
        grmse=fmean(person.grmse for person in people),
        time_gain_min=fmean(person.time_gain_min for person in people),
        low_rmse=low_rmse,
        low_bias=low_bias,
        clarke_percent={zone: fmean(person.clarke_percent[zone] for person in people) for zone in ZONES},
        parkes_percent={zone: fmean(person.parkes_percent[zone] for person in people) for zone in ZONES},
    )


def _average_peer(people: Sequence[PeerScores]) -> PeerScores:
    errors_by_curve = group_by_key(person.rmse for person in people)
    return PeerScores(
        points=sum(person.points for person in people),
        refused=sum(person.refused for person in people),
        rmse={name: fmean(errors) for name, errors in errors_by_curve.items()},
    )


def _mean_of_known(figures: Iterable[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return fmean(known) if known else None
