"""Trees from any library, joined into the one form that a bundle stores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array, pack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.trees import Forest, read_forest

_FAR = 1e30  # in place of infinity, which C source cannot spell; such a split parts missing values from the rest


def tree(output: int, feature: Array, threshold: Array, missing_left: Array, children: Array, value: Array) -> Forest:
    """One tree, whose leaves have negative children. A value under the threshold goes left."""
    is_leaf = children[0] < 0
    left, right = np.where(is_leaf, np.arange(len(is_leaf)), children).astype(np.int32)
    return Forest(
        roots=np.zeros(1, np.int32),
        output=np.array([output], np.int32),
        feature=np.where(is_leaf, 0, feature).astype(np.int32),
        threshold=np.where(is_leaf, 0, np.clip(threshold, -_FAR, _FAR)).astype(np.float32),
        missing_left=missing_left.astype(bool),
        left=left,
        right=right,
        value=np.where(is_leaf, value, 0).astype(np.float32),
    )


def packed(trees: Sequence[Forest], start: Artifact | None) -> bytes:
    """The sum of the trees, and of those of the model that they were added to."""
    moved, nodes = [], 0
    for part in [read_forest(start), *trees] if start else trees:
        moved.append(part._replace(roots=part.roots + nodes, left=part.left + nodes, right=part.right + nodes))
        nodes += len(part.value)
    return pack(dict(zip(Forest._fields, map(np.concatenate, zip(*moved)))))
