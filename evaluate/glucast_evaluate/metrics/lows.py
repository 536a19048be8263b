"""Low warnings, scored by the event: lows caught, minutes of warning and false warnings a day."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, LOW_MG_DL, MINUTE
from glucast.readings import CONSECUTIVE_S, Readings

_RUN = 3  # readings that start or end a low
_JITTER_S = 30  # so that a reading's seconds do not decide whether it lies in a window
_LEAST_LEAD_S, _MOST_LEAD_S = 10 * MINUTE - _JITTER_S, 45 * MINUTE + _JITTER_S
_SAME_WARNING_S = 30 * MINUTE + _JITTER_S
_FOLLOW_UP_S = 60 * MINUTE + _JITTER_S


@dataclass(frozen=True)
class LowScores:
    lows: int
    leads_min: tuple[float, ...]  # for each low that was caught, from the first warning that caught it
    warnings: int
    false_warnings: int
    days: float  # that have readings

    @property
    def caught(self) -> int:
        return len(self.leads_min)

    @property
    def caught_percent(self) -> float | None:
        return 100 * self.caught / self.lows if self.lows else None

    @property
    def median_lead_min(self) -> float | None:
        return float(np.median(self.leads_min)) if self.leads_min else None

    @property
    def false_per_day(self) -> float | None:
        return self.false_warnings / self.days if self.days else None

    def as_json(self) -> dict[str, Any]:
        names = ("lows", "caught", "caught_percent", "median_lead_min", "warnings", "false_warnings", "days")
        return {name: getattr(self, name) for name in (*names, "false_per_day")}


def pooled(people: Iterable[LowScores]) -> LowScores:
    """Lows are too few to average by person, so everyone's are counted together."""
    people = list(people)
    return LowScores(
        sum(person.lows for person in people),
        tuple(lead for person in people for lead in person.leads_min),
        sum(person.warnings for person in people),
        sum(person.false_warnings for person in people),
        sum(person.days for person in people),
    )


def low_starts(readings: Readings) -> Array:
    """A low starts with three consecutive readings under 70, and ends after three at or above it."""
    starts, is_low, run = [], False, 0
    times = readings.times.tolist()
    for position, under in enumerate((readings.values < LOW_MG_DL).tolist()):
        if position and times[position] - times[position - 1] > CONSECUTIVE_S:
            run = 0
        run = run + 1 if under != is_low else 0
        if run == _RUN:
            is_low, run = under, 0
            if is_low:
                starts.append(times[position - _RUN + 1])
    return np.array(starts, dtype=np.int64)


def score_lows(readings: Readings, warned: Array) -> LowScores:
    """`warned` says for each reading whether a warning stood."""
    times, under = readings.times, readings.values < LOW_MG_DL
    warning_times = times[np.asarray(warned, dtype=bool) & ~under]
    starts = low_starts(readings)
    leads_s = starts - _first_from(warning_times, starts - _MOST_LEAD_S)
    counted: list[int] = []
    for time in warning_times.tolist():
        if not counted or time - counted[-1] > _SAME_WARNING_S:
            counted.append(time)
    false = _first_from(times[under], np.array(counted)) - counted > _FOLLOW_UP_S
    leads_min = tuple((leads_s[leads_s >= _LEAST_LEAD_S] / MINUTE).tolist())
    gaps_s = np.diff(times)
    return LowScores(
        len(starts), leads_min, len(counted), int(false.sum()), float(gaps_s[gaps_s <= CONSECUTIVE_S].sum() / DAY)
    )


def _first_from(times: Array, earliest: Array) -> Array:
    return np.append(times, np.inf)[times.searchsorted(earliest)]


def under_80(readings: Readings) -> Array:
    return readings.values < 80


def trend_under_60(readings: Readings) -> Array:
    """The last 15 minutes' trend, carried 20 minutes on, is under 60."""
    change = np.nan_to_num(readings.values - readings.near(readings.times - 15 * MINUTE))
    return readings.values + change * 20 / 15 < 60


RULES = {"under_80": under_80, "trend_under_60": trend_under_60}
