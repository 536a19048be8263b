"""Questions that the scores do not answer: a fall after a gap, an overdose, and the cost of a reading."""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import islice
from statistics import median

import numpy as np

from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.forecast import Forecast
from glucast.forecaster import Forecaster
from glucast.model.loaded_model import LoadedModel
from glucast.readings import TOLERANCE_S

_STEP_S = 5 * MINUTE
_FALL_STARTS_AT = 1_750_000_000  # any time will do; this one is 15:06 UTC
_GAP_S = 2 * HOUR
_FALL_MG_DL = np.linspace(90, 52, 10).round()  # over 45 minutes

_SETTLING_S = 3 * DAY  # in which the forecaster learns the daily dose
_BETWEEN_OVERDOSES_S = 6 * HOUR
_USUAL_MG_DL = (110, 130)
_WAIT_S = 15 * MINUTE

_TIMED_ROUNDS = 5


def fall_forecasts(model: LoadedModel, after_gap: bool) -> list[float]:
    """Give the 30-minute forecasts in mg/dL from the last three readings of a fall from 90 to 52 in 45 minutes.

    The day before it wavers around 120 mg/dL. Its last two hours glide down to 90, or with `after_gap` are missing.
    """
    times = np.arange(-DAY, 0, _STEP_S)
    earlier = np.interp(times, [-_GAP_S, 0], [120, 90]) + 3 * np.sin(times / (20 * MINUTE))
    is_kept = times <= (-_GAP_S if after_gap else 0)
    readings = [*zip(times[is_kept], earlier[is_kept].round())]
    readings += [(step * _STEP_S, mg_dl) for step, mg_dl in enumerate(_FALL_MG_DL)]
    events = [Event(_FALL_STARTS_AT + int(offset_s), Kind.GLUCOSE, float(mg_dl)) for offset_s, mg_dl in readings]
    answers = list(Forecaster(model).run(events))[-3:]
    return [forecast for answer in answers if (forecast := answer.at(30)) is not None]


def overdose_answers(model: LoadedModel, events: Sequence[Event]) -> list[Forecast]:
    """Give half a day's insulin at many moments of one person's events, each in a copy of their forecaster.

    The moments are at least 6 hours apart, at 110 to 130 mg/dL, with carbs being logged and none on board or coming.
    The person's real readings follow, so they do not show the dose.

    Returns:
        The forecast 15 minutes after each dose. A person who logs no carbs or no insulin has none.
    """
    forecaster = Forecaster(model)
    next_at = events[0].arrival + _SETTLING_S
    answers = []
    for position, event in enumerate(events):
        now = forecaster.feed(event)
        if now is None or now.time < next_at or not _suits_overdose(now):
            continue
        following = _until_reading(events, position + 1, now.time + _WAIT_S)
        if not following or any(each.kind is Kind.CARBS for each in following):
            continue
        copy = Forecaster(model)
        copy.restore(forecaster.snapshot())
        dose_u = forecaster.patient.baseline.daily_dose_u / 2
        *_, answer = copy.run([Event(now.time + 1, Kind.BOLUS, dose_u, utc_offset_min=now.utc_offset_min), *following])
        if answer.values:
            answers.append(answer)
            next_at = now.time + _BETWEEN_OVERDOSES_S
    return answers


def _suits_overdose(now: Forecast) -> bool:
    is_usual = _USUAL_MG_DL[0] <= now.glucose <= _USUAL_MG_DL[1]
    return is_usual and bool(now.values) and now.cob == 0 and now.iob is not None


def _until_reading(events: Sequence[Event], first: int, due: int) -> list[Event]:
    """Give the events from a position up to the reading that is due at a time, or none if it never came."""
    following = []
    for event in islice(events, first, None):
        following.append(event)
        if event.is_reading and event.time >= due - TOLERANCE_S:
            return following if event.time <= due + TOLERANCE_S else []
    return []


def cpu_ms_a_reading(models: Sequence[LoadedModel], events: Sequence[Event]) -> list[float]:
    """Time each model's forecaster on the same events, in turns in this process, and give the median of its rounds."""
    rounds_ms: list[list[float]] = [[] for _ in models]
    for _ in range(_TIMED_ROUNDS):
        for model, times_ms in zip(models, rounds_ms):
            began_s = time.process_time()
            readings = sum(1 for _ in Forecaster(model).run(events))
            times_ms.append(1000 * (time.process_time() - began_s) / readings)
    return [median(times_ms) for times_ms in rounds_ms]
