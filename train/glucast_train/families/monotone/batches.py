"""The batches that a net learns from: sampled rows with noise and dropout, and copies with made-up doses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL
from glucast.features.monotone import BASELINE_COLUMNS, DOSE_COLUMNS
from glucast.model.outputs import EARLY_LOW, RISKS
from glucast_train.data.dataset import Dataset
from glucast_train.families.monotone.inputs import HORIZON_WEIGHTS, RISK_LOSS_WEIGHTS
from glucast_train.families.monotone.loss import Batch
from glucast_train.families.monotone.physiology import draw_overdoses, draw_probe_doses, least_effects_mg_dl
from glucast_train.options import Settings

# Drawing afresh for every batch would take as long as the step, so each takes a random stretch of a pool.
_POOL_ROWS = 4096
_PROBED_FRACTION = 0.2  # of a batch's rows
_OVERDOSED_FRACTION = 0.05


class TrainingSet(NamedTuple):
    """What a net learns from.

    Attributes:
        data: Its training examples give the inputs and the changes.
        typical_change_mg_dl: The unit of the net's curves at each horizon, of shape (horizons,).
        lows: The probability that each of the net's risks came true, of shape (rows, risks). NaN is unknown.
        sample_weights: How often each row is drawn, in proportion, of shape (rows,).
    """

    data: Dataset
    typical_change_mg_dl: Array
    lows: Array
    sample_weights: Array


class Batches:
    """All the batches of one net's training, in order.

    Args:
        training_set: What they are drawn from.
        settings: Gives "epochs", "batch_size", "dropout_rate" and "baseline_noise".
        hidden_units: The width of the net's first layer.
        rng: Decides every draw.
    """

    def __init__(
        self, training_set: TrainingSet, settings: Settings, hidden_units: int, rng: np.random.Generator
    ) -> None:
        data = training_set.data
        size = settings["batch_size"]
        risks = training_set.lows.shape[1]
        self._set = training_set
        self._rng = rng
        self._rows = _draw_rows(training_set.sample_weights, settings["epochs"], size, rng)
        self._probes = math.ceil(size * _PROBED_FRACTION)
        self._overdoses = math.ceil(size * _OVERDOSED_FRACTION) if risks > RISKS.index(EARLY_LOW) else 0

        horizon_weights = np.array([HORIZON_WEIGHTS[minutes] for minutes in data.output_min], np.float32)
        self._horizon_weights = horizon_weights / horizon_weights.sum()
        self._risk_weights = np.array(list(RISK_LOSS_WEIGHTS.values()), np.float32)[:risks]
        self._least_effects_mg_dl = least_effects_mg_dl(data.curve, data.output_min).astype(np.float32)
        self._is_early = np.array(data.output_min) <= EARLY_LOW.within_min

        pool_rows = _POOL_ROWS + size
        is_kept = rng.random((pool_rows, hidden_units)) >= settings["dropout_rate"]
        self._dropout_pool = is_kept / np.float32(1 - settings["dropout_rate"])
        # Noise on the baseline's inputs keeps the net from recognising people by them.
        self._noise_pool = np.zeros((pool_rows, data.training.inputs.shape[1]), np.float32)
        baseline_inputs = self._noise_pool[:, BASELINE_COLUMNS]
        baseline_inputs[:] = rng.normal(0, settings["baseline_noise"], baseline_inputs.shape)
        self._probe_pool = draw_probe_doses(pool_rows, rng)
        self._overdose_pool = draw_overdoses(pool_rows, rng)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Batch]:
        return map(self._batch, self._rows)

    def _batch(self, rows: Array) -> Batch:
        examples = self._set.data.training
        typical_change_mg_dl = self._set.typical_change_mg_dl
        changes_mg_dl = examples.changes[rows]
        lows = self._set.lows[rows]
        probes = self._take(self._probe_pool, self._probes)
        overdoses = self._take(self._overdose_pool, self._overdoses)

        # A copy has its original's noise and dropout, so that only the dose differs.
        originals = np.r_[: len(rows), : len(probes), : len(overdoses)]
        inputs = (examples.inputs[rows] + self._take(self._noise_pool, len(rows)))[originals]
        inputs[len(rows) :, DOSE_COLUMNS] += np.concatenate([probes, overdoses])

        # What really followed, or no change where that is unknown, is lowered by the overdose's least effect.
        known_changes_mg_dl = np.where(np.isnan(changes_mg_dl), 0, changes_mg_dl)
        followed_mg_dl = examples.glucose[rows[: len(overdoses)], np.newaxis] + known_changes_mg_dl[: len(overdoses)]
        overdosed_mg_dl = followed_mg_dl + overdoses @ self._least_effects_mg_dl
        return Batch(
            inputs=inputs,
            dropout=self._take(self._dropout_pool, len(rows))[originals],
            changes=known_changes_mg_dl / typical_change_mg_dl,
            change_weights=np.isfinite(changes_mg_dl) * self._horizon_weights,
            lows=np.where(np.isnan(lows), 0, lows),
            low_weights=np.isfinite(lows) * self._risk_weights,
            least_rises=probes @ self._least_effects_mg_dl / typical_change_mg_dl,
            overdose_lows=(overdosed_mg_dl[:, self._is_early] < LOW_MG_DL).any(axis=1).astype(np.float32),
        )

    def _take(self, pool: Array, count: int) -> Array:
        start = self._rng.integers(_POOL_ROWS)
        return pool[start : start + count]


def _draw_rows(sample_weights: Array, epochs: int, batch_size: int, rng: np.random.Generator) -> Array:
    """Give the rows of every batch, of shape (steps, batch size).

    This is systematic sampling: each row is drawn as near to its expected number of times as whole numbers allow.
    """
    steps = max(round(epochs * len(sample_weights) / batch_size), 1)
    draws = steps * batch_size
    cumulative = np.cumsum(sample_weights) / sample_weights.sum()
    offset = rng.uniform(0.01, 0.99)  # clear of the ends, where rounding could point past the last row
    rows = cumulative.searchsorted((np.arange(draws) + offset) / draws)
    return rng.permutation(rows).reshape(steps, batch_size)
