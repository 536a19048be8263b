"""Scores low warnings by the event, as a person lives them, and not reading by reading.

    A low       starts with three consecutive readings under 70 mg/dL, and ends after three at or above it.
    A warning   counts only at a reading of 70 or more: to tell of a low that has begun is no forecast.
    Caught      is a low with a warning 10 to 45 minutes before its start. Its lead is from the first such warning.
    False       is a warning with no reading under 70 in the next 60 minutes. Warnings within 30 minutes of a counted
                one count once.

    caught percent = 100 caught lows / lows
    false per day  = false warnings / days,    where days adds up the time between consecutive readings
    false percent  = 100 false warnings / warnings

A false warning is judged more strictly than `Readings.low_followed` judges a probability: the person was disturbed
whatever came next, so a warning before a gap counts as false, and not as unknown.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL, MINUTE
from glucast.lows import JITTER_S, are_false, caught_leads_min, days_with_readings, low_starts
from glucast.readings import Readings

_LONGEST_LEAD_MIN = 45
_SAME_WARNING_S = 30 * MINUTE + JITTER_S

# The two simple rules that a model's warnings are compared with.
LEVEL_RULE_MG_DL = 80
TREND_RULE_MG_DL = 60
_TREND_PAST_MIN = 15
_TREND_AHEAD_MIN = 20


@dataclass(frozen=True)
class LowScores:
    """How well one source of warnings did.

    Attributes:
        lows: How many lows there were.
        leads_min: For each low that was caught, the minutes from the first warning that caught it to its start.
        warnings: How many separate warnings were given.
        false_warnings: How many of those no low reading followed.
        days: The time that has readings, so that gaps do not dilute a rate.
    """

    lows: int
    leads_min: tuple[float, ...]
    warnings: int
    false_warnings: int
    days: float

    @property
    def caught(self) -> int:
        """How many lows had a warning in time."""
        return len(self.leads_min)

    @property
    def caught_percent(self) -> float | None:
        """The percent of lows that were caught, or None if there was no low."""
        return 100 * self.caught / self.lows if self.lows else None

    @property
    def median_lead_min(self) -> float | None:
        """The median minutes of warning, or None if no low was caught."""
        return float(np.median(self.leads_min)) if self.leads_min else None

    @property
    def false_per_day(self) -> float | None:
        """False warnings in 24 hours of readings, or None if no two readings were consecutive."""
        return self.false_warnings / self.days if self.days else None

    @property
    def false_percent(self) -> float | None:
        """The percent of warnings that were false, or None if there was no warning."""
        return 100 * self.false_warnings / self.warnings if self.warnings else None

    def as_json(self) -> dict[str, Any]:
        """Give the counts and the rates, with the median in place of each low's lead."""
        return {
            "lows": self.lows,
            "caught": self.caught,
            "caught_percent": self.caught_percent,
            "median_lead_min": self.median_lead_min,
            "warnings": self.warnings,
            "false_warnings": self.false_warnings,
            "days": self.days,
            "false_per_day": self.false_per_day,
            "false_percent": self.false_percent,
        }


def score_lows(readings: Readings, warned: Array) -> LowScores:
    """Score one person's warnings against their lows.

    Args:
        readings: The real readings of the span.
        warned: Whether a warning stood at each reading, of shape (readings,).
    """
    is_under = readings.values < LOW_MG_DL
    warning_times = readings.times[np.asarray(warned, dtype=bool) & ~is_under]
    starts = low_starts(readings)
    separate_times = _separate_warnings(warning_times)
    return LowScores(
        lows=len(starts),
        leads_min=tuple(caught_leads_min(starts, warning_times, _LONGEST_LEAD_MIN).tolist()),
        warnings=len(separate_times),
        false_warnings=int(are_false(readings, separate_times).sum()),
        days=days_with_readings(readings.times),
    )


def pool_lows(people: Sequence[LowScores]) -> LowScores:
    """Count everyone's lows and warnings together, since lows are too few to average by person."""
    return LowScores(
        lows=sum(person.lows for person in people),
        leads_min=tuple(lead for person in people for lead in person.leads_min),
        warnings=sum(person.warnings for person in people),
        false_warnings=sum(person.false_warnings for person in people),
        days=sum(person.days for person in people),
    )


def _separate_warnings(warning_times: Array) -> Array:
    counted: list[int] = []
    for time in warning_times.tolist():
        if not counted or time - counted[-1] > _SAME_WARNING_S:
            counted.append(time)
    return np.array(counted)


def under_80(readings: Readings) -> Array:
    """Warn at each reading under 80 mg/dL."""
    return readings.values < LEVEL_RULE_MG_DL


def trend_under_60(readings: Readings) -> Array:
    """Warn where the last 15 minutes' trend, carried 20 minutes on, is under 60 mg/dL. An unknown trend is flat."""
    earlier = readings.near(readings.times - _TREND_PAST_MIN * MINUTE)
    change = np.nan_to_num(readings.values - earlier)
    return readings.values + change * _TREND_AHEAD_MIN / _TREND_PAST_MIN < TREND_RULE_MG_DL


RULES = {"under_80": under_80, "trend_under_60": trend_under_60}
