"""The recipe of the papers' models: a window of 5-minute steps, with the same named channels at each step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.features.channels import CHANNELS
from glucast.features.steps import WindowSteps
from glucast.forecast import STEP_MIN
from glucast.state.moment import Moment
from glucast.therapy.curves import InsulinCurve

MOST_STEPS = 48  # doses are kept for 10 hours, and at the oldest step 6 hours of them must still be in sight


class WindowRecipe:
    """The row holds every channel of the oldest step, then of the next step, and so on; and then the current channels.

    Args:
        curve: The insulin curve of the model. The channels take it from the moment.
        steps: How many steps the window has. The last one ends at the reading.
        channels: The keys of `CHANNELS` that every step has.
        current: The keys of `CHANNELS` that only the last step has.
        hold_glucose: Whether a step with no reading holds the one before. If not, its glucose is missing.
        usual_mg_dl: The lowest and the highest glucose that the channel "glucose_extreme" does not mark.

    Attributes:
        names: The name of each feature, as "CHANNEL@AGE" with the age of its step in minutes.

    Raises:
        GlucastError: A channel is unknown, or the window has too few steps or too many.
    """

    def __init__(
        self,
        curve: InsulinCurve,
        steps: int,
        channels: Sequence[str],
        current: Sequence[str] = (),
        hold_glucose: bool = True,
        usual_mg_dl: Sequence[float] = (70, 180),
    ) -> None:
        for name in (*channels, *current):
            if name not in CHANNELS:
                raise GlucastError(f"unknown feature channel {name!r}; a newer glucast may know it")
        if not 1 <= steps <= MOST_STEPS:
            raise GlucastError(f"a window has 1 to {MOST_STEPS} steps, not {steps}")
        self._hold_glucose = hold_glucose
        self._usual_mg_dl = usual_mg_dl
        blocks = [_ChannelBlock(steps, channels), _ChannelBlock(1, current)]
        self._blocks = [block for block in blocks if block.names]
        self.names = [name for block in self._blocks for name in block.names]

    def row(self, moment: Moment) -> Array:
        """Compute the unscaled features, of shape (features,). NaN is a missing value."""
        parts = []
        for block in self._blocks:
            steps = WindowSteps(moment, block.step_count, self._hold_glucose, self._usual_mg_dl)
            parts.append(block.values(steps))
        return np.concatenate(parts)


class _ChannelBlock:
    """Some channels over some steps. Names and values both go step by step, oldest first."""

    def __init__(self, step_count: int, channels: Sequence[str]) -> None:
        self.step_count = step_count
        ages_min = range((step_count - 1) * STEP_MIN, -1, -STEP_MIN)
        self.names = [f"{channel}@{age_min}" for age_min in ages_min for channel in channels]
        self._functions = [CHANNELS[channel] for channel in channels]

    def values(self, steps: WindowSteps) -> Array:
        by_channel = np.array([function(steps) for function in self._functions], float)
        return by_channel.T.ravel()
