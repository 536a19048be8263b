"""One person's scores, always beside those of persistence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL
from glucast.forecast import Forecast
from glucast.readings import Readings
from glucast.trace import Trace
from glucast_evaluate.metrics import accuracy as metrics
from glucast_evaluate.metrics.calibration import Calibration, calibrate
from glucast_evaluate.metrics.grids import clarke_zones, parkes_zones, zone_percents
from glucast_evaluate.metrics.lows import RULES, LowScores, score_lows
from glucast_evaluate.protocol.pairs import Answers, Pairs
from glucast_evaluate.protocol.targets import real_readings

HORIZONS_MIN = (30, 60)


@dataclass(frozen=True)
class Accuracy:
    """Errors are in mg/dL. The low range is the points whose true reading is under 70."""

    rmse: float
    mae: float
    r2: float | None
    mard_percent: float
    grmse: float
    time_gain_min: float
    low_rmse: float | None
    low_bias: float | None
    clarke_percent: Mapping[str, float]
    parkes_percent: Mapping[str, float]


@dataclass(frozen=True)
class HorizonScores:
    points: int
    refused: int
    low_points: int
    model: Accuracy
    persistence: Accuracy
    band_coverage_percent: float | None  # of the points that have a band
    band_width: float | None

    @property
    def ratio(self) -> float | None:
        return self.model.rmse / self.persistence.rmse if self.persistence.rmse else None


@dataclass(frozen=True)
class PeerScores:
    """On just the points that the peer was asked about."""

    points: int
    refused: int  # by the peer
    rmse: Mapping[str, float]  # of "model", "persistence" and each of the peer's curves


@dataclass(frozen=True)
class Scores:
    horizons: Mapping[int, HorizonScores]  # by minutes; a horizon with no point to score is absent
    lows: Mapping[str, LowScores]  # "model" where it gives warnings, and the simple rules
    statuses: Mapping[str, int]
    calibration: Calibration | None = field(default=None, compare=False)  # where the model gives a low probability
    oref0: Mapping[int, PeerScores] = field(default_factory=dict)  # by minutes, where it was run


def score(
    forecasts: Iterable[Forecast],
    trace: Trace,
    start: int | None = None,
    end: int | None = None,
    horizons_min: Sequence[int] = HORIZONS_MIN,
) -> Scores:
    """Score the span from `start` up to `end`. No reading outside it is an origin or a target."""
    answers = Answers.collect(forecasts, real_readings(trace).within(start, end), horizons_min)
    return score_answers(answers)


def score_answers(answers: Answers, horizons: Iterable[Pairs] | None = None) -> Scores:
    """`horizons` are the points to score, where those are not all that the answers give."""
    readings = answers.readings
    return Scores(
        score_horizons(map(answers.pairs, answers.horizons_min) if horizons is None else horizons, readings),
        score_warnings(readings, answers.low_warning),
        answers.status_counts(),
        calibrate(readings, answers.low_probability),
    )


def score_horizons(horizons: Iterable[Pairs], readings: Readings) -> dict[int, HorizonScores]:
    return {pairs.horizon_min: _score_pairs(pairs, readings) for pairs in horizons if len(pairs.truth)}


def score_warnings(readings: Readings, low_warning: Array) -> dict[str, LowScores]:
    warned = {"model": low_warning == 1} if np.isfinite(low_warning).any() else {}
    warned.update({name: rule(readings) for name, rule in RULES.items()})
    return {name: score_lows(readings, flags) for name, flags in warned.items()}


def _score_pairs(pairs: Pairs, readings: Readings) -> HorizonScores:
    widths = (pairs.p90 - pairs.p10)[np.isfinite(pairs.p10)]
    return HorizonScores(
        points=len(pairs.truth),
        refused=int(pairs.refused.sum()),
        low_points=int((pairs.truth < LOW_MG_DL).sum()),
        model=_accuracy(pairs, pairs.forecast, readings),
        persistence=_accuracy(pairs, pairs.persistence, readings),
        band_coverage_percent=pairs.coverage_percent,
        band_width=float(widths.mean()) if len(widths) else None,
    )


def _accuracy(pairs: Pairs, forecast: Array, readings: Readings) -> Accuracy:
    truth = pairs.truth
    low = truth < LOW_MG_DL
    return Accuracy(
        rmse=metrics.rmse(truth, forecast),
        mae=metrics.mae(truth, forecast),
        r2=metrics.r2(truth, forecast),
        mard_percent=metrics.mard_percent(truth, forecast),
        grmse=metrics.grmse(truth, forecast),
        time_gain_min=metrics.time_gain_min(readings, pairs.times, forecast, pairs.horizon_min),
        low_rmse=metrics.rmse(truth[low], forecast[low]) if low.any() else None,
        low_bias=metrics.bias(truth[low], forecast[low]) if low.any() else None,
        clarke_percent=zone_percents(clarke_zones(truth, forecast)),
        parkes_percent=zone_percents(parkes_zones(truth, forecast)),
    )
