"""Writing a bundle's trees in XGBoost's JSON format. A bundle keeps no XGBoost file, and the baseline needs one."""

from __future__ import annotations

from typing import Any

import numpy as np

from glucast.model.runtimes.trees import Forest

_NO_PARENT = 2**31 - 1
_NO_CHILD = -1


def forest_as_json(forest: Forest, feature_count: int) -> dict[str, Any]:
    """Return a model that XGBoost can load, with the very same trees, for rows of so many features."""
    tree_count = len(forest.roots)
    output_count = int(forest.output.max()) + 1
    model = {
        "gbtree_model_param": {"num_parallel_tree": "1", "num_trees": str(tree_count)},
        "iteration_indptr": [0, tree_count],
        "tree_info": forest.output.tolist(),
        "trees": [_tree_as_json(forest, index, feature_count) for index in range(tree_count)],
    }
    learner = {
        "attributes": {},
        "gradient_booster": {"name": "gbtree", "model": model},
        "learner_model_param": {
            "base_score": "0",
            "boost_from_average": "0",
            "num_class": "0",
            "num_feature": str(feature_count),
            "num_target": str(output_count),
        },
        "objective": {"name": "reg:squarederror", "reg_loss_param": {"scale_pos_weight": "1"}},
    }
    return {"learner": learner, "version": [3, 0, 0]}


def _tree_as_json(forest: Forest, index: int, feature_count: int) -> dict[str, Any]:
    # XGBoost takes a right child to follow its left one, so the nodes are numbered anew, breadth first.
    nodes = [int(forest.roots[index])]  # the forest's numbers, in the new order; it grows as it is walked
    parents = [_NO_PARENT]
    left_children = []
    right_children = []
    for position, node in enumerate(nodes):
        if forest.left[node] == node:  # a leaf is its own child
            left_children.append(_NO_CHILD)
            right_children.append(_NO_CHILD)
        else:
            left_children.append(len(nodes))
            right_children.append(len(nodes) + 1)
            nodes += [int(forest.left[node]), int(forest.right[node])]
            parents += [position, position]

    is_leaf = np.array(left_children) == _NO_CHILD
    unused = [0.0] * len(nodes)  # for the statistics of training, which a prediction does not read
    return {
        "id": index,
        "tree_param": {"num_feature": str(feature_count), "num_nodes": str(len(nodes)), "size_leaf_vector": "1"},
        "parents": parents,
        "left_children": left_children,
        "right_children": right_children,
        "split_indices": np.where(is_leaf, 0, forest.feature[nodes]).tolist(),
        "split_conditions": np.where(is_leaf, forest.value[nodes], forest.threshold[nodes]).tolist(),
        "default_left": forest.missing_left[nodes].astype(int).tolist(),
        "base_weights": unused,
        "loss_changes": unused,
        "sum_hessian": unused,
    }
