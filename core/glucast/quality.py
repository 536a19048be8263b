"""Whether a moment's inputs can be trusted."""

from __future__ import annotations

import numpy as np

from glucast.events import DAY, HOUR, MINUTE, Cause, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, Status
from glucast.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.moment import Moment

_WARM_UP_S = 27.5 * MINUTE  # 30 minutes, less jitter
_GAP_S = 20 * MINUTE  # a 15-minute sensor has no gap
_FASTEST_MG_DL_PER_MIN = 12
_ABSURD_BOLUS_U, _ABSURD_CARBS_G, _ABSURD_BASAL_U_PER_H = 100, 600, 35  # in one minute; the last is a pump's limit
_LARGE_BOLUS_U = 25  # the most that many pumps give at once
_STATUS_OF_CAUSE = {float(cause): Status[cause.name] for cause in Cause}


def assess(moment: Moment) -> Status:
    """The gravest thing that is wrong, refusals first."""
    times, now = moment.readings.times, moment.time
    if now - times[moment.readings.between(now - 2 * HOUR, now).start] < _WARM_UP_S:
        return Status.CLOCK_JUMP if moment.history.clock_went_back else Status.WARMING_UP
    largest_bolus_u = moment.bolus_u.max()
    if largest_bolus_u > _ABSURD_BOLUS_U or _has_absurd_carbs_or_basal(moment):
        return Status.ABSURD_INPUT
    if not FLOOR_MG_DL + 1 < moment.glucose < CEILING_MG_DL - 1:
        return Status.SENSOR_LIMIT
    if _is_stuck(moment):
        return Status.STUCK_SENSOR
    change = abs(moment.glucose - moment.readings.values[moment.position - 1])
    if change > _FASTEST_MG_DL_PER_MIN * max(moment.since_previous_s / MINUTE, 3):
        return Status.NOISY_GLUCOSE
    insulin_age_s = moment.insulin_age_s
    if moment.pump_is_silent or DAY < insulin_age_s < float("inf"):
        return Status.STALE_PUMP
    # A forecast is made up to a quarter of an hour after its reading, and doses from that span are not ahead.
    ahead = (now + FRESH_READING_S + CLOCK_SLACK_S, now + DAY)
    if moment.history.series[Kind.BOLUS].between(*ahead) or moment.history.series[Kind.CARBS].between(*ahead):
        return Status.FUTURE_DOSE
    cause = moment.history.doubt(now)
    if cause is not None:
        return _STATUS_OF_CAUSE.get(cause, Status.CONFLICTING_DOSES)
    if any(times[at] - times[at - 1] > _GAP_S for at in moment.readings.between(now - _GAP_S, now) if at):
        return Status.GLUCOSE_GAP
    if largest_bolus_u > _LARGE_BOLUS_U and largest_bolus_u > moment.habits.daily_dose_u / 2:
        return Status.UNFAMILIAR_INPUT
    return Status.NO_INSULIN_DATA if insulin_age_s > DAY else Status.OK


def _has_absurd_carbs_or_basal(moment: Moment) -> bool:
    return bool(
        np.count_nonzero(moment.carbs_g > _ABSURD_CARBS_G)
        or np.count_nonzero(moment.basal_u_per_h > _ABSURD_BASAL_U_PER_H)
    )


def _is_stuck(moment: Moment) -> bool:
    if moment.readings.values[moment.position - 1] != moment.glucose:
        return False
    hour = moment.readings.between(moment.time - HOUR - 2.5 * MINUTE, moment.time)
    return (
        all(moment.readings.values[at] == moment.glucose for at in hour)
        and len(hour) > 4
        and moment.time - moment.readings.times[hour.start] >= HOUR - 2.5 * MINUTE
    )
