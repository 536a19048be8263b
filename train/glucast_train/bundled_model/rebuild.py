"""Training the bundled model, or one like it without some of its people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec

from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_train.bundling import choose_check_rows, rows_for_conversion
from glucast_train.data.dataset import prepare
from glucast_train.data.people import PersonData, load_people
from glucast_train.models import find_model, settings_for
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import predict_outputs, train_on

# TensorFlow is twice as fast on a CPU too. The plain install takes the same steps without it.
OPTIONS = TrainingOptions(settings={"library": "tensorflow" if find_spec("tensorflow") else "autograd"})


def train_like_bundled(people: Sequence[PersonData], progress: bool = False) -> Bundle:
    """Train the default model as the bundled one is trained. It carries no rows for `convert`."""
    return replace(train_on(people, replace(OPTIONS, progress=progress)), attachments={})


def with_rows_of(bundle: Bundle, traces: Sequence[Trace]) -> Bundle:
    """Give a model its check rows, and its rows for `convert`, from other people than those it learned from.

    The bundled model gets simulated people's, so that it holds no part of a real trace.
    """
    options = TrainingOptions(test_days=0)
    settings = settings_for(options, bundle)
    family = find_model(bundle.model).family
    data = prepare(load_people(traces, family.data, options, settings, bundle), family.data, options, settings, bundle)
    check_inputs = data.validation.inputs[choose_check_rows(data)]
    artifact = replace(bundle.artifacts[0], expected=predict_outputs(bundle, check_inputs) / bundle.output_scale)
    attachments = rows_for_conversion(data, family.gate_rows)
    return replace(bundle, check_inputs=check_inputs, artifacts=(artifact,), attachments=attachments)
