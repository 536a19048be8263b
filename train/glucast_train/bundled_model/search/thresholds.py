"""Chooses when to warn: the least that catches `CAUGHT_SHARE` of the lows of people whom the model never saw.

A low and its catching are as `glucast.lows` has them. A fall under 54 mg/dL is a reading under that, with none in the
half hour before. It is caught if the warning was urgent at any reading of that half hour.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import MINUTE, VERY_LOW_MG_DL
from glucast.forecast import LOW_WITHIN_MIN
from glucast.model.outputs import LOW, RISKS, VERY_LOW
from glucast.readings import Readings
from glucast.state.trend import AHEAD_MIN
from glucast_evaluate.metrics.lows import pool_lows, score_lows
from glucast_train.bundled_model.search.plan import CAUGHT_SHARE, THRESHOLDS, TREND_AHEAD_MIN
from glucast_train.bundled_model.search.replay import Replayed
from glucast_train.bundled_model.warning import warned_at

Say = Callable[[str], None]


def choose_thresholds(people: Sequence[Replayed], say: Say) -> dict[str, float]:
    """Give the thresholds of a bundle's `adaptation`, for people with 5-minute sensors."""

    def lows_caught(threshold: float) -> float:
        return _lows_caught(people, [_warned_by_model(person, threshold) for person in people])

    def falls_caught(threshold: float) -> float:
        column = RISKS.index(VERY_LOW)
        return _falls_caught(people, [person.probabilities[:, column] >= threshold for person in people])

    return {
        "low_threshold": _first_that_catches("low_threshold", THRESHOLDS, lows_caught, say),
        "very_low_threshold": _first_that_catches("very_low_threshold", THRESHOLDS, falls_caught, say),
    }


def choose_trends(people: Sequence[Replayed], say: Say) -> dict[str, float]:
    """Give how many minutes the trend is carried on, to warn and to be urgent, where there is no probability."""

    def lows_caught(minutes: float) -> float:
        return _lows_caught(people, [_warned_by_trend(person, minutes) for person in people])

    def falls_caught(minutes: float) -> float:
        return _falls_caught(people, [_carried_on(person, minutes) < VERY_LOW_MG_DL for person in people])

    return {
        "warning_ahead_min": _first_that_catches("warning_ahead_min", TREND_AHEAD_MIN, lows_caught, say),
        "urgent_ahead_min": _first_that_catches("urgent_ahead_min", TREND_AHEAD_MIN, falls_caught, say),
    }


def _first_that_catches(name: str, values: Sequence[float], caught: Callable[[float], float], say: Say) -> float:
    for value in values:
        share = caught(value)
        say(f"{name} {value:g}: catches {share:.1%}")
        if share >= CAUGHT_SHARE:
            return value
    raise GlucastError(f"no {name} catches {CAUGHT_SHARE:.0%} of the lows")


def _warned_by_model(person: Replayed, threshold: float) -> Array:
    probabilities = person.probabilities[:, RISKS.index(LOW)].tolist()
    return warned_at(_origins(person), probabilities, person.rows.projected, threshold)


def _warned_by_trend(person: Replayed, minutes: float) -> Array:
    return warned_at(_origins(person), [None] * len(person.rows.times), _carried_on(person, minutes), threshold=1)


def _origins(person: Replayed) -> Readings:
    return Readings(person.rows.times, person.rows.glucose)


def _carried_on(person: Replayed, minutes: float) -> Array:
    rows = person.rows
    return rows.glucose + (rows.projected - rows.glucose) * minutes / AHEAD_MIN


def _lows_caught(people: Sequence[Replayed], warned: Sequence[Array]) -> float:
    scores = [
        score_lows(person.readings, np.isin(person.readings.times, person.rows.times[at_rows]))
        for person, at_rows in zip(people, warned)
    ]
    return (pool_lows(scores).caught_percent or 0) / 100


def _falls_caught(people: Sequence[Replayed], urgent: Sequence[Array]) -> float:
    within_s = LOW_WITHIN_MIN * MINUTE
    caught = []
    for person, at_rows in zip(people, urgent):
        very_low_times = person.readings.times[person.readings.values < VERY_LOW_MG_DL]
        falls = very_low_times[np.diff(very_low_times, prepend=-np.inf) > within_s]
        urgent_times = person.rows.times[at_rows]
        caught += (urgent_times.searchsorted(falls) > urgent_times.searchsorted(falls - within_s)).tolist()
    return sum(caught) / max(len(caught), 1)
