"""A random forest for each horizon."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from glucast.model.runtimes.trees import Forest
from glucast_train.families import Fitted, Task
from glucast_train.families.trees import packed, tree


def fit(task: Task) -> Fitted:
    count, trees = task.settings["trees"], []
    for output, (inputs, changes, _, _) in enumerate(task.each_horizon()):
        if not len(changes):
            continue
        forest = RandomForestRegressor(
            count,
            max_leaf_nodes=task.settings["leaves"],
            min_samples_leaf=10,
            max_features=0.5,
            random_state=task.options.seed,
        ).fit(inputs, changes)
        trees += [from_sklearn(member.tree_, output, 1 / count) for member in forest.estimators_]
    return Fitted(packed(trees, task.start), found={"trees": len(trees)})


def from_sklearn(source: Any, output: int, weight: float) -> Forest:
    # scikit-learn sends a float32 left if it is at most a float64: that is, if it is under the next float32 up.
    nearest = source.threshold.astype(np.float32)
    above = np.where(nearest > source.threshold, nearest, np.nextafter(nearest, np.float32(np.inf)))
    children = np.array([source.children_left, source.children_right])
    return tree(output, source.feature, above, source.missing_go_to_left, children, weight * source.value[:, 0, 0])
