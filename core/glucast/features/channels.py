"""The channels that a window can hold, by the names that bundles store.

A channel is a function from a `WindowSteps` to one value for each step, oldest first. NaN is a missing value. To add a
channel, enter it in `CHANNELS`.
"""

from __future__ import annotations

from functools import partial
from typing import Callable

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, Kind
from glucast.features.steps import WindowSteps
from glucast.forecast import STEP_MIN
from glucast.therapy.curves import CURVES

ChannelFunction = Callable[[WindowSteps], Array]

# Each of these names is a channel that is 1 in the steps that it describes, and otherwise 0.
MEALS = ("breakfast", "lunch", "dinner", "snack", "hypo_treatment")  # as `Kind.MEAL_TYPE` numbers them, from 1
HOURS = tuple(f"hour_{hour}" for hour in range(24))
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_HYPO_TREATMENT = MEALS.index("hypo_treatment") + 1
_LONGER_CHANGES_MIN = (10, 15, 30, 60)
# A step has the mean of its samples of each of these.
_SAMPLED_KINDS = (
    Kind.FINGER_STICK,
    Kind.WIZARD_CARBS,
    Kind.HEART_RATE,
    Kind.GSR,
    Kind.SKIN_TEMPERATURE,
    Kind.AIR_TEMPERATURE,
    Kind.ACCELERATION,
)
# A step has the value of each of these that was going on in it.
_LASTING_KINDS = (Kind.EXERCISE, Kind.WORK, Kind.SLEEP, Kind.STRESS, Kind.ILLNESS, Kind.HYPO_EVENT, Kind.BAND_SLEEP)
# A step says whether it had one of these.
_FLAGGED_KINDS = (Kind.BOLUS, Kind.CARBS, Kind.FINGER_STICK)


def _is_extreme(steps: WindowSteps) -> Array:
    lowest, highest = steps.usual_mg_dl
    return (steps.glucose < lowest) | (steps.glucose > highest)


def _is_meal(steps: WindowSteps, meal_type: int) -> Array:
    return steps.latest(Kind.MEAL_TYPE, meal_type).age_min < STEP_MIN


def _is_hour(steps: WindowSteps, hour: int) -> Array:
    return steps.hours == hour


def _is_weekday(steps: WindowSteps, weekday: int) -> Array:
    return steps.weekdays == weekday


def _has(steps: WindowSteps, kind: Kind) -> Array:
    return steps.during(kind) > 0


def _day_angle(steps: WindowSteps) -> Array:
    return steps.local_times % DAY * (2 * np.pi / DAY)


CHANNELS: dict[str, ChannelFunction] = {
    # Glucose, in mg/dL
    "glucose": lambda steps: steps.glucose,
    "change": lambda steps: steps.change(STEP_MIN),
    **{f"change_{minutes}": partial(WindowSteps.change, minutes=minutes) for minutes in _LONGER_CHANGES_MIN},
    "glucose_extreme": _is_extreme,
    # Insulin
    "basal": lambda steps: steps.sum_by_step(steps.moment.basal_u_per_h) / STEP_MIN,  # U/h
    "bolus": lambda steps: steps.sum_by_step(steps.moment.bolus_u),  # U
    "last_bolus": lambda steps: steps.latest(Kind.BOLUS).value,  # U
    "since_bolus": lambda steps: steps.latest(Kind.BOLUS).age_min,
    "insulin_on_board": lambda steps: steps.net_insulin.on_board,  # daily doses
    "insulin_due": lambda steps: steps.net_insulin.due,  # daily doses
    "total_insulin_on_board": lambda steps: steps.total_insulin_on_board_u(CURVES["two-compartment"]),
    # Meals, with carbs in g
    "carbs": lambda steps: steps.sum_by_step(steps.moment.carbs_g),
    "last_carbs": lambda steps: steps.latest(Kind.CARBS).value,
    "since_carbs": lambda steps: steps.latest(Kind.CARBS).age_min,
    "carbs_on_board": lambda steps: steps.carbs_g.on_board,
    "carbs_due": lambda steps: steps.carbs_g.due,
    **{name: partial(_is_meal, meal_type=meal_type) for meal_type, name in enumerate(MEALS, 1)},
    "since_hypo_event": lambda steps: steps.latest(Kind.HYPO_EVENT).age_min,
    "since_hypo_treatment": lambda steps: steps.latest(Kind.MEAL_TYPE, _HYPO_TREATMENT).age_min,
    # Other sensors and self-reports, in the units of their kinds
    **{kind.value: partial(WindowSteps.mean, kind=kind) for kind in _SAMPLED_KINDS},
    **{kind.value: partial(WindowSteps.during, kind=kind) for kind in _LASTING_KINDS},
    "steps": partial(WindowSteps.total, kind=Kind.STEPS),
    **{f"has_{kind}": partial(_has, kind=kind) for kind in _FLAGGED_KINDS},
    # Local time
    "day_sin": lambda steps: np.sin(_day_angle(steps)),
    "day_cos": lambda steps: np.cos(_day_angle(steps)),
    **{name: partial(_is_hour, hour=hour) for hour, name in enumerate(HOURS)},
    **{name: partial(_is_weekday, weekday=weekday) for weekday, name in enumerate(WEEKDAYS)},
}
