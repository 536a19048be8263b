"""Trees from any library, joined into the one form that a bundle stores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array, pack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.trees import Forest, read_forest

# A split that parts missing values from all others has an infinite threshold, which C source cannot spell.
_LARGEST_THRESHOLD = 1e30


def make_tree(
    output: int, feature: Array, threshold: Array, missing_left: Array, children: Array, value: Array
) -> Forest:
    """Make a forest of one tree, whose root is its first node.

    Args:
        output: The position of the output that the tree adds to.
        feature: The input that each node tests, of shape (nodes,).
        threshold: A value under this goes left, of shape (nodes,).
        missing_left: Whether NaN goes left, of shape (nodes,).
        children: Each node's left and right child, of shape (2, nodes). A leaf's are negative.
        value: What each leaf adds, in mg/dL, of shape (nodes,).
    """
    is_leaf = children[0] < 0
    left, right = np.where(is_leaf, np.arange(len(is_leaf)), children).astype(np.int32)
    finite_threshold = np.clip(threshold, -_LARGEST_THRESHOLD, _LARGEST_THRESHOLD)
    return Forest(
        roots=np.zeros(1, np.int32),
        output=np.array([output], np.int32),
        feature=np.where(is_leaf, 0, feature).astype(np.int32),
        threshold=np.where(is_leaf, 0, finite_threshold).astype(np.float32),
        missing_left=missing_left.astype(bool),
        left=left,
        right=right,
        value=np.where(is_leaf, value, 0).astype(np.float32),
    )


def pack_trees(trees: Sequence[Forest], start: Artifact | None) -> bytes:
    """Give the bytes of an artifact that sums `trees`, and those of `start` if they were added to a model."""
    parts = [read_forest(start), *trees] if start else trees
    renumbered = []
    offset = 0
    for part in parts:
        renumbered.append(part._replace(roots=part.roots + offset, left=part.left + offset, right=part.right + offset))
        offset += len(part.value)
    forest = Forest._make(np.concatenate(arrays) for arrays in zip(*renumbered))
    return pack(forest._asdict())
