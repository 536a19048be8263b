"""Named choices of inputs for the papers' models, and the window recipes that they stand for.

A channel is one signal, such as `bolus`. A feature is a channel at one step of the window, such as `bolus@15`, which
is 15 minutes ago.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from glucast.features.channels import HOURS, MEALS, WEEKDAYS
from glucast.forecast import STEP_MIN
from glucast_train.data.spec import RecipeSpec
from glucast_train.options import Settings

_GLUCOSE = ("glucose", "change")
_TRENDS = ("change_10", "change_15", "change_30", "change_60")
_WRISTBAND = ("heart_rate", "gsr", "skin_temperature", "air_temperature", "acceleration", "steps", "band_sleep")
_DIARY = ("carbs", "finger_stick", "exercise", "work", "sleep", "stress", "illness", "hypo_event")
_DIARY_MARKS = ("has_carbs", "has_finger_stick", *MEALS)
_DIARY_SINCE = ("last_carbs", "since_carbs", "since_hypo_event", "since_hypo_treatment")
_PUMP = ("basal", "bolus", "wizard_carbs")
_PUMP_SINCE = ("last_bolus", "since_bolus")
_INSULIN_ON_BOARD = ("insulin_on_board", "insulin_due")
_CARBS_ON_BOARD = ("carbs_on_board", "carbs_due")
_TIME_OF_DAY = ("day_sin", "day_cos")

# The channels by where they come from, as Midroni et al. (2018) group them.
GROUPS = {
    "cgm": (*_GLUCOSE, *_TRENDS, "glucose_extreme"),
    "pump": (*_PUMP, "has_bolus", *_PUMP_SINCE, *_INSULIN_ON_BOARD, "total_insulin_on_board"),
    "self_reported": (*_DIARY, *_DIARY_MARKS, *_DIARY_SINCE, *_CARBS_ON_BOARD),
    "band": _WRISTBAND,
    "time": (*HOURS, *WEEKDAYS, *_TIME_OF_DAY),
}


class FeatureSet(NamedTuple):
    """One value of the `features` setting.

    Attributes:
        lagged: The channels that are taken at every step of the window.
        current: The channels that are taken at its last step only.
        explained_variance: If given, the model gets the principal components that hold this fraction of the variance.
    """

    lagged: tuple[str, ...] = ()
    current: tuple[str, ...] = ()
    explained_variance: float | None = None


_EXPANDED = FeatureSet(
    lagged=(*_GLUCOSE, *_PUMP, "has_bolus", *_DIARY, *_DIARY_MARKS, *_WRISTBAND),
    current=(*_PUMP_SINCE, *_DIARY_SINCE, *HOURS, *WEEKDAYS),
)
FEATURE_SETS = {
    "level": FeatureSet(lagged=("glucose",)),
    "glucose": FeatureSet(lagged=_GLUCOSE),
    "recorded": FeatureSet(lagged=_GLUCOSE + _PUMP + _DIARY + _WRISTBAND),
    "expanded": _EXPANDED,
    "condensed": FeatureSet(
        current=(*_GLUCOSE, "change_10", "glucose_extreme", "last_bolus", "basal", "sleep", *_WRISTBAND)
    ),
    "reduced": _EXPANDED._replace(explained_variance=0.99),
    "latent": FeatureSet(lagged=("glucose", "total_insulin_on_board")),
    "on-board": FeatureSet(lagged=_GLUCOSE, current=_TRENDS + _INSULIN_ON_BOARD + _CARBS_ON_BOARD + _TIME_OF_DAY),
}


def window_recipe(settings: Settings, as_sequence: bool) -> dict[str, Any]:
    """Give the recipe for the settings `features`, `window_min` and `gaps`.

    With `as_sequence`, every step has every channel, so that a row can be reshaped to (steps, channels).
    """
    feature_set = FEATURE_SETS[settings["features"]]
    steps = settings["window_min"] // STEP_MIN if feature_set.lagged else 1
    lagged = list(feature_set.lagged)
    current = list(feature_set.current)
    if as_sequence or steps == 1:
        lagged += current
        current = []
    return {
        "name": "window",
        "steps": steps,
        "channels": lagged,
        "current": current,
        "hold_glucose": settings["gaps"] == "hold",
    }


def channels_in(recipe: RecipeSpec) -> set[str]:
    """Give all the channels of a window recipe, lagged or current."""
    return set(recipe["channels"] + recipe["current"])


def narrow(recipe: RecipeSpec, channels: Collection[str]) -> dict[str, Any]:
    """Give a window recipe without the channels that are not among `channels`."""
    return {
        **recipe,
        "channels": [name for name in recipe["channels"] if name in channels],
        "current": [name for name in recipe["current"] if name in channels],
    }


def covers(wider: RecipeSpec, recipe: RecipeSpec) -> bool:
    """Tell whether the rows of `recipe` can be had by dropping columns from those of `wider`."""
    if wider["name"] == recipe["name"] == "window":
        return narrow(wider, channels_in(recipe)) == recipe
    return wider == recipe


def channels_of(names: str) -> set[str]:
    """Expand the `only` setting, which is channels and groups with commas between them, into channels."""
    channels: set[str] = set()
    for name in names.split(","):
        channels.update(GROUPS.get(name, [name]))
    return channels


def channel_of(feature: str) -> str:
    """Give the channel of a feature: `bolus` for `bolus@15`."""
    return feature.partition("@")[0]
