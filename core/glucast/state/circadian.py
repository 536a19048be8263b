"""What a person's days are like: running means of a few signals, and how each varies with the time of day."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR

SLOTS = 96  # quarters of an hour
HARMONICS = 8  # the shortest wave lasts three hours
_MEMORY_S = 21 * DAY
_MEANS_PRIOR_S = 12 * HOUR
_WAVES_PRIOR_S = 3 * DAY


def waves(slots: Array) -> Array:
    """The cosines, then the sines, of each harmonic of the day; they make the last axis."""
    angles = slots[..., None] * np.arange(1, HARMONICS + 1) * (2 * np.pi / SLOTS)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


_WAVES = waves(np.arange(SLOTS))


class CircadianProfile:
    def __init__(self, typical: Sequence[float]) -> None:
        self.seconds = 0.0
        self.means = np.array(typical, dtype=float)
        self.amplitudes = np.zeros((len(typical), 2 * HARMONICS))

    def learn(self, signals: Sequence[float], slot: int, seconds: float) -> None:
        self.seconds = min(self.seconds + seconds, _MEMORY_S)
        deviations = signals - self.means
        self.means += deviations * (seconds / (self.seconds + _MEANS_PRIOR_S))
        self.amplitudes += (deviations[:, None] * _WAVES[slot] - self.amplitudes) * (
            seconds / (self.seconds + _WAVES_PRIOR_S)
        )

    def saved(self) -> Array:
        return np.concatenate([[self.seconds], self.means, self.amplitudes.ravel()])

    def restore(self, saved: Array) -> None:
        seconds, self.means, amplitudes = np.split(saved, [1, 1 + len(self.means)])
        self.seconds, self.amplitudes = float(seconds[0]), amplitudes.reshape(self.amplitudes.shape)
