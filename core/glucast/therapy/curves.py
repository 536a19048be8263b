"""How much of a dose or a meal is still on board after some minutes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError

LONGEST_ACTION_MIN = 600
_SUN_RATE_PER_MIN = 0.0182  # K_dia of Sun et al. (2020)
_GUT_PEAK_MIN = 40  # t_max,G of Hovorka et al. (2004)


@dataclass(frozen=True)
class InsulinCurve:
    shape: str = "exponential"
    duration_min: float = 360
    peak_min: float = 75

    def __post_init__(self) -> None:
        if self.shape not in ("exponential", "bilinear", "two-compartment"):
            raise GlucastError(f"unknown insulin curve {self.shape!r}")
        if not 120 <= self.duration_min <= LONGEST_ACTION_MIN:
            raise GlucastError(f"insulin must act for 120 to {LONGEST_ACTION_MIN} minutes, not {self.duration_min:g}")
        if self.shape == "exponential" and not 20 <= self.peak_min < self.duration_min / 2:
            raise GlucastError(f"insulin that acts for {self.duration_min:g} minutes cannot peak at {self.peak_min:g}")

    @classmethod
    def from_setting(cls, peak_min: float, duration_min: float) -> InsulinCurve:
        """The curve of an `insulin_curve` event, held to the limits that oref0 applies to a profile."""
        duration_min = min(duration_min, LONGEST_ACTION_MIN)
        if not peak_min:
            return cls("bilinear", max(duration_min, 180))
        return cls("exponential", max(duration_min, 300), min(max(peak_min, 35), 120))

    def on_board(self, age_min: Array) -> Array:
        """The fraction of a dose that has yet to act."""
        if self.shape == "two-compartment":
            left = _two_compartments(age_min, _SUN_RATE_PER_MIN)
        elif self.shape == "bilinear":
            left = _bilinear(age_min * 180 / self.duration_min)
        else:
            left = _exponential(age_min, self.duration_min, self.peak_min)
        return np.where(age_min < self.duration_min, left, 0.0)


CURVES = {
    "rapid-acting": InsulinCurve(),
    "ultra-rapid": InsulinCurve(peak_min=55),
    "bilinear": InsulinCurve("bilinear", 180),
    "two-compartment": InsulinCurve("two-compartment", LONGEST_ACTION_MIN),
}


def carbs_on_board(age_min: Array) -> Array:
    """The fraction of a meal that has yet to be absorbed, by the gut model of Hovorka et al. (2004)."""
    return np.where(age_min < 360, _two_compartments(age_min, 1 / _GUT_PEAK_MIN), 0.0)


def _two_compartments(age_min: Array, rate_per_min: float) -> Array:
    return (1 + rate_per_min * age_min) * np.exp(-rate_per_min * age_min)


def _exponential(age_min: Array, duration: float, peak: float) -> Array:
    """oref0's curve: activity is proportional to t (1 - t/duration) exp(-t/tau), integrated here in closed form."""
    tau = peak * (1 - peak / duration) / (1 - 2 * peak / duration)

    def antiderivative(t: Array | float) -> Array:
        return np.exp(-t / tau) * ((t * t + 2 * t * tau + 2 * tau * tau) / duration - t - tau)

    return (antiderivative(duration) - antiderivative(age_min)) / (antiderivative(duration) - antiderivative(0.0))


def _bilinear(scaled_min: Array) -> Array:
    """oref0's quadratic fits to a triangle of activity that peaks at 75 of 180 minutes."""
    rising, falling = scaled_min / 5 + 1, (scaled_min - 75) / 5
    before_peak = 1 - 0.001852 * rising * (rising - 1)
    after_peak = 0.001323 * falling**2 - 0.054233 * falling + 0.55556
    return np.maximum(np.where(scaled_min < 75, before_peak, after_peak), 0.0)
