"""The status of a moment: whether a forecast can start from it, and how far that forecast can be trusted.

A reading that is late, repeated or not glucose never becomes a moment: `History.add` refuses it first.
"""

from __future__ import annotations

import math

import numpy as np

from glucast.events import DAY, HOUR, MINUTE, Cause, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, Status
from glucast.readings import GAP_S, TOLERANCE_S
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.state.moment import Moment
from glucast.therapy.reconciling.records import ACTING_S

_WARM_UP_S = 30 * MINUTE - TOLERANCE_S
_WARM_UP_WITHIN_S = 2 * HOUR  # older readings do not count towards the warm-up
_STUCK_S = HOUR
_FEWEST_STUCK_READINGS = 5  # an hour of a 15-minute sensor
_FASTEST_MG_DL_PER_MIN = 12
_SHORTEST_NOISE_STEP_MIN = 3  # a shorter step is judged as one this long, since it is mostly the sensor's noise
_ACTING_MIN = ACTING_S // MINUTE
_LARGE_BOLUS_U = 25  # the most that many pumps give at once
# A forecast is made up to a quarter of an hour after its reading, and a dose from that span is not dated ahead.
_DATED_AHEAD_S = FRESH_READING_S + CLOCK_SLACK_S
_STATUS_OF_CAUSE = {float(cause): Status[cause.name] for cause in Cause}


def assess(moment: Moment) -> Status:
    """Name the gravest thing that is wrong: a refusal, then a doubt about what is on board, then any other caution."""
    for check in (_refusal, _dose_caution, _other_caution):
        status = check(moment)
        if status is not None:
            return status
    return Status.OK


def _refusal(moment: Moment) -> Status | None:
    if _is_warming_up(moment):
        return Status.CLOCK_JUMP if moment.history.clock_went_back else Status.WARMING_UP
    # A sensor at its limit gives one value for as long as glucose is beyond it.
    if _is_stuck(moment) and not _is_at_sensor_limit(moment):
        return Status.STUCK_SENSOR
    return None


def _dose_caution(moment: Moment) -> Status | None:
    """Say why insulin or carbs on board may be wrong."""
    if moment.absurd_doses:
        return Status.ABSURD_DOSE
    if _has_dose_dated_ahead(moment):
        return Status.FUTURE_DOSE
    doubt = moment.history.doubt(moment.time)
    causes = [] if doubt is None else [doubt]
    if _lacks_basal_schedule(moment):
        causes.append(Cause.UNREAD_TREATMENT)
    insulin_has_stopped = DAY < moment.insulin_age_s < math.inf
    if moment.pump_is_silent or insulin_has_stopped:
        causes.append(Cause.STALE_PUMP)
    if not causes:
        return None
    return _STATUS_OF_CAUSE.get(min(causes), Status.CONFLICTING_DOSES)  # an unknown cause is still a doubt


def _other_caution(moment: Moment) -> Status | None:
    if _is_at_sensor_limit(moment):
        return Status.SENSOR_LIMIT
    if _is_noisy(moment):
        return Status.NOISY_GLUCOSE
    if _follows_a_gap(moment):
        return Status.GLUCOSE_GAP
    if _has_unusually_large_bolus(moment):
        return Status.UNFAMILIAR_INPUT
    if moment.insulin_age_s > DAY:
        return Status.NO_INSULIN_DATA
    return None


def _is_warming_up(moment: Moment) -> bool:
    recent = moment.readings.between(moment.time - _WARM_UP_WITHIN_S, moment.time)
    return moment.time - moment.readings.times[recent.start] < _WARM_UP_S


def _is_stuck(moment: Moment) -> bool:
    readings = moment.readings
    if readings.values[moment.position - 1] != moment.glucose:
        return False
    last_hour = readings.between(moment.time - _STUCK_S - TOLERANCE_S, moment.time)
    spans_the_hour = moment.time - readings.times[last_hour.start] >= _STUCK_S - TOLERANCE_S
    is_flat = all(readings.values[at] == moment.glucose for at in last_hour)
    return is_flat and spans_the_hour and len(last_hour) >= _FEWEST_STUCK_READINGS


def _has_dose_dated_ahead(moment: Moment) -> bool:
    start = moment.time + _DATED_AHEAD_S
    end = moment.time + DAY
    series = moment.history.series
    return any(series[kind].between(start, end) for kind in (Kind.BOLUS, Kind.CARBS))


def _lacks_basal_schedule(moment: Moment) -> bool:
    """Tell whether a temp or a suspend still acts, with no schedule to count it against in insulin on board."""
    if moment.age_s(Kind.BASAL) < math.inf:
        return False
    return not np.isnan(moment.basal_u_per_h[:_ACTING_MIN]).all()


def _is_at_sensor_limit(moment: Moment) -> bool:
    """Tell whether the reading is at or beyond 40 or 400 mg/dL, where some sensors stop."""
    return not FLOOR_MG_DL + 1 < moment.glucose < CEILING_MG_DL - 1


def _is_noisy(moment: Moment) -> bool:
    change_mg_dl = abs(moment.glucose - moment.readings.values[moment.position - 1])
    step_min = max(moment.since_previous_s / MINUTE, _SHORTEST_NOISE_STEP_MIN)
    return change_mg_dl > _FASTEST_MG_DL_PER_MIN * step_min


def _follows_a_gap(moment: Moment) -> bool:
    """Tell whether a gap in the readings ended within the last 20 minutes."""
    times = moment.readings.times
    recent = moment.readings.between(moment.time - GAP_S, moment.time)
    return any(times[at] - times[at - 1] > GAP_S for at in recent if at > 0)


def _has_unusually_large_bolus(moment: Moment) -> bool:
    largest_u = moment.bolus_u.max()
    return largest_u > _LARGE_BOLUS_U and largest_u > moment.baseline.daily_dose_u / 2
