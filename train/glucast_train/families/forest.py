"""A random forest for each horizon, from scikit-learn. A forecast change is the mean of the forest's trees.

Midroni et al. (2018) give no settings for their forest. Ours is small, so that it compiles for a rig.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from glucast.model.runtimes.trees import Forest
from glucast_train.families.horizons import each_horizon
from glucast_train.families.protocol import Fitted, Task, predict_row_by_row
from glucast_train.families.trees import make_tree, pack_trees

_FEWEST_ROWS_IN_A_LEAF = 10
_FEATURE_FRACTION = 0.5  # that each split may choose from

predict = predict_row_by_row


def fit(task: Task) -> Fitted:
    """Grow the forests, and store all their trees as one sum."""
    tree_count = task.settings["trees"]
    trees = []
    for horizon in each_horizon(task):
        if not len(horizon.targets):
            continue
        forest = RandomForestRegressor(
            n_estimators=tree_count,
            max_leaf_nodes=task.settings["leaves"],
            min_samples_leaf=_FEWEST_ROWS_IN_A_LEAF,
            max_features=_FEATURE_FRACTION,
            random_state=task.options.seed,
        )
        forest.fit(horizon.inputs, horizon.targets)
        trees += [from_sklearn(member.tree_, horizon.column, 1 / tree_count) for member in forest.estimators_]
    return Fitted(pack_trees(trees, task.start), found={"trees": len(trees)})


def from_sklearn(source: Any, output: int, weight: float) -> Forest:
    """Convert one of scikit-learn's trees into one that adds `weight` times its value to the given output."""
    # scikit-learn sends a float32 left if it is at most a float64: that is, if it is under the next float32 up.
    nearest = source.threshold.astype(np.float32)
    next_above = np.where(nearest > source.threshold, nearest, np.nextafter(nearest, np.float32(np.inf)))
    return make_tree(
        output=output,
        feature=source.feature,
        threshold=next_above,
        missing_left=source.missing_go_to_left,
        children=np.array([source.children_left, source.children_right]),
        value=weight * source.value[:, 0, 0],
    )
