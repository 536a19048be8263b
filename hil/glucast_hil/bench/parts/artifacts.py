"""The time for one row through a converted model, against the library that it was trained with.

Compiled trees are timed against XGBoost's `inplace_predict` on one thread. XGBoost is given the very same trees, and
its results are checked. A TFLite net is timed against `predict_on_batch` of the trained net.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError, require
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes import load_artifact, start
from glucast.model.runtimes.keras import rebuild
from glucast.model.runtimes.trees import read_forest
from glucast_hil.bench.rows import BenchRow, Goal, Measurement
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.bench.xgboost_format import forest_as_json

_GOAL = Goal("faster", 10)
_CALLS_A_TURN = 50  # of one predictor, before the other gets its turn
_XGBOOST_TOLERANCE = 1e-3

Predict = Callable[[Array], Any]


class _TimedPredictor(NamedTuple):
    predict: Predict
    inputs: Array  # it is called with each of these in rotation


def measure_trees(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time each bundle of compiled trees, against XGBoost."""
    return _measure_converted(setup, "compiled", "Compiled trees", "XGBoost", load_into_xgboost)


def measure_nets(setup: BenchSetup) -> Iterator[BenchRow]:
    """Time each bundle with a TFLite net, against Keras."""
    return _measure_converted(setup, "tflite", "TFLite net", "Keras", _load_into_keras)


def load_into_xgboost(setup: BenchSetup, bundle: Bundle) -> Predict:
    """Return XGBoost's predictor, on one thread, for a bundle's trees. It takes an array of `(rows, features)`.

    Raises:
        GlucastError: If XGBoost is not installed, or does not give the results that the bundle records.
    """
    xgboost = require("xgboost", "train")
    trees = _find_trained_artifact(setup, bundle, "trees")
    model = forest_as_json(read_forest(trees), feature_count=bundle.check_inputs.shape[1])
    booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(json.dumps(model).encode()))
    results = booster.inplace_predict(bundle.check_inputs).reshape(trees.expected.shape)
    if not np.allclose(results, trees.expected, atol=_XGBOOST_TOLERANCE):
        raise GlucastError("XGBoost does not give these trees' results, so it is no baseline")
    return booster.inplace_predict


def _load_into_keras(setup: BenchSetup, bundle: Bundle) -> Predict:
    return rebuild(_find_trained_artifact(setup, bundle, "keras"), batch_size=1).predict_on_batch


def _measure_converted(
    setup: BenchSetup, runtime: str, title: str, library: str, load_baseline: Callable[[BenchSetup, Bundle], Predict]
) -> Iterator[BenchRow]:
    converted = {path: bundle for path, bundle in setup.bundles.items() if bundle.artifacts[0].runtime == runtime}
    if not converted:
        note = "give a converted bundle, and for a net the trained one too, with --bundle"
        yield BenchRow(f"{title}: time per call", target=_GOAL, note=note)
    for path, bundle in converted.items():
        running = start(bundle)
        if running.passed_over:
            raise GlucastError(f"{path}: cannot time {running.passed_over[0]}")
        name = f"{title}: time per call, {bundle.model} {running.artifact.precision}"
        ours = _TimedPredictor(load_artifact(running.artifact), bundle.check_inputs)
        try:
            batches_of_one_row = bundle.check_inputs[:, None]
            theirs = _TimedPredictor(load_baseline(setup, bundle), batches_of_one_row)
        except GlucastError as error:  # as on a rig, where the library is not installed
            (alone,) = _time_in_turns([ours], setup.sizes.calls)
            yield BenchRow(name, alone, target=_GOAL, baseline_name=library, note=str(error))
        else:
            glucast, baseline = _time_in_turns([ours, theirs], setup.sizes.calls)
            yield BenchRow(name, glucast, target=_GOAL, baseline_name=library, baseline=baseline)


def _find_trained_artifact(setup: BenchSetup, converted: Bundle, runtime: str) -> Artifact:
    """Search the bundles that come from the same training as the converted one, which share its check inputs."""
    for bundle in setup.bundles.values():
        if bundle.model == converted.model and bundle.check_inputs.tobytes() == converted.check_inputs.tobytes():
            for artifact in bundle.artifacts:
                if artifact.runtime == runtime:
                    return artifact
    raise GlucastError("give the trained bundle too, with --bundle")


def _time_in_turns(predictors: Sequence[_TimedPredictor], calls: int) -> list[Measurement]:
    """Alternate between the predictors, so that a busy spell slows all alike. The first turn of each warms it up."""
    samples_s: list[list[float]] = [[] for _ in predictors]
    for first_call in range(0, calls + _CALLS_A_TURN, _CALLS_A_TURN):
        for predictor, times_s in zip(predictors, samples_s):
            for call in range(first_call, first_call + _CALLS_A_TURN):
                times_s.append(_time_call(predictor.predict, predictor.inputs[call % len(predictor.inputs)]))
    return [Measurement.of(times_s[_CALLS_A_TURN:]) for times_s in samples_s]


def _time_call(predict: Predict, row: Array) -> float:
    began_wall_s = time.perf_counter()
    began_cpu_s = time.process_time()
    predict(row)
    # The wall clock also counts other processes' turns, and CPU time a library's helper threads.
    return min(time.process_time() - began_cpu_s, time.perf_counter() - began_wall_s)
