"""The one training pipeline, which every model goes through:

    traces -> people -> examples -> family.fit -> calibrate -> bundle

`fit_once` is one pass from people to a bundle. It learns from the training spans, and scores on the validation spans.
For most families that bundle is the result. A family that declares `refits` is then fitted again with the validation
spans included, and keeps the scores and the calibration of the first pass. What else differs by model is declared in
`families.FAMILIES`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.adaptation import is_calibrated
from glucast.model.bundle import Artifact, Bundle
from glucast.trace import Trace
from glucast_train.bundling import to_artifact, to_bundle
from glucast_train.calibration import calibrate
from glucast_train.data.dataset import Dataset, prepare
from glucast_train.data.people import PersonData, load_people
from glucast_train.families.protocol import Task
from glucast_train.models import find_model, settings_for
from glucast_train.options import Settings, TrainingOptions
from glucast_train.validation import relative_error, score_horizons


class Outcome(NamedTuple):
    """One pass from people to a bundle.

    Attributes:
        bundle: The model, scored on the validation rows. Unless it is a refit, it is calibrated on them too.
        data: What it was fitted to.
        validation_changes: Its changes in mg/dL, of shape (validation rows, horizons).
    """

    bundle: Bundle
    data: Dataset
    validation_changes: Array


def train(traces: Sequence[Trace], options: TrainingOptions) -> Bundle:
    """Train one new model on everybody in `traces`. Nothing in their test spans has any effect on it.

    Args:
        traces: One trace for each person.
        options: The model, and the user's choices about it.

    Returns:
        The model, with its scores on the validation spans.

    Raises:
        GlucastError: A setting is wrong, there is too little data, or the fit gave no usable model.
        ModuleNotFoundError: The model's family needs a library that is not installed.
    """
    settings = settings_for(options)
    family = find_model(options.model).family
    family.load()  # so that a missing library is reported before the slow work
    return train_on(load_people(traces, family.data, options, settings), options)


def train_on(people: Sequence[PersonData], options: TrainingOptions) -> Bundle:
    """Do the work of `train` for people whose feature rows are already built."""
    settings = settings_for(options)
    validated = fit_once(people, options, settings).bundle
    if not find_model(options.model).family.refits:
        return validated
    refitted = fit_once(people, options, settings, is_refit=True).bundle
    return replace(refitted, validation=validated.validation, adaptation=validated.adaptation)


def personalise(original: Bundle, traces: Sequence[Trace], options: TrainingOptions) -> Bundle:
    """Go on training a model on other people. Its inputs, scaling, horizons and insulin curve stay as they are.

    For a person whom the original was trained on, it has already seen the validation span, which favours it.

    Args:
        original: A bundle as `train` wrote it, not yet converted.
        traces: One trace for each person.
        options: The user's choices. Its `model` is ignored.

    Returns:
        The tuned model, or the original if tuning does no better on the validation spans. Its `validation` has the
        `original`'s scores too, and `kept_original`.

    Raises:
        GlucastError: As for `train`, or the bundle cannot be trained further.
    """
    options = replace(options, model=original.model)
    settings = settings_for(options, original)
    family = find_model(original.model).family
    # A bundle that was converted, or a missing library, is reported before the slow work.
    original = replace(original, artifacts=(_trained_artifact(original),))
    family.load()
    people = load_people(traces, family.data, options, settings, original)

    tuned, data, tuned_changes = fit_once(people, options, settings, original)
    original_outputs = predict_outputs(original, data.validation.inputs)
    original_changes = original_outputs[:, : len(data.output_min)]
    original_scores = score_horizons(data.validation, original_changes, data.output_min)
    true_changes = data.validation.changes
    has_gained = relative_error(tuned_changes, true_changes) < relative_error(original_changes, true_changes)

    adaptation = tuned.adaptation
    if not has_gained:
        result = replace(original, attachments=tuned.attachments)  # a conversion is tested on the new people's rows
        adaptation = original.adaptation
        if not is_calibrated(adaptation):
            adaptation = calibrate(data, original_outputs, (adaptation or {}).get("context", 0))
    elif family.refits:
        result = fit_once(people, options, settings, original, is_refit=True).bundle
    else:
        result = tuned
    scores = tuned.validation["horizons"] if has_gained else original_scores
    return replace(
        result,
        default_horizon_min=original.default_horizon_min,
        adaptation=adaptation,
        trained_on=tuple(dict.fromkeys(original.trained_on + data.spans)),
        validation={"horizons": scores, "original": original_scores, "kept_original": not has_gained},
    )


def predict(bundle: Bundle, inputs: Array) -> Array:
    """Run a trained model on many rows at once, without the correction that it learns on a rig.

    Args:
        bundle: A bundle as `train` wrote it.
        inputs: Scaled rows, of shape (rows, inputs).

    Returns:
        Changes in glucose in mg/dL, of shape (rows, horizons), at the bundle's `output_min`.
    """
    return predict_outputs(bundle, inputs)[:, : len(bundle.output_min)]


def predict_outputs(bundle: Bundle, inputs: Array) -> Array:
    """Do as `predict` does, but give all the outputs, before their calibration, of shape (rows, outputs)."""
    return find_model(bundle.model).family.load().predict(_trained_artifact(bundle), inputs) * bundle.output_scale


def fit_once(
    people: Sequence[PersonData],
    options: TrainingOptions,
    settings: Settings,
    original: Bundle | None = None,
    is_refit: bool = False,
) -> Outcome:
    """Go once from people to a scored bundle, either from nothing or on from an `original`."""
    spec = find_model(options.model).family.data
    data = prepare(people, spec, options, settings, original, trains_on_validation=is_refit)
    return fit_to(data, options, settings, original, is_refit)


def fit_to(
    data: Dataset, options: TrainingOptions, settings: Settings, original: Bundle | None = None, is_refit: bool = False
) -> Outcome:
    """Do the work of `fit_once` on examples that are already prepared."""
    model = find_model(options.model)
    family = model.family.load()
    task = Task(
        data=data,
        settings=settings,
        options=options,
        start=_trained_artifact(original) if original else None,
        architecture=model.architecture,
        is_validation_fit=model.family.refits and not is_refit,
    )
    fitted = family.fit(task)
    outputs = family.predict(to_artifact(fitted, model.family), data.validation.inputs)
    bundle = to_bundle(task, fitted, model.family, outputs)
    outputs = outputs * bundle.output_scale
    adaptation = None  # a refit has learned from the validation rows, so it takes that of the first pass
    if not is_refit:
        adaptation = calibrate(data, outputs, fitted.context_inputs, original.adaptation if original else None)
    changes = outputs[:, : len(data.output_min)]
    scores = {"horizons": score_horizons(data.validation, changes, data.output_min)}
    return Outcome(replace(bundle, validation=scores, adaptation=adaptation), data, changes)


def _trained_artifact(bundle: Bundle) -> Artifact:
    for artifact in bundle.artifacts:
        if artifact.runtime == find_model(bundle.model).runtime:
            return artifact
    raise GlucastError(
        f"this {bundle.model} bundle was converted: use the one that train wrote, and convert afterwards"
    )
