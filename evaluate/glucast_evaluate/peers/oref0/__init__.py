"""oref0 0.7.1 as a peer: its own curves for a trace's readings, and the time that it takes over them.

Its curves are what-ifs for dosing, and its settings are estimated here, so a comparison is a rough one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glucast.errors import GlucastError
from glucast.forecast import STEP_MIN
from glucast.state.history import History
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.metrics.scores import PeerScores
from glucast_evaluate.peers.oref0 import node
from glucast_evaluate.peers.oref0.inputs import Settings, request
from glucast_evaluate.protocol.pairs import Pairs
from glucast_evaluate.protocol.split import split

CURVES = ("main", "IOB", "COB", "UAM", "ZT")
_STEPS = 47  # after the reading itself

Curves = Mapping[str, Sequence[float]]


def curves(
    trace: Trace, start: int | None = None, end: int | None = None, stride: int = 1, cache: Path | None = None
) -> dict[int, Curves]:
    """By the time of every `stride`-th reading from `start`, the test span's by default. Each starts 5 minutes ahead.

    `main` is COB where oref0 gives it, else UAM, else IOB; and IOB stands in for a missing COB or UAM.
    Where oref0 refuses a reading, as it does a flat one, there are no curves. Settings come from before `start`.
    """
    start = split(trace).test_start if start is None else start
    replies = loops(trace, Settings.estimate(trace, start), start, end, stride, cache)
    return {time: _filled(reply["curves"]) for time, reply in replies.items()}


def loops(
    trace: Trace, settings: Settings, start: int, end: int | None = None, stride: int = 1, cache: Path | None = None
) -> dict[int, dict[str, Any]]:
    """oref0's replies as they are, with `iob`, `curves` and `seconds`."""
    if stride < 1:
        raise GlucastError(f"a stride cannot be {stride}")
    times = []

    def requests() -> Iterator[dict[str, Any]]:
        history, count = History(), 0
        for event in trace.events:
            is_origin = history.add(event) is None and event.is_reading
            if is_origin and start <= event.time and (end is None or event.time < end):
                if not count % stride:
                    times.append(event.time)
                    yield request(history, event, settings)
                count += 1

    replies = node.run(requests(), cache)
    return dict(zip(times, replies))


def _filled(given: Curves) -> Curves:
    if not given:
        return {}
    main = given.get("COB") or given.get("UAM") or given["IOB"]
    chosen = {name: main if name == "main" else given.get(name, given["IOB"]) for name in CURVES}
    # oref0 trims a curve's flat tail, and the rising one of ZT.
    return {name: (*curve[1:], *[curve[-1]] * (_STEPS + 1 - len(curve))) for name, curve in chosen.items()}


def beside(one: Evaluation, by_time: Mapping[int, Curves]) -> Evaluation:
    """The evaluation, with these curves scored beside the model."""
    every_horizon = (one.answers.pairs(minutes) for minutes in one.scores.horizons)
    scores = {pairs.horizon_min: _score(pairs, by_time) for pairs in every_horizon}
    return replace(one, scores=replace(one.scores, oref0={minutes: at for minutes, at in scores.items() if at}))


def _score(pairs: Pairs, by_time: Mapping[int, Curves]) -> PeerScores | None:
    """A refusal by oref0 is scored as persistence, like the model's."""
    shared, step = np.isin(pairs.times, list(by_time)), min(pairs.horizon_min // STEP_MIN, _STEPS) - 1
    if not shared.any():
        return None
    forecasts = {"model": pairs.forecast[shared], "persistence": pairs.persistence[shared]}
    answers = [by_time[time] for time in pairs.times[shared].tolist()]
    for name in CURVES:
        held = zip(answers, forecasts["persistence"])
        forecasts[name] = np.array([answer[name][step] if answer else last for answer, last in held])
    errors = {name: rmse(pairs.truth[shared], forecast) for name, forecast in forecasts.items()}
    return PeerScores(len(answers), sum(not answer for answer in answers), errors)
