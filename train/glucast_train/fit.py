"""Train a model of the table, or personalise one, and make a bundle of it."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glucast.arrays import Array, pack
from glucast.errors import GlucastError
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.model.bundle import Artifact, Bundle
from glucast.trace import Trace
from glucast_evaluate.metrics.accuracy import mae, rmse
from glucast_train.data.dataset import Examples, prepare, prepare_for
from glucast_train.families import Fitted, Task, relative_error, run_rows
from glucast_train.models import find_model, settings_for
from glucast_train.options import Options
from glucast_train.settings import SHAPE_SETTINGS

_SCORED_MIN = (30, 60, 90, 120, 180, 240)
_CHECK_ROWS, _VALIDATION_ROWS, _TYPICAL_ROWS, _EXTREME_ROWS = 8, 4000, 384, 32


def train(traces: Sequence[Trace], options: Options) -> Bundle:
    """One model of everybody in `traces`."""
    settings = settings_for(options)
    _check_traces(traces)
    if find_model(options.model).family == "personal":
        return _personal().train(traces, options)
    family = family_of(options.model)  # a missing extra is reported before the rows are built
    task = Task(prepare(traces, options, settings), settings, options)
    return _bundle(task, family.fit(task))[0]


def personalise(bundle: Bundle, traces: Sequence[Trace], options: Options) -> Bundle:
    """Go on training. Where that is no better on validation data, the result holds the original model."""
    options = replace(options, model=bundle.model)
    settings = settings_for(options, bundle.settings)
    _check_traces(traces)
    if find_model(bundle.model).family == "personal":
        return _personal().personalise(bundle, traces, options)
    for name in SHAPE_SETTINGS:
        if name in options.settings:
            raise GlucastError(f"{name} is fixed once a model is trained, so it cannot be set with --from")
        if name in bundle.settings:
            settings[name] = bundle.settings[name]
    start, family = trained_artifact(bundle), family_of(bundle.model)
    task = Task(prepare_for(bundle, traces, options, settings), settings, options, start)
    held = task.data.validation
    tuned, after = _bundle(task, family.fit(task))
    before = predict(bundle, held.inputs)
    kept_original = not relative_error(after, held.changes) < relative_error(before, held.changes)
    original = validation_scores(task.data.output_min, held.glucose, held.changes, before)
    if kept_original:
        tuned = replace(bundle, artifacts=(start,), validation=original, attachments=tuned.attachments)
    return replace(
        tuned,
        default_horizon_min=bundle.default_horizon_min,
        trained_on=tuple(dict.fromkeys(bundle.trained_on + task.data.spans)),
        validation={**tuned.validation, "original": original["horizons"], "kept_original": kept_original},
    )


def predict(bundle: Bundle, inputs: Array) -> Array:
    """The trained model's changes in mg/dL for scaled rows, at the bundle's `output_min`."""
    return run_rows(trained_artifact(bundle), inputs) * bundle.output_scale


def trained_artifact(bundle: Bundle) -> Artifact:
    for artifact in bundle.artifacts:
        if artifact.runtime == find_model(bundle.model).runtime:
            return artifact
    raise GlucastError(
        f"this {bundle.model} bundle was converted: use the one that train wrote, and convert afterwards"
    )


def family_of(model: str) -> Any:
    return importlib.import_module(f"glucast_train.families.{find_model(model).family}")


def _personal() -> Any:
    return importlib.import_module("glucast_train.personal.fit")


def _check_traces(traces: Sequence[Trace]) -> None:
    if not traces:
        raise GlucastError("there is no trace to train on")


def _bundle(task: Task, fitted: Fitted) -> tuple[Bundle, Array]:
    """With its changes for the validation rows."""
    data, options = task.data, task.options
    artifact = Artifact(find_model(options.model).runtime, fitted.data, np.empty(0), details=fitted.details)
    outputs = run_rows(artifact, data.validation.inputs)
    if not np.isfinite(outputs).all():
        raise GlucastError(f"{options.model} gave no finite forecast for some validation rows, so it is not kept")
    checks = data.validation.glucose.argsort()[np.linspace(0, len(outputs) - 1, _CHECK_ROWS).astype(int)]
    changes, held = outputs * fitted.output_scale, data.validation.thinned(_VALIDATION_ROWS)
    truth = held.glucose[:, np.newaxis] + held.changes
    bundle = Bundle(
        model=options.model,
        recipe=data.recipe,
        scaling=data.scaling,
        output_min=data.output_min,
        default_horizon_min=data.output_min[-1],
        check_inputs=data.validation.inputs[checks],
        artifacts=(replace(artifact, expected=outputs[checks]),),
        output_scale=fitted.output_scale,
        curve=data.curve,
        trained_on=data.spans,
        validation=validation_scores(data.output_min, data.validation.glucose, data.validation.changes, changes),
        settings={
            **task.settings,
            **{name: getattr(options, name) for name in ("seed", "test_days", "tiny")},
            "training_rows": len(data.training.times),
            "found": fitted.found,
        },
        attachments={
            "calibration": pack({"inputs": _calibration_rows(data.training)}),
            "validation": pack({"inputs": held.inputs, "glucose": held.glucose, "targets": truth, "times": held.times}),
        },
    )
    return bundle, changes


def _calibration_rows(training: Examples) -> Array:
    """An even sample, and the rows at both ends of glucose and of its change, so that int8's ranges hold them."""
    count = len(training.times)
    chosen = [np.linspace(0, count - 1, _TYPICAL_ROWS).astype(int)]
    for values in (training.glucose, np.nan_to_num(training.changes).mean(axis=1)):
        order = values.argsort()
        chosen += [order[:_EXTREME_ROWS], order[-_EXTREME_ROWS:]]
    return training.inputs[np.unique(np.concatenate(chosen))]


def validation_scores(
    output_min: Sequence[int], glucose: Array, true_changes: Array, forecast_changes: Array
) -> dict[str, Any]:
    """Over the validation rows of all people together."""
    horizons = {}
    for column, minutes in enumerate(output_min):
        known = np.isfinite(true_changes[:, column])
        if known.any() and minutes in (*_SCORED_MIN, output_min[-1]):
            now = glucose[known]
            truth = now + true_changes[known, column]
            forecast = np.clip(now + forecast_changes[known, column], FLOOR_MG_DL, CEILING_MG_DL)
            horizons[str(minutes)] = {
                "points": int(known.sum()),
                "rmse": round(rmse(truth, forecast), 3),
                "mae": round(mae(truth, forecast), 3),
                "persistence_rmse": round(rmse(truth, now), 3),
            }
    return {"horizons": horizons}
