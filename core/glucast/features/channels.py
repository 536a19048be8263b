"""The channels that a window can hold. Each gives one value a step, and NaN is missing."""

from __future__ import annotations

from functools import partial
from typing import Callable

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, Kind
from glucast.features.steps import Steps
from glucast.forecast import STEP_MIN
from glucast.therapy.curves import CURVES

Channel = Callable[[Steps], Array]

MEALS = ("breakfast", "lunch", "dinner", "snack", "hypo_treatment")  # as `meal_type` numbers them, from 1
HOURS = tuple(f"hour_{hour}" for hour in range(24))
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SAMPLED = (
    *(Kind.FINGER_STICK, Kind.WIZARD_CARBS, Kind.HEART_RATE, Kind.GSR),
    *(Kind.SKIN_TEMPERATURE, Kind.AIR_TEMPERATURE, Kind.ACCELERATION),
)
_LASTING = (Kind.EXERCISE, Kind.WORK, Kind.SLEEP, Kind.STRESS, Kind.ILLNESS, Kind.HYPO_EVENT, Kind.BAND_SLEEP)


def _is_extreme(steps: Steps) -> Array:
    lowest, highest = steps.usual_mg_dl
    return (steps.glucose < lowest) | (steps.glucose > highest)


def _is_meal(steps: Steps, number: int) -> Array:
    return steps.latest(Kind.MEAL_TYPE, number)[1] < STEP_MIN


def _is_hour(steps: Steps, number: int) -> Array:
    return steps.hours == number


def _is_weekday(steps: Steps, number: int) -> Array:
    return steps.weekdays == number


def _has(steps: Steps, kind: Kind) -> Array:
    return steps.during(kind) > 0


CHANNELS: dict[str, Channel] = {
    "glucose": lambda steps: steps.glucose,
    "change": lambda steps: steps.change(STEP_MIN),
    **{f"change_{minutes}": partial(Steps.change, minutes=minutes) for minutes in (10, 15, 30, 60)},
    "glucose_extreme": _is_extreme,
    "basal": lambda steps: steps.summed(steps.moment.basal_u_per_h) / STEP_MIN,
    "bolus": lambda steps: steps.summed(steps.moment.bolus_u),
    "last_bolus": lambda steps: steps.latest(Kind.BOLUS)[0],
    "since_bolus": lambda steps: steps.latest(Kind.BOLUS)[1],
    "insulin_on_board": lambda steps: steps.insulin_left[0],
    "insulin_due": lambda steps: steps.insulin_left[0] - steps.insulin_left[1],
    "total_insulin_on_board": lambda steps: steps.total_insulin_left_u(CURVES["two-compartment"]),
    "carbs": lambda steps: steps.summed(steps.moment.carbs_g),
    "last_carbs": lambda steps: steps.latest(Kind.CARBS)[0],
    "since_carbs": lambda steps: steps.latest(Kind.CARBS)[1],
    "carbs_on_board": lambda steps: steps.carbs_left_g[0],
    "carbs_due": lambda steps: steps.carbs_left_g[0] - steps.carbs_left_g[1],
    **{meal: partial(_is_meal, number=number) for number, meal in enumerate(MEALS, 1)},
    "since_hypo_event": lambda steps: steps.latest(Kind.HYPO_EVENT)[1],
    "since_hypo_treatment": lambda steps: steps.latest(Kind.MEAL_TYPE, len(MEALS))[1],
    **{kind.value: partial(Steps.mean, kind=kind) for kind in _SAMPLED},
    **{kind.value: partial(Steps.during, kind=kind) for kind in _LASTING},
    "steps": partial(Steps.total, kind=Kind.STEPS),
    **{f"has_{kind}": partial(_has, kind=kind) for kind in (Kind.BOLUS, Kind.CARBS, Kind.FINGER_STICK)},
    "day_sin": lambda steps: np.sin(steps.local_times % DAY * (2 * np.pi / DAY)),
    "day_cos": lambda steps: np.cos(steps.local_times % DAY * (2 * np.pi / DAY)),
    **{hour: partial(_is_hour, number=number) for number, hour in enumerate(HOURS)},
    **{weekday: partial(_is_weekday, number=number) for number, weekday in enumerate(WEEKDAYS)},
}
