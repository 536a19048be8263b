"""A sum of decision trees, in numpy. It is the reference for the compiled library, and the fallback from it.

Each tree belongs to one output, and an output is the sum of the leaves that a row reaches in its trees.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array, unpack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.protocol import Predict


class Forest(NamedTuple):
    """The nodes of all trees, tree after tree. The first two arrays have the shape (trees,), and the rest (nodes,).

    Attributes:
        roots: The first node of each tree.
        output: The output that each tree adds to.
        feature: The input that a node tests.
        threshold: A smaller input goes left. It is a float32.
        missing_left: Whether NaN goes left.
        left: The left child, which is a later node. A leaf has itself on both sides.
        right: The right child.
        value: What a leaf adds to its output, as a float32.
    """

    roots: Array
    output: Array
    feature: Array
    threshold: Array
    missing_left: Array
    left: Array
    right: Array
    value: Array

    def predict(self, row: Array) -> Array:
        """Walk all trees at once, a level at a time, for a row of shape (inputs,). The result is (outputs,)."""
        nodes = self.roots
        while True:
            values = row[self.feature[nodes]]
            goes_left = np.where(np.isnan(values), self.missing_left[nodes], values < self.threshold[nodes])
            children = np.where(goes_left, self.left[nodes], self.right[nodes])
            if np.array_equal(children, nodes):
                return np.bincount(self.output, weights=self.value[nodes])
            nodes = children


def read_forest(artifact: Artifact) -> Forest:
    """Unpack the forest of a "trees" artifact.

    Raises:
        ValueError: A node leads back to an earlier one, so that a walk might never end.
    """
    forest = Forest(**unpack(artifact.data))
    nodes = np.arange(len(forest.value))
    if (forest.left < nodes).any() or (forest.right < nodes).any():
        raise ValueError("a tree loops")
    return forest


def load(artifact: Artifact) -> Predict:
    """Unpack the forest, and give the function that walks it."""
    return read_forest(artifact).predict
