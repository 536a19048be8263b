"""Every setting that a model can have: what it means, and which values it takes."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Callable, NamedTuple

from glucast.errors import GlucastError
from glucast.features.channels import CHANNELS
from glucast.features.window import MOST_STEPS
from glucast.forecast import STEP_MIN
from glucast_train.data.feature_sets import FEATURE_SETS, GROUPS, channels_of

_LONGEST_WINDOW_MIN = MOST_STEPS * STEP_MIN


class SettingSpec(NamedTuple):
    """One name that `--set` takes.

    Attributes:
        meaning: What it does, for `glucast models NAME`.
        takes: The values that it allows, in words, for an error message.
        parse: Turns text into a value, or raises `ValueError`.
        allows: Tells whether a parsed value is in range.
    """

    meaning: str
    takes: str
    parse: Callable[[str], Any]
    allows: Callable[[Any], bool]


def _whole(meaning: str, least: int, most: int = 10**7) -> SettingSpec:
    return SettingSpec(meaning, f"a whole number from {least} to {most}", int, lambda value: least <= value <= most)


def _positive(meaning: str, most: float) -> SettingSpec:
    return SettingSpec(meaning, f"a number above 0, up to {most:g}", float, lambda value: 0 < value <= most)


def _choice(meaning: str, choices: Collection[str]) -> SettingSpec:
    return SettingSpec(meaning, f"one of {', '.join(choices)}", str, lambda value: value in choices)


SETTINGS = {
    "features": _choice("the inputs", FEATURE_SETS),
    "only": SettingSpec(
        meaning="keep only these inputs",
        takes=f"channels or groups ({', '.join(GROUPS)}), with commas between them",
        parse=str,
        allows=lambda names: not names or channels_of(names).issubset(CHANNELS),
    ),
    "window_min": SettingSpec(
        meaning="how far the inputs reach back",
        takes=f"a multiple of {STEP_MIN} up to {_LONGEST_WINDOW_MIN}",
        parse=int,
        allows=lambda minutes: 0 < minutes <= _LONGEST_WINDOW_MIN and minutes % STEP_MIN == 0,
    ),
    "gaps": _choice("a step with no reading holds the one before, or is missing", ("hold", "missing")),
    "max_rows": _whole("thin the training rows evenly to this many; 0 keeps all", least=0),
    "epochs": _whole("the most epochs", least=1),
    "epoch_steps": _whole("batches in an epoch, whatever the number of rows; 0 takes each row once", least=0),
    "patience": _whole("stop after this many epochs with no gain on validation data; 0 never stops", least=0),
    "batch_size": _whole("rows a step", least=1),
    "optimizer": _choice("the optimizer", ("adam", "adadelta", "sgd")),
    "learning_rate": _positive("the optimizer's step", most=10),
    "loss": _choice("the loss; epsilon is the absolute error beyond 5 mg/dL", ("mse", "mae", "epsilon")),
    "width": _positive("a factor on the size of every hidden layer", most=8),
    "members": _whole("nets in the ensemble", least=1, most=16),
    "library": _choice(
        "what takes the gradients; auto is tensorflow on a GPU, and otherwise autograd",
        ("auto", "autograd", "tensorflow"),
    ),
    "rounds": _whole("the most boosting rounds for each horizon", least=1),
    "patience_rounds": _whole("stop after this many rounds with no gain; 0 never stops", least=0),
    "eta": _positive("the weight of each tree", most=1),
    "folds": SettingSpec(
        meaning="choose the rounds on this many unshuffled folds; 0 chooses on validation data",
        takes="0, or 2 to 20",
        parse=int,
        allows=lambda folds: folds == 0 or 2 <= folds <= 20,
    ),
    "depth": _whole("of each tree", least=1, most=12),
    "trees": _whole("for each horizon", least=1, most=2000),
    "leaves": _whole("the most in a tree", least=2),
    "penalty": _positive("the C of support vector regression", most=1e4),
    "neighbours": _whole("windows in each local model; 0 chooses on validation data", least=0),
}

# These decide a model's inputs or its size, so they are fixed once it is trained.
SHAPE_SETTINGS = ("features", "only", "window_min", "gaps", "width", "members")

# The upper limits under `--tiny`, for a model that is only there to try the path.
TINY_LIMITS = {
    "window_min": 20,
    "max_rows": 256,
    "epochs": 1,
    "width": 0.06,
    "members": 1,
    "rounds": 4,
    "trees": 2,
    "leaves": 8,
}


def parse_setting(name: str, value: object) -> Any:
    """Turn a value that a user gave, as text or as a number, into the setting's own type.

    Raises:
        GlucastError: There is no such setting, or it does not take the value.
    """
    if name not in SETTINGS:
        raise GlucastError(f"there is no setting {name!r}; the settings are {', '.join(SETTINGS)}")
    setting = SETTINGS[name]
    try:
        parsed = setting.parse(str(value))
    except ValueError:
        parsed = None
    if parsed is None or not setting.allows(parsed):
        raise GlucastError(f"{name} cannot be {value!r}: it takes {setting.takes}")
    return parsed
