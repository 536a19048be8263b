"""Named choices of inputs, and the recipes that they stand for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from glucast.features.channels import HOURS, MEALS, WEEKDAYS
from glucast.forecast import STEP_MIN

_GLUCOSE = ("glucose", "change")
_TRENDS = ("change_10", "change_15", "change_30", "change_60")
_BAND = ("heart_rate", "gsr", "skin_temperature", "air_temperature", "acceleration", "steps", "band_sleep")
_DIARY = ("carbs", "finger_stick", "exercise", "work", "sleep", "stress", "illness", "hypo_event")
_DIARY_MARKS = ("has_carbs", "has_finger_stick", *MEALS)
_DIARY_SINCE = ("last_carbs", "since_carbs", "since_hypo_event", "since_hypo_treatment")
_PUMP = ("basal", "bolus", "wizard_carbs")
_PUMP_SINCE = ("last_bolus", "since_bolus")
_INSULIN_LEFT, _CARBS_LEFT = ("insulin_on_board", "insulin_due"), ("carbs_on_board", "carbs_due")
_DAY = ("day_sin", "day_cos")

# By where a channel comes from, as Midroni et al. (2018) group them.
GROUPS = {
    "cgm": (*_GLUCOSE, *_TRENDS, "glucose_extreme"),
    "pump": (*_PUMP, "has_bolus", *_PUMP_SINCE, *_INSULIN_LEFT, "total_insulin_on_board"),
    "self_reported": (*_DIARY, *_DIARY_MARKS, *_DIARY_SINCE, *_CARBS_LEFT),
    "band": _BAND,
    "time": (*HOURS, *WEEKDAYS, *_DAY),
}


class FeatureSet(NamedTuple):
    lagged: tuple[str, ...]  # at every step of the window
    current: tuple[str, ...] = ()  # at its last step only
    explained: float | None = None  # the share of the variance that principal components keep


_EXPANDED = FeatureSet(
    (*_GLUCOSE, *_PUMP, "has_bolus", *_DIARY, *_DIARY_MARKS, *_BAND), (*_PUMP_SINCE, *_DIARY_SINCE, *HOURS, *WEEKDAYS)
)
FEATURE_SETS = {
    "level": FeatureSet(("glucose",)),
    "glucose": FeatureSet(_GLUCOSE),
    "recorded": FeatureSet((*_GLUCOSE, *_PUMP, *_DIARY, *_BAND)),
    "expanded": _EXPANDED,
    "condensed": FeatureSet((), (*_GLUCOSE, "change_10", "glucose_extreme", "last_bolus", "basal", "sleep", *_BAND)),
    "reduced": _EXPANDED._replace(explained=0.99),
    "latent": FeatureSet(("glucose", "total_insulin_on_board")),
    "on-board": FeatureSet(_GLUCOSE, (*_TRENDS, *_INSULIN_LEFT, *_CARBS_LEFT, *_DAY)),
}


def window_recipe(settings: Mapping[str, Any], as_sequence: bool) -> dict[str, Any]:
    """As a sequence, every step has every channel."""
    lagged, current, _ = FEATURE_SETS[settings["features"]]
    steps = settings["window_min"] // STEP_MIN if lagged else 1
    if as_sequence or steps == 1:
        lagged, current = lagged + current, ()
    return {
        "name": "window",
        "steps": steps,
        "channels": list(lagged),
        "current": list(current),
        "hold_glucose": settings["gaps"] == "hold",
    }


def channels_of(names: str) -> set[str]:
    """From channels and groups with commas between them."""
    return {channel for name in names.split(",") for channel in GROUPS.get(name, (name,))}


def narrowed(recipe: Mapping[str, Any], channels: Collection[str]) -> dict[str, Any]:
    return {**recipe, **{part: [name for name in recipe[part] if name in channels] for part in ("channels", "current")}}


def channel_of(feature: str) -> str:
    return feature.partition("@")[0]
