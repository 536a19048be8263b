"""One row through a converted model, beside the library that it was trained with."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError, require
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes import load_artifact, start
from glucast.model.runtimes.keras import rebuild
from glucast.model.runtimes.trees import Forest, read_forest
from glucast_hil.bench.rows import Figure, Goal, Row
from glucast_hil.bench.setup import Setup

_TARGET = Goal("faster", 10)
_TURN = 50  # calls of one side before the other's turn
_NO_PARENT = 2**31 - 1

Peer = Callable[[Array], Any]  # takes a batch of one row


def trees(setup: Setup) -> Iterator[Row]:
    return _rows(setup, "compiled", "Compiled trees", "XGBoost", xgboost_peer)


def nets(setup: Setup) -> Iterator[Row]:
    return _rows(setup, "tflite", "TFLite net", "Keras", keras_peer)


def xgboost_peer(setup: Setup, bundle: Bundle) -> Peer:
    xgboost, forest = require("xgboost", "train"), _original(setup, bundle, "trees")
    model = _xgboost_json(read_forest(forest), bundle.check_inputs.shape[1])
    peer = xgboost.Booster({"nthread": 1}, model_file=bytearray(json.dumps(model).encode())).inplace_predict
    if not np.allclose(peer(bundle.check_inputs).reshape(forest.expected.shape), forest.expected, atol=1e-3):
        raise GlucastError("XGBoost does not give these trees' results, so it is no peer")
    return peer


def keras_peer(setup: Setup, bundle: Bundle) -> Peer:
    return rebuild(_original(setup, bundle, "keras"), batch_size=1).predict_on_batch


def _rows(
    setup: Setup, runtime: str, title: str, peer_name: str, make_peer: Callable[[Setup, Bundle], Peer]
) -> Iterator[Row]:
    converted = [(path, bundle) for path, bundle in setup.bundles if bundle.artifacts[0].runtime == runtime]
    if not converted:
        yield Row(
            title, None, _TARGET, note="give a converted bundle, and for a net the trained one too, with --bundle"
        )
    for path, bundle in converted:
        running = start(bundle)
        if running.passed_over:
            raise GlucastError(f"{path}: cannot time {running.passed_over[0]}")
        name = f"{title}, {bundle.model} {running.artifact.precision}"
        sides, note = [(load_artifact(running.artifact), bundle.check_inputs)], ""
        try:
            sides.append((make_peer(setup, bundle), bundle.check_inputs[:, None]))
        except GlucastError as error:  # as on a rig, where the peer is not installed
            note = str(error)
        ours, *peer = _in_turns(sides, setup.sizes.calls)
        yield Row(name, ours, _TARGET, peer_name, peer[0] if peer else None, note)


def _original(setup: Setup, converted: Bundle, runtime: str) -> Artifact:
    for _, bundle in setup.bundles:
        if bundle.model == converted.model and bundle.check_inputs.tobytes() == converted.check_inputs.tobytes():
            for artifact in bundle.artifacts:
                if artifact.runtime == runtime:
                    return artifact
    raise GlucastError("give the trained bundle too, with --bundle")


def _in_turns(sides: list[tuple[Peer, Array]], calls: int) -> list[Figure]:
    """Each side goes round the bundle's real rows. Its first turn warms it up."""
    samples_s: list[list[float]] = [[] for _ in sides]
    for first in range(0, calls + _TURN, _TURN):
        for (predict, rows), taken_s in zip(sides, samples_s):
            for call in range(first, first + _TURN):
                row = rows[call % len(rows)]
                wall_s, cpu_s = time.perf_counter(), time.process_time()
                predict(row)
                # The wall clock counts other processes' turns, and CPU time a peer's helper threads.
                taken_s.append(min(time.process_time() - cpu_s, time.perf_counter() - wall_s))
    return [Figure.of(taken_s[_TURN:]) for taken_s in samples_s]


def _xgboost_json(forest: Forest, features: int) -> dict[str, Any]:
    """A bundle keeps no XGBoost file, so the very same trees are written in its format."""
    count, outputs = len(forest.roots), int(forest.output.max()) + 1
    model = {
        "gbtree_model_param": {"num_parallel_tree": "1", "num_trees": str(count)},
        "iteration_indptr": [0, count],
        "tree_info": forest.output.tolist(),
        "trees": [_tree(forest, number, features) for number in range(count)],
    }
    sizes = {"num_class": "0", "num_feature": str(features), "num_target": str(outputs)}
    learner = {
        "attributes": {},
        "gradient_booster": {"name": "gbtree", "model": model},
        "learner_model_param": {"base_score": "0", "boost_from_average": "0", **sizes},
        "objective": {"name": "reg:squarederror", "reg_loss_param": {"scale_pos_weight": "1"}},
    }
    return {"learner": learner, "version": [3, 0, 0]}


def _tree(forest: Forest, number: int, features: int) -> dict[str, Any]:
    """XGBoost takes a right child to follow its left one, so the nodes are numbered anew, breadth first."""
    nodes, parents, lefts = [int(forest.roots[number])], [_NO_PARENT], []
    for position, node in enumerate(nodes):
        lefts.append(-1 if forest.left[node] == node else len(nodes))
        if lefts[-1] > 0:
            nodes += [int(forest.left[node]), int(forest.right[node])]
            parents += [position] * 2
    is_leaf, zeros = np.array(lefts) < 0, [0.0] * len(nodes)
    return {
        "id": number,
        "tree_param": {"num_feature": str(features), "num_nodes": str(len(nodes)), "size_leaf_vector": "1"},
        "parents": parents,
        "left_children": lefts,
        "right_children": [left + (left > 0) for left in lefts],
        "split_indices": np.where(is_leaf, 0, forest.feature[nodes]).tolist(),
        "split_conditions": np.where(is_leaf, forest.value[nodes], forest.threshold[nodes]).tolist(),
        "default_left": forest.missing_left[nodes].astype(int).tolist(),
        **dict.fromkeys(("base_weights", "loss_changes", "sum_hessian"), zeros),
    }
