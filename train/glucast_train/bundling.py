"""The last step of training: a fitted model becomes a bundle, with all that a rig and `glucast convert` need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glucast.arrays import Array, pack
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact, Bundle
from glucast_train.data.dataset import Dataset
from glucast_train.data.examples import Examples, spread_evenly
from glucast_train.families.protocol import FamilySpec, Fitted, Task

_CHECK_ROWS = 8  # a rig runs these at start-up, and compares its outputs with the workstation's
_TYPICAL_QUANTIZATION_ROWS = 384
_EXTREME_QUANTIZATION_ROWS = 32  # at each end of a range


def to_artifact(fitted: Fitted, family: FamilySpec) -> Artifact:
    """Wrap a fitted model so that it can be run. It has no expected outputs until it is bundled."""
    return Artifact(family.runtime, fitted.data, expected=np.empty(0), details=fitted.details)


def to_bundle(task: Task, fitted: Fitted, family: FamilySpec, outputs: Array) -> Bundle:
    """Put a fitted model together with its recipe, its scaling and the record of how it was trained.

    Args:
        task: What was fitted.
        fitted: What the family made of it.
        family: That family.
        outputs: The model's outputs for the task's validation rows, of shape (rows, outputs).

    Raises:
        GlucastError: Some output is not finite.
    """
    data = task.data
    options = task.options
    if not np.isfinite(outputs).all():
        raise GlucastError(f"{options.model} gave no finite forecast for some validation rows, so it is not kept")
    check_rows = choose_check_rows(data)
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
        attachments=rows_for_conversion(data, family.gate_rows),
    )


def choose_check_rows(data: Dataset) -> Array:
    """Give the positions of a few validation rows that span the range of glucose."""
    by_glucose = data.validation.glucose.argsort()
    return by_glucose[spread_evenly(len(by_glucose), _CHECK_ROWS)]


def rows_for_conversion(data: Dataset, most_gate_rows: int) -> dict[str, bytes]:
    """Give a bundle's attachments: training rows to quantize by, and validation rows for the gate."""
    held_out = data.validation.thin(most_gate_rows)
    gate_rows = {
        "inputs": held_out.inputs,
        "glucose": held_out.glucose,
        "targets": held_out.glucose[:, np.newaxis] + held_out.changes,
        "projected": held_out.projected,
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
