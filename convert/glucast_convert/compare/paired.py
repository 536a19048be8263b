"""How one model's forecasts differ from a reference's, point by point.

With e as the absolute errors, both accuracy scores are mean(e ** p) ** (1 / p): the RMSE for p = 2 and the MAE for
p = 1. A difference is the model's score less the reference's, on the same points.

Its 95% interval comes from a block bootstrap, because errors that lie close in time are alike. The points are cut into
n blocks of time. Each resample draws n blocks with replacement, the same ones for both models. With s as the standard
deviation of the resamples' differences, the interval is

    difference +- t s sqrt(n / (n - 1)),   where t = 1.96 + 2.7 / (n - 1)

The root corrects for few blocks understating their own spread, and t is Student's, to 1% from 8 blocks on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast.model.outputs import RISKS
from glucast_evaluate.metrics.grids import clarke_zones
from glucast_evaluate.protocol.pairs import ForecastTable, Pairs

_SHORTEST_BLOCK_S = 6 * HOUR
_HORIZONS_A_BLOCK = 3  # at least, since forecasts whose horizons overlap err alike
_FEWEST_BLOCKS = 8
_RESAMPLES = 4000
_WARNING_HORIZON_MIN = 30  # as far as the models' own low warnings look


class Difference(NamedTuple):
    """A model's error less the reference's, in mg/dL. Above zero, the model is worse.

    Attributes:
        value: The difference on all the points.
        lower: The lower end of its 95% interval, or None if the span is too short for one.
        upper: The upper end, likewise.
    """

    value: float
    lower: float | None
    upper: float | None


class PairedScores(NamedTuple):
    """A model against the reference, at one horizon.

    Attributes:
        rmse: The difference in RMSE.
        mae: The difference in mean absolute error.
        clarke_better: How many points lie in a better zone of the Clarke grid than the reference's.
        clarke_worse: How many lie in a worse one.
    """

    rmse: Difference
    mae: Difference
    clarke_better: int
    clarke_worse: int


class Deviation(NamedTuple):
    """The forecast in which two models differ most.

    Attributes:
        mg_dl: How far apart they are.
        time: The reading that the forecast starts from, in Unix seconds.
        horizon_min: How far ahead it looks.
    """

    mg_dl: float
    time: int
    horizon_min: int


def score_paired(reference: Pairs, model: Pairs) -> PairedScores:
    """Compare two models on the same points, at one horizon."""
    block_s = max(_SHORTEST_BLOCK_S, _HORIZONS_A_BLOCK * model.horizon_min * MINUTE)
    _, blocks = np.unique((model.times - model.times[0]) // block_s, return_inverse=True)  # numbered without holes
    errors = np.abs([reference.forecast - reference.truth, model.forecast - model.truth])
    reference_zones = clarke_zones(reference.truth, reference.forecast)
    model_zones = clarke_zones(model.truth, model.forecast)
    return PairedScores(
        rmse=_bootstrap_difference(errors, blocks, power=2),
        mae=_bootstrap_difference(errors, blocks, power=1),
        clarke_better=int((model_zones < reference_zones).sum()),
        clarke_worse=int((model_zones > reference_zones).sum()),
    )


def _bootstrap_difference(errors: Array, blocks: Array, power: int) -> Difference:
    """`errors` is `(2, points)` with the reference first, and `blocks` gives the block of each point."""
    points_by_block = np.bincount(blocks)
    sums_by_block = np.array([np.bincount(blocks, weights=row**power) for row in errors])

    def difference_on(drawn_blocks: Array) -> Array:
        means = sums_by_block[:, drawn_blocks].sum(axis=-1) / points_by_block[drawn_blocks].sum(axis=-1)
        reference_score, model_score = means ** (1 / power)
        return model_score - reference_score

    count = len(points_by_block)
    value = float(difference_on(np.arange(count)))
    if count < _FEWEST_BLOCKS:
        return Difference(value, lower=None, upper=None)
    resamples = np.random.RandomState(0).randint(count, size=(_RESAMPLES, count))
    students_t = 1.96 + 2.7 / (count - 1)
    margin = float(students_t * difference_on(resamples).std() * np.sqrt(count / (count - 1)))
    return Difference(value, lower=value - margin, upper=value + margin)


def largest_deviation(reference: ForecastTable, model: ForecastTable) -> Deviation | None:
    """Search every reading and every step that both models forecast. There is None if they share no forecast."""
    distances = np.abs(model.values - reference.values)
    if np.isnan(distances).all():
        return None
    row, step = divmod(int(np.nanargmax(distances)), distances.shape[1])
    return Deviation(
        mg_dl=float(distances[row, step]),
        time=int(model.readings.times[row]),
        horizon_min=model.horizons_min[step],
    )


def largest_band_move(reference: ForecastTable, model: ForecastTable) -> float | None:
    """Give the most that an edge of the band differs, in mg/dL, or None unless both models have a band."""
    return _largest_distance(np.hstack([reference.p10, reference.p90]), np.hstack([model.p10, model.p90]))


def largest_probability_moves(reference: ForecastTable, model: ForecastTable) -> dict[str, float | None]:
    """Give the most that each risk's probability differs, by its name. It is None unless both models state it."""
    return {risk.name: _largest_distance(reference.probabilities(risk), model.probabilities(risk)) for risk in RISKS}


def _largest_distance(values: Array, others: Array) -> float | None:
    distances = np.abs(values - others)
    return None if np.isnan(distances).all() else float(np.nanmax(distances))


def has_own_warning(answers: ForecastTable) -> bool:
    """Tell whether the model decides its warnings. Those from the trend are the same for every model."""
    return bool(np.isfinite(answers.low_probability).any())


def low_warnings(answers: ForecastTable) -> Array:
    """Tell for each reading whether the model warns of a low.

    For a model with no warning of its own, a forecast under 70 mg/dL within 30 minutes counts as one.
    """
    if has_own_warning(answers):
        return answers.low_warning == 1
    soon = answers.values[:, np.array(answers.horizons_min) <= _WARNING_HORIZON_MIN]
    return np.count_nonzero(soon < LOW_MG_DL, axis=1) > 0
