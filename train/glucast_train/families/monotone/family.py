"""Train a new ensemble of monotone nets, or fine-tune one."""

from __future__ import annotations

from contextlib import AbstractContextManager

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact
from glucast_train.data.dataset import Dataset
from glucast_train.families.monotone.ensemble import Ensemble
from glucast_train.families.monotone.inputs import HORIZON_WEIGHTS
from glucast_train.families.monotone.loss import Objective
from glucast_train.families.monotone.net import initial_weights
from glucast_train.families.monotone.optimizer import OptimizerSettings, TrainingSet, train_net
from glucast_train.families.monotone.physiology import textbook_effects_mg_dl
from glucast_train.families.monotone.sample_weights import balance_people, favour_recent
from glucast_train.families.protocol import Fitted, Task
from glucast_train.progress import Advance, progress

_WEIGHT_DECAY = 0.15
_FEWEST_STEPS_AN_EPOCH = 200  # a short trace gets smaller batches, so that it still has enough steps
_SMALLEST_BATCH = 32
_VALIDATION_FIT_DIVISOR = 3  # a validation fit of a new model has a third of the nets
_OWN_LOWS_WEIGHT = 0.3  # one person has too few lows to learn from alone, so the rest is what the original says


def fit(task: Task) -> Fitted:
    """Train each net apart, on the same rows and with random draws of its own."""
    ensemble = _fine_tune(task, Ensemble.load(task.start)) if task.start else _train_new(task)
    return ensemble.to_fitted()


def predict(artifact: Artifact, inputs: Array) -> Array:
    """Run a stored ensemble on many rows at once."""
    return Ensemble.load(artifact).predict(inputs)


def _train_new(task: Task) -> Ensemble:
    examples = task.data.training
    rms_change_mg_dl = np.sqrt(np.nanmean(examples.changes**2, axis=0, dtype=float))
    typical_change_mg_dl = np.maximum(rms_change_mg_dl, 1).astype(np.float32)
    training_set = TrainingSet(
        inputs=examples.inputs,
        changes=examples.changes / typical_change_mg_dl,
        lows=examples.lows,
        sample_weights=balance_people(task.data),
    )
    objective = _objective(task.data, typical_change_mg_dl)
    largest_batch = max(len(examples.times) // _FEWEST_STEPS_AN_EPOCH, _SMALLEST_BATCH)
    optimizer_settings = OptimizerSettings(
        epochs=task.settings["epochs"],
        batch_size=min(task.settings["batch_size"], largest_batch),
        learning_rate=task.settings["learning_rate"],
        weight_decay=_WEIGHT_DECAY,
    )
    members = task.settings["members"]
    if task.is_validation_fit:
        members = max(members // _VALIDATION_FIT_DIVISOR, 1)

    nets = []
    with _progress(task, members) as advance:
        for member in range(members):
            rng = np.random.default_rng([task.options.seed, member, task.is_validation_fit])
            start = initial_weights(len(task.data.output_min), task.settings["width"], rng)
            nets.append(train_net(start, training_set, objective, optimizer_settings, rng))
            advance()
    return Ensemble(nets, typical_change_mg_dl)


def _fine_tune(task: Task, original: Ensemble) -> Ensemble:
    examples = task.data.training
    own_lows = examples.lows[:, :1]  # a stored net has the first span's output only
    training_set = TrainingSet(
        inputs=examples.inputs,
        changes=examples.changes / original.typical_change_mg_dl,
        lows=_OWN_LOWS_WEIGHT * own_lows + (1 - _OWN_LOWS_WEIGHT) * original.low_probabilities(examples.inputs),
        sample_weights=favour_recent(task.data),
    )
    objective = _objective(task.data, original.typical_change_mg_dl)
    optimizer_settings = OptimizerSettings(
        epochs=task.settings["epochs"],
        batch_size=task.settings["batch_size"],
        learning_rate=task.settings["learning_rate"],
        weight_decay=0,
    )

    nets = []
    with _progress(task, len(original.nets)) as advance:
        for member, start in enumerate(original.nets):
            rng = np.random.default_rng([task.options.seed, member])
            nets.append(train_net(start, training_set, objective, optimizer_settings, rng))
            advance()
    return Ensemble(nets, original.typical_change_mg_dl)


def _objective(data: Dataset, typical_change_mg_dl: Array) -> Objective:
    horizon_weights = np.array([HORIZON_WEIGHTS[minutes] for minutes in data.output_min], np.float32)
    dose_effects = textbook_effects_mg_dl(data.curve, data.output_min) / typical_change_mg_dl
    return Objective(horizon_weights / horizon_weights.sum(), dose_effects.astype(np.float32))


def _progress(task: Task, members: int) -> AbstractContextManager[Advance]:
    return progress("validation fit" if task.is_validation_fit else "nets", members, task.options.progress)
