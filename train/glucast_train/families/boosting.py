"""XGBoost, one booster for each horizon."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xgboost

from glucast.arrays import Array
from glucast.forecast import STEP_MIN
from glucast.model.runtimes.trees import Forest
from glucast_train.data.feature_sets import channel_of
from glucast_train.families import Fitted, Task
from glucast_train.families.trees import packed, tree

_FIXED = {"base_score": 0, "subsample": 0.7, "colsample_bynode": 0.5, "min_child_weight": 30, "max_bin": 64}


def fit(task: Task) -> Fitted:
    settings, names = task.settings, task.data.names
    device = "cuda" if task.options.device != "cpu" and task.use_gpu(_has_gpu(), "XGBoost") else "cpu"
    own = {"max_depth": settings["depth"], "eta": settings["eta"], "seed": task.options.seed}
    parameters = {**_FIXED, **own, "device": device}
    trees: list[Forest] = []
    rounds, gains = {}, dict.fromkeys(map(channel_of, names), 0.0)
    for output, examples in enumerate(task.each_horizon()):
        if not len(examples[1]):
            continue
        booster = _boost(task, parameters, *examples)
        trees += from_xgboost(booster, output)
        rounds[str(task.data.output_min[output])] = booster.num_boosted_rounds()
        for column, gain in booster.get_score(importance_type="total_gain").items():
            gains[channel_of(names[int(column[1:])])] += gain
    shares = {channel: round(gain / (sum(gains.values()) or 1), 5) for channel, gain in gains.items()}
    found = {"device": device, "rounds": rounds, "gain_share": shares}
    return Fitted(packed(trees, task.start), found=found)


def _boost(
    task: Task, parameters: Mapping[str, Any], inputs: Array, changes: Array, held_inputs: Array, held_changes: Array
) -> Any:
    training = xgboost.DMatrix(inputs, changes)
    rounds, patience = task.settings["rounds"], task.settings["patience_rounds"] or None
    if task.settings["folds"]:
        margin = task.data.recipe["steps"] + task.data.output_min[-1] // STEP_MIN
        folds = unshuffled_folds(len(changes), task.settings["folds"], margin)
        errors = xgboost.cv(parameters, training, rounds, folds=folds, early_stopping_rounds=patience, as_pandas=False)
        rounds = int(np.argmin(errors["test-rmse-mean"])) + 1
    elif patience and len(held_changes):
        held = [(xgboost.DMatrix(held_inputs, held_changes), "validation")]
        booster = xgboost.train(
            parameters, training, rounds, evals=held, early_stopping_rounds=patience, verbose_eval=False
        )
        return booster[: booster.best_iteration + 1]
    return xgboost.train(parameters, training, rounds)


def unshuffled_folds(count: int, folds: int, margin: int) -> list[tuple[Array, Array]]:
    """Rows to fit and rows to score. Those within `margin` of a scored block share its readings, so are left out."""
    rows = np.arange(count)
    margin = min(margin, count // (4 * folds))
    blocks = [block for block in np.array_split(rows, folds) if len(block)]
    return [(rows[(rows < block[0] - margin) | (rows > block[-1] + margin)], block) for block in blocks]


def from_xgboost(booster: Any, output: int) -> list[Forest]:
    trees = []
    for source in json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]:
        # A leaf keeps its value where a split keeps its threshold.
        feature, numbers, missing_left = (
            np.array(source[key]) for key in ("split_indices", "split_conditions", "default_left")
        )
        children = np.array([source["left_children"], source["right_children"]])
        trees.append(tree(output, feature, numbers, missing_left, children, numbers))
    return trees


def _has_gpu() -> bool:
    """XGBoost has no way to ask, but falls back to the CPU with a warning, and then says where it ran."""
    if not xgboost.build_info()["USE_CUDA"]:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            booster = xgboost.train({"device": "cuda"}, xgboost.DMatrix(np.zeros((1, 1)), [0]), 1)
        except xgboost.core.XGBoostError:
            return False
    return json.loads(booster.save_config())["learner"]["generic_param"]["device"].startswith("cuda")
