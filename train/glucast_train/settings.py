"""Every setting that a model can have: what it means, and which values it takes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Callable, NamedTuple

from glucast.errors import GlucastError
from glucast.features.channels import CHANNELS
from glucast.features.window import MOST_STEPS
from glucast.forecast import STEP_MIN
from glucast_train.data.feature_sets import FEATURE_SETS, GROUPS, channels_of

Settings = Mapping[str, Any]
NO_SETTINGS: Settings = {}


class Setting(NamedTuple):
    meaning: str
    takes: str
    read: Callable[[str], Any]
    allows: Callable[[Any], bool]


def _whole(meaning: str, least: int, most: int = 10**7) -> Setting:
    return Setting(meaning, f"a whole number from {least} to {most}", int, lambda value: least <= value <= most)


def _positive(meaning: str, most: float) -> Setting:
    return Setting(meaning, f"a number above 0, up to {most:g}", float, lambda value: 0 < value <= most)


def _choice(meaning: str, choices: Collection[str]) -> Setting:
    return Setting(meaning, f"one of {', '.join(choices)}", str, choices.__contains__)


SETTINGS = {
    "features": _choice("the inputs", FEATURE_SETS),
    "only": Setting(
        "keep only these inputs",
        f"channels or groups ({', '.join(GROUPS)}), with commas between them",
        str,
        lambda names: not names or channels_of(names).issubset(CHANNELS),
    ),
    "window_min": Setting(
        "how far the inputs reach back",
        f"a multiple of {STEP_MIN} up to {MOST_STEPS * STEP_MIN}",
        int,
        range(STEP_MIN, MOST_STEPS * STEP_MIN + 1, STEP_MIN).__contains__,
    ),
    "gaps": _choice("a step with no reading holds the one before, or is missing", ("hold", "missing")),
    "max_rows": _whole("thin the training rows evenly to this many; 0 keeps all", 0),
    "epochs": _whole("the most epochs", 1),
    "epoch_steps": _whole("batches in an epoch, whatever the number of rows; 0 takes each row once", 0),
    "patience": _whole("stop after this many epochs with no gain on validation data; 0 never stops", 0),
    "batch_size": _whole("rows a step", 1),
    "optimizer": _choice("the optimizer", ("adam", "adadelta", "sgd")),
    "learning_rate": _positive("the optimizer's step", 10),
    "loss": _choice("the loss; epsilon is the absolute error beyond 5 mg/dL", ("mse", "mae", "epsilon")),
    "width": _positive("a factor on the size of every hidden layer", 8),
    "members": _whole("nets in the ensemble", 1, 16),
    "rounds": _whole("the most boosting rounds for each horizon", 1),
    "patience_rounds": _whole("stop after this many rounds with no gain; 0 never stops", 0),
    "eta": _positive("the weight of each tree", 1),
    "folds": Setting(
        "choose the rounds on this many unshuffled folds; 0 chooses on validation data",
        "0, or 2 to 20",
        int,
        lambda folds: folds == 0 or 2 <= folds <= 20,
    ),
    "depth": _whole("of each tree", 1, 12),
    "trees": _whole("for each horizon", 1, 2000),
    "leaves": _whole("the most in a tree", 2),
    "penalty": _positive("the C of support vector regression", 1e4),
    "neighbours": _whole("windows in each local model; 0 chooses on validation data", 0),
}

SHAPE_SETTINGS = ("features", "only", "window_min", "gaps", "width", "members")  # fixed once a model is trained
# Upper limits, for a model that is only there to try the path.
TINY = {
    "window_min": 20,
    "max_rows": 256,
    "epochs": 1,
    "width": 0.06,
    "members": 1,
    "rounds": 4,
    "trees": 2,
    "leaves": 8,
}


def checked(name: str, value: object) -> Any:
    if name not in SETTINGS:
        raise GlucastError(f"there is no setting {name!r}; the settings are {', '.join(SETTINGS)}")
    setting = SETTINGS[name]
    try:
        result = setting.read(str(value))
    except ValueError:
        result = None
    if result is None or not setting.allows(result):
        raise GlucastError(f"{name} cannot be {value!r}: it takes {setting.takes}")
    return result
