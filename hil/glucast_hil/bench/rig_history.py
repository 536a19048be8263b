"""The days of a busy closed loop: a temp basal at every reading, and a microbolus at every high one.

The readings, the meals and their boluses are a simulated person's. A plain rule stands in for oref0, so that the
history is the same where there is no node. Of oref0's results, only the size and the shape are true.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, starmap
from random import Random
from typing import NamedTuple

import numpy as np

from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast_hil.looped.ground_truth import BOLUS, CARBS, TEMP, Document, LoopCycle, TrueTreatment
from glucast_hil.looped.timestamps import local_text, utc_text
from glucast_hil.simulator.person import START, simulate

LOOP_S = 5 * MINUTE

# When things happen, in seconds after a reading. A meal comes just before a read of the pump, so none goes unseen.
_MEAL_S = 20
_TEMP_S = 70
_MICROBOLUS_S = 85
LAST_READ_S = 100

OFFSET_H = -5
_BASAL_U_PER_H = (0.8, 0.9, 1.05, 1.0, 0.9, 0.85, 0.9, 0.85)  # each for three hours, from midnight
_SLOT_S = DAY // len(_BASAL_U_PER_H)
_SENSITIVITY_MG_DL_PER_U = 50
_TARGET_MG_DL = 100
_NOISE_SD_MG_DL = 1  # so that a gap that is filled in does not look like a stuck sensor
_TEMP_MIN = 30
_TEMP_MG_DL_PER_U_PER_H = 170
_TEMP_SD_U_PER_H = 0.2
_MICROBOLUS_ABOVE_MG_DL = 140
_MICROBOLUSES_U = (0.1, 0.1, 0.2, 0.3)
_STROKES_PER_U = 40
_CURVES = ("IOB", "ZT", "COB", "UAM")
_CURVE_STEPS = 48
_SPARE_DAYS = 2  # for a part of a day, and for the reading that ends a gap, as gaps are filled in


class RigHistory(NamedTuple):
    """What happens on a rig, oldest first.

    Attributes:
        pump_log: The temp basals and the boluses.
        meals: What the person types on the site.
        cycles: The loops, which are made as they are taken, since a year of them would fill a rig's memory.
    """

    pump_log: Sequence[TrueTreatment]
    meals: Sequence[TrueTreatment]
    cycles: Iterator[LoopCycle]


def simulate_rig(loops: int) -> RigHistory:
    """Return all that happens in so many loops, from a midnight on. More loops only add to the end."""
    start = START - OFFSET_H * HOUR
    events = simulate(loops * LOOP_S // DAY + _SPARE_DAYS, start=start).events
    readings = [event for event in events if event.is_reading]
    times = range(start, start + loops * LOOP_S, LOOP_S)
    glucose = np.interp(times, [reading.time for reading in readings], [reading.value for reading in readings])
    meals_g = _sum_by_loop(events, Kind.CARBS)
    boluses_u = _sum_by_loop(events, Kind.BOLUS)

    rng = Random("rig")
    keys = count()
    pump_log = []
    meals = []
    decisions = []
    for time, filled_in in zip(times, glucose.tolist()):
        mg_dl = round(rng.gauss(filled_in, _NOISE_SD_MG_DL))
        rate_u_per_h = _round_to_stroke(max(rng.gauss(mg_dl / _TEMP_MG_DL_PER_U_PER_H, _TEMP_SD_U_PER_H), 0))
        if time in meals_g:
            meals.append(TrueTreatment(next(keys), CARBS, time + _MEAL_S, meals_g[time], typed_at=time + _MEAL_S))
        if time in boluses_u:
            pump_log.append(TrueTreatment(next(keys), BOLUS, time + _MEAL_S, _round_to_stroke(boluses_u[time])))
        pump_log.append(TrueTreatment(next(keys), TEMP, time + _TEMP_S, rate_u_per_h, _TEMP_MIN))
        if mg_dl > _MICROBOLUS_ABOVE_MG_DL and time not in boluses_u:  # oref0 too waits for minutes after a bolus
            pump_log.append(TrueTreatment(next(keys), BOLUS, time + _MICROBOLUS_S, rng.choice(_MICROBOLUSES_U)))
        decisions.append((time, mg_dl, rate_u_per_h))
    return RigHistory(pump_log, meals, starmap(_make_cycle, decisions))


def profile_at(time: int) -> Document:
    """Return the content of profile.json, which holds the scheduled rate of the moment."""
    schedule = [
        {"i": slot, "start": f"{slot * _SLOT_S // HOUR:02}:00:00", "minutes": slot * _SLOT_S // MINUTE, "rate": rate}
        for slot, rate in enumerate(_BASAL_U_PER_H)
    ]
    all_day = {"i": 0, "x": 0, "start": "00:00:00", "offset": 0}
    return {
        "max_iob": 6,
        "max_daily_safety_multiplier": 3,
        "current_basal_safety_multiplier": 4,
        "autosens_max": 1.2,
        "autosens_min": 0.7,
        "maxCOB": 120,
        "min_5m_carbimpact": 8,
        "remainingCarbsCap": 90,
        "enableUAM": True,
        "enableSMB_always": True,
        "maxSMBBasalMinutes": 30,
        "SMBInterval": 3,
        "bolus_increment": 0.1,
        "curve": "rapid-acting",
        "useCustomPeakTime": False,
        "insulinPeakTime": 75,
        "suspend_zeros_iob": True,
        "dia": 6,
        "model": "722",
        "current_basal": _BASAL_U_PER_H[(time + OFFSET_H * HOUR) % DAY // _SLOT_S],
        "basalprofile": schedule,
        "max_daily_basal": max(_BASAL_U_PER_H),
        "max_basal": 4,
        "out_units": "mg/dL",
        "min_bg": _TARGET_MG_DL,
        "max_bg": _TARGET_MG_DL,
        "bg_targets": {"units": "mg/dL", "targets": [{**all_day, "low": _TARGET_MG_DL, "high": _TARGET_MG_DL}]},
        "sens": _SENSITIVITY_MG_DL_PER_U,
        "isfProfile": {"units": "mg/dL", "sensitivities": [{**all_day, "sensitivity": _SENSITIVITY_MG_DL_PER_U}]},
        "carb_ratio": 10,
        "carb_ratios": {"units": "grams", "schedule": [{**all_day, "ratio": 10}]},
    }


def _sum_by_loop(events: Sequence[Event], kind: Kind) -> dict[int, float]:
    """Return the amounts of one kind of event, by the time of their loop's reading."""
    amounts: dict[int, float] = defaultdict(float)
    for event in events:
        if event.kind is kind:
            amounts[event.time // LOOP_S * LOOP_S] += event.value
    return amounts


def _round_to_stroke(units: float) -> float:
    return round(units * _STROKES_PER_U) / _STROKES_PER_U


def _make_cycle(time: int, mg_dl: int, rate_u_per_h: float) -> LoopCycle:
    read_at = time + LAST_READ_S
    amounts = ("iob", "activity", "basaliob", "bolusiob", "netbasalinsulin", "bolusinsulin")
    on_board = {**dict.fromkeys(amounts, 1.234), "time": utc_text(read_at)}
    last_temp = {
        "rate": rate_u_per_h,
        "timestamp": local_text(time + _TEMP_S, OFFSET_H),
        "started_at": utc_text(time + _TEMP_S),
        "date": 1000 * (time + _TEMP_S),
        "duration": 1.5,
    }
    iob = {**on_board, "iobWithZeroTemp": on_board, "lastBolusTime": 1000 * time, "lastTemp": last_temp}
    meal = {"carbs": 40, "nsCarbs": 40, "mealCOB": 12, "currentDeviation": 1.23, "lastCarbTime": 1000 * time}
    suggested = {
        "temp": "absolute",
        "bg": mg_dl,
        "tick": "+1",
        "eventualBG": mg_dl,
        "insulinReq": 0.12,
        "reservoir": 100,
        "deliverAt": utc_text(read_at),
        "sensitivityRatio": 1,
        "predBGs": dict.fromkeys(_CURVES, [mg_dl] * _CURVE_STEPS),
        "COB": 12,
        "IOB": 1.234,
        "reason": f"COB: 12, Dev: 7, BGI: -1, ISF: 50, CR: 10, Target: 100, minPredBG {mg_dl}, minGuardBG {mg_dl}, "
        f"IOBpredBG {mg_dl}, COBpredBG {mg_dl}, UAMpredBG {mg_dl}; Eventual BG {mg_dl}, setting {rate_u_per_h}U/hr. ",
        "duration": _TEMP_MIN,
        "rate": rate_u_per_h,
    }
    texts = [json.dumps(result, separators=(",", ":")) for result in (iob, meal, suggested)]
    return LoopCycle(time, mg_dl, read_at, iob=texts[0], meal=texts[1], suggested=texts[2], enacted=True)
