"""The limits of the gate, whose tests are in gate.py and calibrated_gate.py."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass

from glucast.errors import GlucastError


@dataclass(frozen=True)
class Limits:
    """The most that converting may change.

    Attributes:
        rmse_rise: In mg/dL, at any horizon.
        move: In mg/dL, of any one forecast or edge of its band.
        lows_lost_percent: Of the lows that the original forecast, of its warnings, and of its urgent warnings.
        coverage_fall: In percentage points of the readings that lie in the band, at any horizon.
        probability_move: Of any one probability, from 0 to 1.
        wrong_way: In mg/dL, how far added insulin may raise a forecast of the default model, or carbs lower it.
        wrong_way_probability: The same for a probability, from 0 to 1.

    Raises:
        GlucastError: A limit is negative or not finite.
    """

    rmse_rise: float = 0.2
    move: float = 10.0
    lows_lost_percent: float = 2.0
    coverage_fall: float = 2.0
    probability_move: float = 0.1
    wrong_way: float = 3.0
    wrong_way_probability: float = 0.05

    def __post_init__(self) -> None:
        if not all(0 <= limit < math.inf for limit in astuple(self)):
            raise GlucastError("each limit of the gate must be a finite number, 0 or more")
