"""A row of 5-minute steps by named channels, oldest step first, and then the channels that are wanted for now only."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.features.channels import CHANNELS
from glucast.features.steps import Steps
from glucast.forecast import STEP_MIN
from glucast.state.moment import Moment
from glucast.therapy.curves import InsulinCurve

MOST_STEPS = 48  # doses are kept for 10 hours, and at the oldest step 6 hours of them must still be in sight


class Window:
    def __init__(
        self,
        curve: InsulinCurve,
        steps: int,
        channels: Sequence[str],
        current: Sequence[str] = (),
        hold_glucose: bool = True,
        usual_mg_dl: Sequence[float] = (70, 180),
    ) -> None:
        """A step with no reading holds the one before, or without `hold_glucose` is missing."""
        for name in (*channels, *current):
            if name not in CHANNELS:
                raise GlucastError(f"unknown feature channel {name!r}; a newer glucast may know it")
        if not 1 <= steps <= MOST_STEPS:
            raise GlucastError(f"a window has 1 to {MOST_STEPS} steps, not {steps}")
        ages_min = range((steps - 1) * STEP_MIN, -1, -STEP_MIN)
        self.names = [*(f"{name}@{age}" for age in ages_min for name in channels), *(f"{name}@0" for name in current)]
        self._parts = [
            (count, [CHANNELS[name] for name in names]) for count, names in ((steps, channels), (1, current)) if names
        ]
        self._hold_glucose, self._usual_mg_dl = hold_glucose, usual_mg_dl

    def row(self, moment: Moment) -> Array:
        parts = []
        for count, channels in self._parts:
            steps = Steps(moment, count, self._hold_glucose, self._usual_mg_dl)
            parts.append(np.array([channel(steps) for channel in channels], float).T.ravel())
        return np.concatenate(parts)
