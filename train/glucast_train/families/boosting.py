"""Gradient-boosted trees from XGBoost, on the squared error, with one booster for each horizon.

Midroni et al. (2018) give no settings for their trees, so all of those here and in `models.py` are our choice.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xgboost

from glucast.arrays import Array
from glucast.forecast import STEP_MIN
from glucast.model.runtimes.trees import Forest
from glucast_train.data.feature_sets import channel_of
from glucast_train.families.horizons import HorizonExamples, each_horizon
from glucast_train.families.protocol import Fitted, Task, predict_row_by_row
from glucast_train.families.trees import make_tree, pack_trees

_FIXED_PARAMETERS = {
    "base_score": 0,  # a stored forest is a plain sum of leaves
    "subsample": 0.7,
    "colsample_bynode": 0.5,
    "min_child_weight": 30,
    "max_bin": 64,
}

predict = predict_row_by_row


class Fold(NamedTuple):
    """One fold of a cross-validation, as positions of rows."""

    fitted_rows: Array
    scored_rows: Array


def fit(task: Task) -> Fitted:
    """Boost each horizon, and record the rounds that it took and each channel's share of the gain."""
    names = task.data.names
    device = "cuda" if task.options.device != "cpu" and task.use_gpu(_has_gpu(), "XGBoost") else "cpu"
    parameters = {
        **_FIXED_PARAMETERS,
        "max_depth": task.settings["depth"],
        "eta": task.settings["eta"],
        "seed": task.options.seed,
        "device": device,
    }
    trees: list[Forest] = []
    rounds = {}
    gains = {channel_of(name): 0.0 for name in names}
    for horizon in each_horizon(task):
        if not len(horizon.targets):
            continue
        booster = _boost(task, parameters, horizon)
        trees += from_xgboost(booster, horizon.column)
        rounds[str(horizon.minutes)] = booster.num_boosted_rounds()
        for feature, gain in booster.get_score(importance_type="total_gain").items():
            column = int(feature.removeprefix("f"))  # XGBoost calls the inputs f0, f1 and so on
            gains[channel_of(names[column])] += gain
    total_gain = sum(gains.values()) or 1
    gain_shares = {channel: round(gain / total_gain, 5) for channel, gain in gains.items()}
    return Fitted(pack_trees(trees, task.start), found={"device": device, "rounds": rounds, "gain_share": gain_shares})


def _boost(task: Task, parameters: Mapping[str, Any], horizon: HorizonExamples) -> Any:
    """Train one booster, with its rounds chosen by cross-validation or on validation data."""
    training = xgboost.DMatrix(horizon.inputs, horizon.targets)
    rounds = task.settings["rounds"]
    patience = task.settings["patience_rounds"] or None
    if task.settings["folds"]:
        margin = task.data.recipe["steps"] + task.data.output_min[-1] // STEP_MIN
        folds = unshuffled_folds(len(horizon.targets), task.settings["folds"], margin)
        errors = xgboost.cv(parameters, training, rounds, folds=folds, early_stopping_rounds=patience, as_pandas=False)
        rounds = int(np.argmin(errors["test-rmse-mean"])) + 1
    elif patience and len(horizon.validation_targets):
        validation = xgboost.DMatrix(horizon.validation_inputs, horizon.validation_targets)
        booster = xgboost.train(
            parameters,
            training,
            rounds,
            evals=[(validation, "validation")],
            early_stopping_rounds=patience,
            verbose_eval=False,
        )
        return booster[: booster.best_iteration + 1]
    return xgboost.train(parameters, training, rounds)


def unshuffled_folds(row_count: int, fold_count: int, margin: int) -> list[Fold]:
    """Cut the rows into blocks in time order, and score each block in turn.

    Rows within `margin` of the scored block share readings with it, so they are not fitted either.
    """
    rows = np.arange(row_count)
    margin = min(margin, row_count // (4 * fold_count))  # a quarter of a block, so that a short trace keeps some rows
    folds = []
    for block in np.array_split(rows, fold_count):
        if len(block):
            is_clear = (rows < block[0] - margin) | (rows > block[-1] + margin)
            folds.append(Fold(fitted_rows=rows[is_clear], scored_rows=block))
    return folds


def from_xgboost(booster: Any, output: int) -> list[Forest]:
    """Convert an `xgboost.Booster` into trees that add to the output at the given position."""
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    trees = []
    for source in model["trees"]:
        conditions = np.array(source["split_conditions"])  # a leaf keeps its value where a split keeps its threshold
        converted = make_tree(
            output=output,
            feature=np.array(source["split_indices"]),
            threshold=conditions,
            missing_left=np.array(source["default_left"]),
            children=np.array([source["left_children"], source["right_children"]]),
            value=conditions,
        )
        trees.append(converted)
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
