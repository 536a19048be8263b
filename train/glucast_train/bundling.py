"""The last step of training: a fitted model becomes a bundle, with all that a rig and `glucast convert` need."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from glucast.arrays import Array, pack
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact, Bundle
from glucast_train.data.dataset import Dataset
from glucast_train.data.examples import Examples, spread_evenly
from glucast_train.families.protocol import FamilySpec, Fitted, Task

_CHECK_ROWS = 8  # a rig runs these at start-up, and compares its outputs with the workstation's
_GATE_ROWS = 4000  # on which `convert` compares the converted model with this one
_TYPICAL_QUANTIZATION_ROWS = 384
_EXTREME_QUANTIZATION_ROWS = 32  # at each end of a range


def to_artifact(fitted: Fitted, family: FamilySpec) -> Artifact:
    """Wrap a fitted model so that it can be run. It has no expected outputs until it is bundled."""
    return Artifact(family.runtime, fitted.data, expected=np.empty(0), details=fitted.details)


def to_bundle(
    task: Task, fitted: Fitted, family: FamilySpec, outputs: Array, adaptation: Mapping[str, Any] | None
) -> Bundle:
    """Put a fitted model together with its recipe, its scaling and the record of how it was trained.

    Args:
        task: What was fitted.
        fitted: What the family made of it.
        family: That family.
        outputs: The model's outputs for the task's validation rows, of shape (rows, outputs).
        adaptation: The result of `calibrate`.

    Raises:
        GlucastError: Some output is not finite.
    """
    data = task.data
    options = task.options
    if not np.isfinite(outputs).all():
        raise GlucastError(f"{options.model} gave no finite forecast for some validation rows, so it is not kept")
    by_glucose = data.validation.glucose.argsort()
    check_rows = by_glucose[spread_evenly(len(by_glucose), _CHECK_ROWS)]
    return Bundle(
        model=options.model,
        recipe=data.recipe,
        scaling=data.scaling,
        output_min=data.output_min,
        default_horizon_min=options.horizon_min,
        check_inputs=data.validation.inputs[check_rows],
        artifacts=(replace(to_artifact(fitted, family), expected=outputs[check_rows]),),
        output_scale=fitted.output_scale,
        curve=data.curve,
        trained_on=data.spans,
        settings={
            **task.settings,
            "seed": options.seed,
            "test_days": options.test_days,
            "tiny": options.tiny,
            "training_rows": int(np.count_nonzero(~data.training.is_augmented)),
            "found": fitted.found,
        },
        adaptation=adaptation,
        # A refitted model has learned from its validation rows, so they could not test a conversion of it.
        attachments={} if family.refits else _rows_for_conversion(data),
    )


def _rows_for_conversion(data: Dataset) -> dict[str, bytes]:
    held_out = data.validation.thin(_GATE_ROWS)
    gate_rows = {
        "inputs": held_out.inputs,
        "glucose": held_out.glucose,
        "targets": held_out.glucose[:, np.newaxis] + held_out.changes,
        "times": held_out.times,
    }
    return {"calibration": pack({"inputs": _quantization_rows(data.training)}), "validation": pack(gate_rows)}


def _quantization_rows(training: Examples) -> Array:
    """Take an even sample, and the rows at both ends of glucose and of its change, so that int8's ranges hold them."""
    chosen = [spread_evenly(len(training.times), _TYPICAL_QUANTIZATION_ROWS)]
    mean_changes = np.nan_to_num(training.changes).mean(axis=1)
    for values in (training.glucose, mean_changes):
        order = values.argsort()
        chosen.append(order[:_EXTREME_QUANTIZATION_ROWS])
        chosen.append(order[-_EXTREME_QUANTIZATION_ROWS:])
    return training.inputs[np.unique(np.concatenate(chosen))]
