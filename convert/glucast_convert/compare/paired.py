"""How one model's forecasts differ from a reference's, point by point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast_evaluate.metrics.grids import clarke_zones
from glucast_evaluate.protocol.pairs import Answers, Pairs

_BLOCK_S = 6 * HOUR
_FEWEST_BLOCKS = 8
_RESAMPLES = 4000
_WARNING_MIN = 30


class Difference(NamedTuple):
    """Above zero, the model is worse than the reference. A span too short for the 95% interval has none."""

    value: float
    lower: float | None
    upper: float | None


class Paired(NamedTuple):
    rmse: Difference
    mae: Difference
    clarke_better: int  # points that moved to another zone
    clarke_worse: int


class Deviation(NamedTuple):
    mg_dl: float
    time: int  # of the reading
    horizon_min: int


def paired(reference: Pairs, model: Pairs) -> Paired:
    """Errors that lie close in time are alike, so the bootstrap draws whole blocks, several horizons long."""
    block_s = max(_BLOCK_S, 3 * model.horizon_min * MINUTE)
    blocks = np.unique((model.times - model.times[0]) // block_s, return_inverse=True)[1]
    errors = np.abs([pairs.forecast - pairs.truth for pairs in (reference, model)])
    zones_before, zones = (clarke_zones(pairs.truth, pairs.forecast) for pairs in (reference, model))
    moves = int((zones < zones_before).sum()), int((zones > zones_before).sum())
    return Paired(_difference(errors, blocks, power=2), _difference(errors, blocks, power=1), *moves)


def _difference(errors: Array, blocks: Array, power: int) -> Difference:
    counts, sums = np.bincount(blocks), np.array([np.bincount(blocks, row**power) for row in errors])

    def over(drawn: Array) -> Array:
        before, after = (sums[:, drawn].sum(axis=-1) / counts[drawn].sum(axis=-1)) ** (1 / power)
        return after - before

    count = len(counts)
    value = float(over(np.arange(count)))
    if count < _FEWEST_BLOCKS:
        return Difference(value, None, None)
    draws = np.random.RandomState(0).randint(count, size=(_RESAMPLES, count))
    # Few blocks understate their own spread. This is Student's t for 95%, to 1% from 8 blocks on.
    margin = float((1.96 + 2.7 / (count - 1)) * over(draws).std() * np.sqrt(count / (count - 1)))
    return Difference(value, value - margin, value + margin)


def largest_deviation(reference: Answers, model: Answers) -> Deviation | None:
    """Over every reading and every step that both forecast."""
    apart = np.abs(model.values - reference.values)
    if np.isnan(apart).all():
        return None
    row, step = divmod(int(np.nanargmax(apart)), apart.shape[1])
    return Deviation(float(apart[row, step]), int(model.readings.times[row]), model.horizons_min[step])


def has_own_warning(answers: Answers) -> bool:
    """Tell whether the model decides its warnings. Those from the trend are the same for every model."""
    return bool(np.isfinite(answers.low_probability).any())


def warned(answers: Answers) -> Array:
    """The model's own low warning, or where it has none, a forecast under 70 within 30 minutes."""
    if has_own_warning(answers):
        return answers.low_warning == 1
    soon = answers.values[:, np.array(answers.horizons_min) <= _WARNING_MIN]
    return np.count_nonzero(soon < LOW_MG_DL, axis=1) > 0
