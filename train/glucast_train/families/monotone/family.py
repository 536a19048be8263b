"""Train a new ensemble of monotone nets, or fine-tune one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import RECENT_COLUMNS
from glucast.model.bundle import Artifact
from glucast.model.runtimes.monotone import Weights
from glucast_train.families.monotone.batches import Batches, TrainingSet
from glucast_train.families.monotone.ensemble import Ensemble
from glucast_train.families.monotone.libraries import Library, choose_library
from glucast_train.families.monotone.net import initial_weights
from glucast_train.families.monotone.optimizer import Trainer
from glucast_train.families.monotone.sample_weights import balance_people, favour_recent
from glucast_train.families.protocol import Fitted, Task
from glucast_train.progress import progress

_FEWEST_STEPS_AN_EPOCH = 200  # a short trace gets smaller batches, so that it still has enough steps
_SMALLEST_BATCH = 32
_VALIDATION_FIT_DIVISOR = 3  # a validation fit of a new model has about a third of the nets
_OWN_LOWS_WEIGHT = 0.3  # one person has too few lows to learn from alone, so the rest is what the original says


def fit(task: Task) -> Fitted:
    """Train each net apart, on the same rows and with random draws of its own."""
    library = choose_library(task.settings["library"], task.options.device)
    ensemble = _fine_tune(task, Ensemble.load(task.start), library) if task.start else _train_new(task, library)
    found = {"library": library.name, "device": library.device}
    # The baseline changes too slowly to tell the online correction anything.
    return replace(ensemble.to_fitted(), found=found, context_inputs=len(task.data.names[RECENT_COLUMNS]))


def predict(artifact: Artifact, inputs: Array) -> Array:
    """Run a stored ensemble on many rows at once."""
    return Ensemble.load(artifact).predict(inputs)


def _train_new(task: Task, library: Library) -> Ensemble:
    examples = task.data.training
    rms_change_mg_dl = np.sqrt(np.nanmean(examples.changes**2, axis=0, dtype=float))
    training_set = TrainingSet(
        data=task.data,
        typical_change_mg_dl=np.maximum(rms_change_mg_dl, 1).astype(np.float32),
        lows=examples.lows,
        sample_weights=balance_people(task.data, task.settings),
    )
    largest_batch = max(len(examples.times) // _FEWEST_STEPS_AN_EPOCH, _SMALLEST_BATCH)
    settings = {**task.settings, "batch_size": min(task.settings["batch_size"], largest_batch)}
    members = settings["members"]
    if task.is_validation_fit:
        members = max(members // _VALIDATION_FIT_DIVISOR, 1)

    rng = np.random.default_rng([task.options.seed, task.is_validation_fit])
    inputs = len(task.data.names)
    starts = [initial_weights(inputs, len(task.data.output_min), settings["width"], rng) for _ in range(members)]
    return _train_each(replace(task, settings=settings), starts, training_set, library)


def _fine_tune(task: Task, original: Ensemble, library: Library) -> Ensemble:
    examples = task.data.training
    probabilities = original.probabilities(examples.inputs)
    own_lows = examples.lows[:, : probabilities.shape[1]]  # a stored net has only the first few risks
    training_set = TrainingSet(
        data=task.data,
        typical_change_mg_dl=original.typical_change_mg_dl,
        lows=_OWN_LOWS_WEIGHT * own_lows + (1 - _OWN_LOWS_WEIGHT) * probabilities,
        sample_weights=favour_recent(task.data),
    )
    settings = {**task.settings, "weight_decay": 0}
    return _train_each(replace(task, settings=settings), original.nets, training_set, library)


def _train_each(task: Task, starts: Sequence[Weights], training_set: TrainingSet, library: Library) -> Ensemble:
    trainer = Trainer(starts[0], task.settings, library)
    hidden_units = starts[0]["first"].shape[1]
    nets = []
    title = "validation fit" if task.is_validation_fit else "nets"
    with progress(title, len(starts), task.options.progress) as advance:
        for member, start in enumerate(starts):
            rng = np.random.default_rng([task.options.seed, task.is_validation_fit, member + 1])
            nets.append(trainer.train(start, Batches(training_set, task.settings, hidden_units, rng)))
            advance()
    return Ensemble(nets, training_set.typical_change_mg_dl)
