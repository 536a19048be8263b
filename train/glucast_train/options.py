"""What a user chooses about a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from glucast.errors import GlucastError
from glucast.forecast import DEFAULT_HORIZON_MIN, check_horizon
from glucast.therapy.curves import InsulinCurve
from glucast_evaluate.protocol.split import TEST_DAYS

Settings = Mapping[str, Any]  # a model's hyperparameters, by their names in `glucast_train.settings.SETTINGS`
NO_SETTINGS: Settings = {}

DEVICES = ("auto", "cpu", "gpu")
_LARGEST_SEED = 2**31 - 1  # the most that every library takes


@dataclass(frozen=True)
class TrainingOptions:
    """The choices behind one fit. Bad ones raise `GlucastError`.

    Attributes:
        model: A name in `glucast_train.models.MODELS`.
        horizon_min: How far the bundle forecasts, in minutes.
        test_days: The days that are held out at the end of each trace. With 0, everything is used.
        seed: Decides every random draw.
        device: One of `DEVICES`, for the families that can use a GPU.
        curve: The insulin curve behind the inputs that depend on insulin on board.
        progress: Whether to show progress bars on standard error.
        tiny: Whether to fit a model of the same kind that is too small to be of use, to try the path in seconds.
        settings: Values that replace the model's defaults, as numbers or as text.
        output_min: The horizons to fit, for a model that fits each apart. A study needs only those that it scores.
    """

    model: str = "glucast"
    horizon_min: int = DEFAULT_HORIZON_MIN
    test_days: float = TEST_DAYS
    seed: int = 0
    device: str = "auto"
    curve: InsulinCurve = field(default_factory=InsulinCurve)
    progress: bool = False
    tiny: bool = False
    settings: Settings = field(default_factory=dict)
    output_min: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check_horizon(self.horizon_min)
        if self.device not in DEVICES:
            raise GlucastError(f"unknown device {self.device!r}; choose from {', '.join(DEVICES)}")
        if not 0 <= self.seed <= _LARGEST_SEED:
            raise GlucastError(f"a seed is a whole number from 0 to {_LARGEST_SEED}, not {self.seed}")
