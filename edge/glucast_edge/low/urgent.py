"""When a low warning is urgent. docs/reference/alerts.md has the rule's scores.

    now      the reading is under 54 mg/dL
    soon     the probability of that within 30 minutes reaches the model's threshold
    still    a reading was under 54, and none has reached 70 since

A refusal, or a model of format 1, has no such probability. Then "soon" is that the trend leads under 54 in 10 minutes,
or the curve does within 30. The curve alone would miss most: in a low it rises, as the people that it learned from ate.
"""

from __future__ import annotations

from collections.abc import Sequence

from glucast.events import LOW_MG_DL, VERY_LOW_MG_DL
from glucast.forecast import LOW_WITHIN_MIN, STEP_MIN, Forecast
from glucast.online.low_warning import LAPSE_S
from glucast.series import Series
from glucast.state.trend import rate_mg_dl_per_min

TREND_AHEAD_MIN = 10  # further ahead, the trend gives far more false alerts and catches few more falls


def is_urgent(readings: Series, position: int, forecast: Forecast | None, threshold: float | None) -> bool:
    """Tell whether a warning is urgent.

    Args:
        readings: The person's readings.
        position: That of the reading at which the warning stands.
        forecast: The answer to that reading, if it has one.
        threshold: The model's `very_low_threshold`, if it has one.
    """
    if _is_unrecovered(readings, position):
        return True
    if forecast and forecast.very_low_probability is not None and threshold is not None:
        return forecast.very_low_probability >= threshold
    rate = rate_mg_dl_per_min(readings, position) or 0
    leads_under = readings.values[position] + TREND_AHEAD_MIN * rate < VERY_LOW_MG_DL
    return leads_under or minutes_until_under(forecast.values if forecast else (), VERY_LOW_MG_DL) is not None


def minutes_until_under(values: Sequence[float], limit_mg_dl: float) -> int | None:
    """Give how soon a forecast goes under a limit, or None if it does not within 30 minutes."""
    minutes = range(STEP_MIN, LOW_WITHIN_MIN + 1, STEP_MIN)
    return next((ahead for ahead, mg_dl in zip(minutes, values) if mg_dl < limit_mg_dl), None)


def _is_unrecovered(readings: Series, position: int) -> bool:
    """Tell whether this reading is under 54 mg/dL, or an earlier one was and none has reached 70 since."""
    later = position
    for earlier in reversed(range(position + 1)):
        if readings.values[earlier] >= LOW_MG_DL or readings.times[later] - readings.times[earlier] > LAPSE_S:
            return False
        if readings.values[earlier] < VERY_LOW_MG_DL:
            return True
        later = earlier
    return False
