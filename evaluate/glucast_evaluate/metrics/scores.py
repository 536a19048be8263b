"""One person's scores, always beside those of persistence, the forecast that glucose stays where it is.

The main figure at each horizon is

    RMSE ratio = the model's RMSE / the RMSE of persistence,    both on the same points

Under 1, the model beats persistence. The ratio takes out much of how hard a person's glucose is to forecast.

The names of these records' fields are keys of the JSON that `glucast evaluate` and the studies write.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL
from glucast.model.outputs import LOW, RISKS
from glucast.readings import Readings
from glucast_evaluate.metrics.accuracy import bias, grmse, mae, mard_percent, r2, rmse, time_gain_min
from glucast_evaluate.metrics.calibration import CalibrationScores, score_calibration
from glucast_evaluate.metrics.early_notice import EarlyNotice, score_early_notice
from glucast_evaluate.metrics.gaps import GapScores, score_after_gaps
from glucast_evaluate.metrics.grids import clarke_zones, parkes_zones, zone_percents
from glucast_evaluate.metrics.lows import RULES, LowScores, score_lows
from glucast_evaluate.protocol.pairs import ForecastTable, Pairs

HORIZONS_MIN = (30, 60)  # scored unless others are asked for


@dataclass(frozen=True)
class Accuracy:
    """The errors of the model, or of persistence, at one horizon. `accuracy.py` and `grids.py` define them.

    Attributes:
        rmse: In mg/dL.
        mae: In mg/dL.
        r2: None where the readings never vary.
        mard_percent: The mean absolute error, in percent of the reading.
        grmse: The glucose-specific RMSE, in mg/dL.
        time_gain_min: The horizon less the forecasts' delay.
        low_rmse: In mg/dL, on the points whose true reading is under 70. None where there is no such point.
        low_bias: The mean error on those points, in mg/dL. Above zero, the forecasts ran high.
        clarke_percent: The percent of points in each Clarke zone, by its letter.
        parkes_percent: The same for the Parkes grid.
    """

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
    """The model beside persistence at one horizon.

    Attributes:
        points: How many forecasts had a real reading to be scored against.
        refused: How many of those the model did not give, and are scored as persistence.
        low_points: How many points have a true reading under 70 mg/dL.
        model: The model's errors.
        persistence: The errors of persistence, on the same points.
        band_coverage_percent: Of the points that have an 80% band, the percent inside it. None where none has one.
        band_width: The band's mean width in mg/dL, or None.
    """

    points: int
    refused: int
    low_points: int
    model: Accuracy
    persistence: Accuracy
    band_coverage_percent: float | None
    band_width: float | None

    @property
    def ratio(self) -> float | None:
        """The RMSE ratio, or None where persistence has no error."""
        return self.model.rmse / self.persistence.rmse if self.persistence.rmse else None


@dataclass(frozen=True)
class PeerScores:
    """Another program beside the model at one horizon, on just the points that it was asked about.

    Attributes:
        points: How many such points there are.
        refused: How many of them the peer gave no curve for.
        rmse: In mg/dL, of "model", "persistence" and each of the peer's curves.
    """

    points: int
    refused: int
    rmse: Mapping[str, float]


@dataclass(frozen=True)
class Scores:
    """Every score of one person, or their means over several.

    Attributes:
        horizons: By minutes ahead. A horizon with no point to score is absent.
        lows: By source of warnings: "model" where it gives warnings, and each of `lows.RULES`.
        statuses: How many readings got each status.
        oref0: By minutes ahead, and empty where oref0 was not run.
        risks: The calibration of each of `RISKS` that the model gives a probability of, by the risk's name.
        early_notice: None where the model has no band that reaches two hours.
        after_gap: By minutes ahead. A horizon with no point in the first hour after a gap is absent.
    """

    horizons: Mapping[int, HorizonScores]
    lows: Mapping[str, LowScores]
    statuses: Mapping[str, int]
    oref0: Mapping[int, PeerScores] = field(default_factory=dict)
    risks: Mapping[str, CalibrationScores] = field(default_factory=dict, compare=False)
    early_notice: EarlyNotice | None = field(default=None, compare=False)
    after_gap: Mapping[int, GapScores] = field(default_factory=dict)

    @property
    def calibration(self) -> CalibrationScores | None:
        """That of a low within 30 minutes, or None where the model gives no probability of it."""
        return self.risks.get(LOW.name)


def score_answers(answers: ForecastTable, horizons: Iterable[Pairs]) -> Scores:
    """Score one person's forecasts.

    Args:
        answers: What the model said at each reading of the span.
        horizons: The points of each horizon to score. A horizon without points is left out.
    """
    readings = answers.readings
    scored = [pairs for pairs in horizons if len(pairs.truth)]
    risks = {risk.name: score_calibration(readings, answers.probabilities(risk), risk) for risk in RISKS}
    return Scores(
        horizons={pairs.horizon_min: _score_horizon(pairs, readings) for pairs in scored},
        lows=score_warnings(readings, answers.low_warning),
        statuses=answers.status_counts(),
        risks={name: calibration for name, calibration in risks.items() if calibration},
        early_notice=score_early_notice(answers),
        after_gap=score_after_gaps(readings, scored),
    )


def score_warnings(readings: Readings, low_warning: Array) -> dict[str, LowScores]:
    """Score the model's warnings, if it gave any answer about lows, and those of the simple rules.

    Args:
        readings: The real readings of the span.
        low_warning: Of shape (readings,): 1 for a warning, 0 for none, and NaN for no answer.
    """
    scores = {}
    if np.isfinite(low_warning).any():
        scores["model"] = score_lows(readings, low_warning == 1)
    for name, rule in RULES.items():
        scores[name] = score_lows(readings, rule(readings))
    return scores


def _score_horizon(pairs: Pairs, readings: Readings) -> HorizonScores:
    band_widths = (pairs.p90 - pairs.p10)[np.isfinite(pairs.p10)]
    return HorizonScores(
        points=len(pairs.truth),
        refused=int(pairs.refused.sum()),
        low_points=int((pairs.truth < LOW_MG_DL).sum()),
        model=_score_accuracy(pairs, pairs.forecast, readings),
        persistence=_score_accuracy(pairs, pairs.persistence, readings),
        band_coverage_percent=pairs.coverage_percent,
        band_width=float(band_widths.mean()) if len(band_widths) else None,
    )


def _score_accuracy(pairs: Pairs, forecast: Array, readings: Readings) -> Accuracy:
    truth = pairs.truth
    is_low = truth < LOW_MG_DL
    return Accuracy(
        rmse=rmse(truth, forecast),
        mae=mae(truth, forecast),
        r2=r2(truth, forecast),
        mard_percent=mard_percent(truth, forecast),
        grmse=grmse(truth, forecast),
        time_gain_min=time_gain_min(readings, pairs.times, forecast, pairs.horizon_min),
        low_rmse=rmse(truth[is_low], forecast[is_low]) if is_low.any() else None,
        low_bias=bias(truth[is_low], forecast[is_low]) if is_low.any() else None,
        clarke_percent=zone_percents(clarke_zones(truth, forecast)),
        parkes_percent=zone_percents(parkes_zones(truth, forecast)),
    )
