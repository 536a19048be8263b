"""Runs a peer on all of a trace's readings at once, since a call for each reading takes several times as long."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from glucast.arrays import Array
from glucast.events import Event
from glucast.features.tracker import feature_rows
from glucast.model.adaptation import plain_context
from glucast.model.calibration import Calibration
from glucast.model.loaded_model import LoadedModel, Prediction
from glucast.model.runtimes.trees import Forest, read_forest
from glucast.state.moment import Moment
from glucast_train.pipeline import predict_outputs

RUNTIMES = ("keras", "trees")  # those that are worth batching


class BatchedModel(LoadedModel):
    """A calibrated peer that has its outputs ready for an adapting forecaster that is fed these very events.

    The forecaster's correction and warning run as they always do.
    """

    def __init__(self, model: LoadedModel, events: Iterable[Event]) -> None:
        vars(self).update(vars(model))  # to load a net again would take seconds
        bundle = model.bundle
        rows = feature_rows(events, bundle.recipe, bundle.curve)
        inputs = bundle.scaling.apply(rows.features)
        if bundle.artifacts[0].runtime == "trees":
            raw = _sum_trees(read_forest(bundle.artifacts[0]), inputs) * bundle.output_scale
        else:
            raw = predict_outputs(bundle, inputs)
        calibration = Calibration(bundle.adaptation or {}, bundle.output_min)
        outputs = calibration.apply(raw, rows.glucose[:, np.newaxis], rows.projected[:, np.newaxis])
        self._ready = dict(zip(rows.times.tolist(), zip(rows.features, outputs)))

    def predict(self, moment: Moment) -> Prediction:
        """Give what `LoadedModel.predict` would."""
        row, outputs = self._ready[moment.time]
        context = plain_context(moment.glucose, moment.projected, moment.day_fraction)
        return Prediction(outputs, context, self.bundle.scaling.is_unfamiliar(row))


def _sum_trees(forest: Forest, inputs: Array) -> Array:
    """Do as `Forest.predict` does for inputs of shape (rows, inputs), but a tree at a time for all the rows."""
    row_count, width = inputs.shape
    # Each input is there twice: first with NaN as a value that goes left, and then as one that goes right.
    both = np.concatenate([np.where(np.isnan(inputs.T), missing, inputs.T) for missing in (-np.inf, np.inf)]).ravel()
    starts = (forest.feature.astype(np.intp) + np.where(forest.missing_left, 0, width)) * row_count
    children = np.column_stack([forest.left, forest.right]).astype(np.intp).ravel()
    rows = np.arange(row_count)
    depth = _depth(forest)
    sums = np.zeros((forest.output.max() + 1, row_count))
    for root, output in zip(forest.roots.tolist(), forest.output.tolist()):
        nodes: Array = np.array([root])
        for _ in range(depth):
            goes_right = both.take(starts.take(nodes) + rows) >= forest.threshold.take(nodes)
            nodes = children.take(2 * nodes + goes_right)
        sums[output] += forest.value.take(nodes)
    return sums.T


def _depth(forest: Forest) -> int:
    nodes = forest.roots
    depth = 0
    while len(splits := nodes[forest.left[nodes] != nodes]):
        nodes = np.concatenate([forest.left[splits], forest.right[splits]])
        depth += 1
    return depth
