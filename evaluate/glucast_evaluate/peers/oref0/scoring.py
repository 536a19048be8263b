"""Scores oref0's curves beside the model and persistence, on just the points that oref0 was asked about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glucast.forecast import STEP_MIN
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.accuracy import rmse
from glucast_evaluate.metrics.scores import PeerScores
from glucast_evaluate.peers.oref0.predictions import CURVE_STEPS, CURVES, Curves
from glucast_evaluate.protocol.pairs import Pairs


def add_scores(evaluation: Evaluation, curves_by_time: Mapping[int, Curves]) -> Evaluation:
    """Give the evaluation with `scores.oref0` filled in. A refusal by oref0 is scored as persistence, like the model's.

    Args:
        evaluation: The model's evaluation, whose horizons are scored.
        curves_by_time: What `predict_curves` gave for the same trace.
    """
    peer_scores = {}
    for minutes in evaluation.scores.horizons:
        scores = _score_horizon(evaluation.answers.pairs(minutes), curves_by_time)
        if scores:
            peer_scores[minutes] = scores
    return replace(evaluation, scores=replace(evaluation.scores, oref0=peer_scores))


def _score_horizon(pairs: Pairs, curves_by_time: Mapping[int, Curves]) -> PeerScores | None:
    was_asked = np.isin(pairs.times, list(curves_by_time))
    if not was_asked.any():
        return None
    truth = pairs.truth[was_asked]
    persistence = pairs.persistence[was_asked]
    replies = [curves_by_time[time] for time in pairs.times[was_asked].tolist()]
    step = min(pairs.horizon_min // STEP_MIN, CURVE_STEPS) - 1

    errors = {"model": rmse(truth, pairs.forecast[was_asked]), "persistence": rmse(truth, persistence)}
    for name in CURVES:
        forecast = [curves[name][step] if curves else reading for curves, reading in zip(replies, persistence)]
        errors[name] = rmse(truth, np.array(forecast))
    return PeerScores(points=len(replies), refused=sum(not curves for curves in replies), rmse=errors)
