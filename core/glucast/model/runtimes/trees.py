"""A sum of decision trees, in numpy: the reference for the compiled library."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict


class Forest(NamedTuple):
    """The nodes of all trees, tree after tree. An output is the sum of the leaves that its trees reach."""

    roots: Array  # for each tree, its first node
    output: Array  # for each tree, the output that it adds to
    feature: Array
    threshold: Array  # float32; a smaller value goes left
    missing_left: Array  # whether NaN goes left
    left: Array  # a later node; a leaf has itself on both sides
    right: Array
    value: Array  # float32, of a leaf

    def predict(self, row: Array) -> Array:
        nodes = self.roots
        while True:
            values = row[self.feature[nodes]]
            goes_left = np.where(np.isnan(values), self.missing_left[nodes], values < self.threshold[nodes])
            children = np.where(goes_left, self.left[nodes], self.right[nodes])
            if np.array_equal(children, nodes):
                return np.bincount(self.output, self.value[nodes])
            nodes = children


def read_forest(artifact: Artifact) -> Forest:
    forest = Forest(**unpack(artifact.data))
    nodes = np.arange(len(forest.value))
    if (forest.left < nodes).any() or (forest.right < nodes).any():
        raise ValueError("a tree loops")
    return forest


def load(artifact: Artifact) -> Predict:
    return read_forest(artifact).predict
