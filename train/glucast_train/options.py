"""What a user chooses about a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from glucast.errors import GlucastError
from glucast.forecast import DEFAULT_HORIZON_MIN, check_horizon
from glucast.therapy.curves import InsulinCurve
from glucast_evaluate.protocol.split import TEST_DAYS

DEVICES = ("auto", "cpu", "gpu")


@dataclass(frozen=True)
class Options:
    model: str = "glucast"
    horizon_min: int = DEFAULT_HORIZON_MIN
    test_days: float = TEST_DAYS  # held out at the end of each trace; 0 uses everything
    seed: int = 0
    device: str = "auto"
    curve: InsulinCurve = field(default_factory=InsulinCurve)
    progress: bool = False  # bars on standard error
    tiny: bool = False  # the same kind of model, too small to be of use: it tries the path in seconds
    settings: Mapping[str, Any] = field(default_factory=dict)  # in place of the model's defaults
    # The horizons to fit, for a model that fits each apart. A study needs only those that it scores.
    output_min: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check_horizon(self.horizon_min)
        if self.device not in DEVICES:
            raise GlucastError(f"unknown device {self.device!r}; choose from {', '.join(DEVICES)}")
        if not 0 <= self.seed < 2**31:
            raise GlucastError(f"a seed is a whole number from 0 to {2**31 - 1}, not {self.seed}")
