"""When a low warning is urgent. docs/reference/alerts.md has the rule's scores.

    now      the reading is under 54 mg/dL
    soon     its trend leads under 54 in 10 minutes, or the forecast does within 30
    still    a reading was under 54, and none has reached 70 since

The forecast alone would miss most: in a low it rises, because the people that it learned from ate.
"""

from __future__ import annotations

from collections.abc import Sequence

from glucast.events import LOW_MG_DL
from glucast.forecast import LOW_WITHIN_MIN, STEP_MIN
from glucast.online.low_warning import LAPSE_S
from glucast.series import Series
from glucast.state.trend import rate_mg_dl_per_min

URGENT_MG_DL = 54
TREND_AHEAD_MIN = 10  # chosen on the days before the test spans: 15 gave nearly twice the false alerts


def is_urgent(readings: Series, position: int, values: Sequence[float]) -> bool:
    """Tell whether a warning is urgent.

    Args:
        readings: The person's readings.
        position: That of the reading at which the warning stands.
        values: The forecast from that reading in mg/dL, which may be empty.
    """
    rate = rate_mg_dl_per_min(readings, position) or 0
    leads_under = readings.values[position] + TREND_AHEAD_MIN * rate < URGENT_MG_DL
    is_expected_under = minutes_until_under(values, URGENT_MG_DL) is not None
    return leads_under or is_expected_under or _is_unrecovered(readings, position)


def minutes_until_under(values: Sequence[float], limit_mg_dl: float) -> int | None:
    """Give how soon a forecast goes under a limit, or None if it does not within 30 minutes."""
    minutes = range(STEP_MIN, LOW_WITHIN_MIN + 1, STEP_MIN)
    return next((ahead for ahead, mg_dl in zip(minutes, values) if mg_dl < limit_mg_dl), None)


def _is_unrecovered(readings: Series, position: int) -> bool:
    later = position
    for earlier in reversed(range(position + 1)):
        if readings.values[earlier] >= LOW_MG_DL or readings.times[later] - readings.times[earlier] > LAPSE_S:
            return False
        if readings.values[earlier] < URGENT_MG_DL:
            return True
        later = earlier
    return False
