"""Whether a moment's inputs can be trusted."""

from __future__ import annotations

from glucast.events import DAY, HOUR, MINUTE, Cause, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, Status
from glucast.readings import GAP_S
from glucast.state.history import CLOCK_SLACK_S, FRESH_READING_S
from glucast.state.moment import Moment

_WARM_UP_S = 27.5 * MINUTE  # 30 minutes, less jitter
_FASTEST_MG_DL_PER_MIN = 12
_LARGE_BOLUS_U = 25  # the most that many pumps give at once
_STATUS_OF_CAUSE = {float(cause): Status[cause.name] for cause in Cause}


def assess(moment: Moment) -> Status:
    """Name the gravest thing that is wrong: a refusal, then a doubt about what is on board, then any other caution."""
    return _refusal(moment) or _dose_caution(moment) or _other_caution(moment) or Status.OK


def _refusal(moment: Moment) -> Status | None:
    now = moment.time
    if now - moment.readings.times[moment.readings.between(now - 2 * HOUR, now).start] < _WARM_UP_S:
        return Status.CLOCK_JUMP if moment.history.clock_went_back else Status.WARMING_UP
    return Status.STUCK_SENSOR if _is_stuck(moment) and not _is_at_limit(moment) else None


def _dose_caution(moment: Moment) -> Status | None:
    """Say why insulin or carbs on board may be wrong."""
    now = moment.time
    if moment.absurd_doses:
        return Status.ABSURD_DOSE
    # A forecast is made up to a quarter of an hour after its reading, and doses from that span are not ahead.
    ahead = (now + FRESH_READING_S + CLOCK_SLACK_S, now + DAY)
    if any(moment.history.series[kind].between(*ahead) for kind in (Kind.BOLUS, Kind.CARBS)):
        return Status.FUTURE_DOSE
    cause = moment.history.doubt(now)
    if moment.pump_is_silent or DAY < moment.insulin_age_s < float("inf"):
        cause = Cause.STALE_PUMP if cause is None else min(cause, Cause.STALE_PUMP)
    return None if cause is None else _STATUS_OF_CAUSE.get(cause, Status.CONFLICTING_DOSES)


def _other_caution(moment: Moment) -> Status | None:
    if _is_at_limit(moment):
        return Status.SENSOR_LIMIT
    change = abs(moment.glucose - moment.readings.values[moment.position - 1])
    if change > _FASTEST_MG_DL_PER_MIN * max(moment.since_previous_s / MINUTE, 3):
        return Status.NOISY_GLUCOSE
    times = moment.readings.times
    if any(times[at] - times[at - 1] > GAP_S for at in moment.readings.between(moment.time - GAP_S, moment.time) if at):
        return Status.GLUCOSE_GAP
    largest_bolus_u = moment.bolus_u.max()
    if largest_bolus_u > _LARGE_BOLUS_U and largest_bolus_u > moment.baseline.daily_dose_u / 2:
        return Status.UNFAMILIAR_INPUT
    return Status.NO_INSULIN_DATA if moment.insulin_age_s > DAY else None


def _is_at_limit(moment: Moment) -> bool:
    return not FLOOR_MG_DL + 1 < moment.glucose < CEILING_MG_DL - 1


def _is_stuck(moment: Moment) -> bool:
    if moment.readings.values[moment.position - 1] != moment.glucose:
        return False
    hour = moment.readings.between(moment.time - HOUR - 2.5 * MINUTE, moment.time)
    return (
        all(moment.readings.values[at] == moment.glucose for at in hour)
        and len(hour) > 4
        and moment.time - moment.readings.times[hour.start] >= HOUR - 2.5 * MINUTE
    )
