"""The circadian profile: the running mean of each of a few signals, and how it varies with the time of day.

The daily pattern is a Fourier series. Let w be the cosines and sines of the first 8 harmonics of the day, at the time
of a reading that stands for dt seconds. For each signal x, that reading makes this update:

    T          <- min(T + dt, 21 days)
    deviation   = x - mean
    mean       <- mean + deviation * dt / (T + 12 hours)
    amplitudes <- amplitudes + (deviation * w - amplitudes) * dt / (T + 3 days)

Both are plain averages at first, which forget exponentially once T is at its limit. The 12 hours and the 3 days are
the weights of the priors: a typical mean, and no daily pattern. The product `amplitudes . w` estimates half of the
signal's usual deviation from its mean at the time of day that w is for.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR

SLOTS = 96  # the day is cut into quarters of an hour
HARMONICS = 8  # the shortest wave lasts three hours

_MEMORY_S = 21 * DAY
_MEANS_PRIOR_S = 12 * HOUR
_AMPLITUDES_PRIOR_S = 3 * DAY


def slot_of(day_fraction: float) -> int:
    """Give the quarter of an hour, from 0 to 95, that holds a time of day from 0 to 1."""
    return int(day_fraction * SLOTS)


def fourier_basis(slots: Array) -> Array:
    """Give the cosine of each harmonic of the day, and then the sine of each.

    Args:
        slots: Times of day in quarters of an hour, of any shape. They need not be whole.

    Returns:
        An array of shape (..., 2 * HARMONICS).
    """
    angles = slots[..., np.newaxis] * np.arange(1, HARMONICS + 1) * (2 * np.pi / SLOTS)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


_BASIS_BY_SLOT = fourier_basis(np.arange(SLOTS))


class CircadianProfile:
    """The means and the daily patterns of some signals, for one person.

    Args:
        typical_means: The mean that each signal starts from.

    Attributes:
        seconds: How much time it has learned from, up to 21 days.
        means: The running means, of shape (signals,).
        amplitudes: The weights of `fourier_basis`, of shape (signals, 2 * HARMONICS).
    """

    def __init__(self, typical_means: Sequence[float]) -> None:
        self.seconds = 0.0
        self.means = np.array(typical_means, dtype=float)
        self.amplitudes = np.zeros((len(typical_means), 2 * HARMONICS))

    def learn(self, signals: Sequence[float], slot: int, seconds: float) -> None:
        """Update the profile with the signals of a reading that lies in `slot` and stands for `seconds`."""
        self.seconds = min(self.seconds + seconds, _MEMORY_S)
        deviations = np.fromiter(signals, float) - self.means
        self.means += deviations * (seconds / (self.seconds + _MEANS_PRIOR_S))
        observed = deviations[:, np.newaxis] * _BASIS_BY_SLOT[slot]
        self.amplitudes += (observed - self.amplitudes) * (seconds / (self.seconds + _AMPLITUDES_PRIOR_S))

    def saved(self) -> Array:
        """Give the whole state as one flat array, for a snapshot."""
        return np.concatenate([[self.seconds], self.means, self.amplitudes.ravel()])

    def restore(self, saved: Array) -> None:
        """Take over the state that `saved` gave."""
        seconds, means, amplitudes = np.split(saved, [1, 1 + len(self.means)])
        self.seconds = float(seconds[0])
        self.means = means
        self.amplitudes = amplitudes.reshape(self.amplitudes.shape)
