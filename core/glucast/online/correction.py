"""A model's own corrections for one person, learned on the rig from how its forecasts turned out.

A ridge regression on the context corrects the curve, an offset for each edge keeps the band calibrated, and one more
does so for the chance of a low. None of them sees a recent dose, so doses keep the effect that the model gave them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL, MINUTE
from glucast.forecast import LOW_WITHIN_MIN
from glucast.readings import TOLERANCE_S, Readings
from glucast.state.moment import STEP_S, Moment

_SHARES_BELOW = np.array([[0.1], [0.9]])  # of the band's edges
_LESSON_S = 120 * MINUTE  # forecasts are learned from in batches, which costs a fraction of one at a time
_MEMORY = 30 * 288  # forecasts: a month
# These were chosen on validation data. Those in errors are multiples of the model's usual error at each horizon.
_RIDGE, _CONSTANT_INPUT, _LOW_RIDGE = 3300, 3.3, 30
_LARGEST_MISS_ERRORS, _LARGEST_CORRECTION_ERRORS = 3.5, 1.5
_EDGE_STEP_ERRORS, _NARROWEST_ERRORS, _EDGE_LIMITS_ERRORS = 0.006, 0.2, np.array([[[-2], [-0.6]], [[0.6], [2]]])
_LARGEST_LOW_SHIFT = 1.0  # in log odds


class ResidualCorrection:
    """The model's outputs are the changes, the band's lower and upper edges, and the log odds of no low."""

    def __init__(self, settings: Mapping[str, Any], output_min: Sequence[int]) -> None:
        self._context = int(settings["context"])
        self._ahead_s = np.array(output_min) * MINUTE
        self._error = np.array(settings["error_mg_dl"], dtype=float)
        self._largest_correction, self._narrowest = (
            errors * self._error for errors in (_LARGEST_CORRECTION_ERRORS, _NARROWEST_ERRORS)
        )
        width, horizons = self._context + 1, len(output_min)
        self._gram, self._moments = np.zeros((width, width)), np.zeros((width, horizons))
        self._weights, self._edges = np.zeros((width, horizons)), np.zeros((2, horizons))
        self._low = np.zeros(2)  # how many more lows came than were expected, and the variance of that number
        self._waiting: list[Array] = []  # time, glucose, context and outputs of forecasts yet to be learned from

    def apply(self, inputs: Array, outputs: Array) -> tuple[Array, float]:
        """The changes, the lower edges and the upper edges as three rows, and the chance of a low."""
        curves = outputs[:-1].reshape(3, -1) + self._correction(inputs[: self._context])
        curves[1:] += self._edges
        np.minimum(curves[1], curves[0] - self._narrowest, out=curves[1])
        np.maximum(curves[2], curves[0] + self._narrowest, out=curves[2])
        surplus, variance = self._low.tolist()
        shift = min(max(surplus / (variance + _LOW_RIDGE), -_LARGEST_LOW_SHIFT), _LARGEST_LOW_SHIFT)
        return curves, 0.5 + 0.5 * math.tanh((shift - float(outputs[-1])) / 2)

    def _correction(self, context: Array) -> Array:
        correction = context @ self._weights[:-1] + _CONSTANT_INPUT * self._weights[-1]
        return np.minimum(np.maximum(correction, -self._largest_correction), self._largest_correction)

    def learn(self, moment: Moment, inputs: Array, outputs: Array) -> None:
        """Note a forecast, and learn from those whose last horizon has passed."""
        waiting = self._waiting
        if waiting and moment.time < waiting[-1][0]:
            waiting.clear()  # the clock went back, so what followed these is unknown
        if not waiting or moment.time - waiting[-1][0] >= 0.9 * STEP_S:
            waiting.append(np.concatenate([(moment.time, moment.glucose), inputs[: self._context], outputs]))
        ripe_until = moment.time - self._ahead_s[-1] - TOLERANCE_S
        if waiting[0][0] <= ripe_until - _LESSON_S:
            table = np.array(waiting)
            ripe = table[table[:, 0] <= ripe_until]
            del waiting[: len(ripe)]
            self._lesson(ripe, Readings(np.array(moment.readings.times), np.array(moment.readings.values)))

    def _lesson(self, ripe: Array, readings: Readings) -> None:
        origins, glucose, context, outputs = np.split(ripe, [1, 2, 2 + self._context], axis=1)
        curves = outputs[:, :-1].reshape(len(ripe), 3, -1)
        later = readings.near(origins + self._ahead_s)
        known = np.isfinite(later)
        changes = np.where(known, later - glucose, 0)
        keep = math.exp(-len(ripe) / _MEMORY)
        self._learn_edges(changes[:, None] - curves[:, 1:] - self._correction(context)[:, None], known[:, None])
        self._learn_curve(context, changes - curves[:, 0], known, keep)
        followed = readings.low_followed(origins[:, 0], LOW_WITHIN_MIN * MINUTE)
        counted = (glucose[:, 0] >= LOW_MG_DL) & np.isfinite(followed)
        chances = 0.5 - 0.5 * np.tanh(outputs[counted, -1] / 2)
        self._low = keep * self._low + [(followed[counted] - chances).sum(), chances @ (1 - chances)]

    def _learn_edges(self, above_edges: Array, known: Array) -> None:
        # A ramp in place of a step, so that another processor's rounding cannot tip the count.
        below = np.clip(0.5 - (above_edges - self._edges) / self._narrowest, 0, 1)
        moved = self._edges / self._error + _EDGE_STEP_ERRORS * ((_SHARES_BELOW - below) * known).sum(axis=0)
        self._edges = np.clip(moved, *_EDGE_LIMITS_ERRORS) * self._error

    def _learn_curve(self, context: Array, misses: Array, known: Array, keep: float) -> None:
        """All horizons share one Gram matrix, so a miss that is unknown counts as the one now expected."""
        inputs = np.column_stack([context, np.full(len(context), _CONSTANT_INPUT)])
        largest = _LARGEST_MISS_ERRORS * self._error
        misses = np.where(known, np.clip(misses, -largest, largest), inputs @ self._weights)
        self._gram = keep * self._gram + inputs.T @ inputs
        self._moments = keep * self._moments + inputs.T @ misses
        self._weights = np.linalg.solve(self._gram + _RIDGE * np.eye(len(self._gram)), self._moments)

    def saved(self) -> dict[str, Array]:
        learned = (self._gram, self._moments, self._weights, self._edges, self._low, np.array(self._waiting))
        return {f"adapter_{number}": array for number, array in enumerate(learned)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._gram, self._moments, self._weights, self._edges, self._low, waiting = map(saved.__getitem__, self.saved())
        self._waiting = list(waiting)
