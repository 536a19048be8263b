"""The fraction of a dose of insulin, or of a meal, that is still on board after t minutes.

Exponential insulin is the curve of oref0 and Loop. With a duration of action D and a peak at P, activity is

    a(t) = t (1 - t / D) exp(-t / tau)        where tau = P (1 - P / D) / (1 - 2 P / D)

and the fraction on board is the integral of a from t to D, divided by its integral from 0 to D.

Bilinear insulin is oref0's older curve. Activity is a triangle that peaks at 75 of 180 minutes, and is stretched to D.

In a two-compartment curve, the amount passes through two compartments in turn, each of which empties at the rate k:

    on board(t) = (1 + k t) exp(-k t)

Sun et al. (2020) use that for insulin, with k = 0.0182 a minute. Carbs always follow it, as in the gut model of
Hovorka et al. (2004), with k = 1 / 40 a minute. Every insulin curve is cut off at D, and that of carbs at 6 hours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError

LONGEST_ACTION_MIN = 600

_SHAPES = ("exponential", "bilinear", "two-compartment")
_SHORTEST_ACTION_MIN = 120
_EARLIEST_PEAK_MIN = 20
_INSULIN_RATE_PER_MIN = 0.0182  # K_dia of Sun et al. (2020)
_GUT_PEAK_MIN = 40  # t_max,G of Hovorka et al. (2004)
_CARBS_ABSORBED_MIN = 360
_BILINEAR_ACTION_MIN = 180  # before it is stretched; oref0 allows no shorter one
_BILINEAR_PEAK_MIN = 75

# oref0 holds the exponential curve of a profile to these limits.
_OREF0_SHORTEST_ACTION_MIN = 300
_OREF0_EARLIEST_PEAK_MIN = 35
_OREF0_LATEST_PEAK_MIN = 120


@dataclass(frozen=True)
class InsulinCurve:
    """How an insulin acts over time. The default is oref0's curve for rapid-acting insulin.

    Attributes:
        shape: "exponential", "bilinear" or "two-compartment".
        duration_min: The duration of insulin action, from 120 to 600 minutes.
        peak_min: When an exponential curve is most active. The other shapes ignore it.

    Raises:
        GlucastError: The shape is unknown, or no such curve is possible.
    """

    shape: str = "exponential"
    duration_min: float = 360
    peak_min: float = 75

    def __post_init__(self) -> None:
        if self.shape not in _SHAPES:
            raise GlucastError(f"unknown insulin curve {self.shape!r}")
        if not _SHORTEST_ACTION_MIN <= self.duration_min <= LONGEST_ACTION_MIN:
            limits = f"{_SHORTEST_ACTION_MIN} to {LONGEST_ACTION_MIN} minutes"
            raise GlucastError(f"insulin must act for {limits}, not {self.duration_min:g}")
        if self.shape == "exponential" and not _EARLIEST_PEAK_MIN <= self.peak_min < self.duration_min / 2:
            raise GlucastError(f"insulin that acts for {self.duration_min:g} minutes cannot peak at {self.peak_min:g}")

    @classmethod
    def from_setting(cls, peak_min: float, duration_min: float) -> InsulinCurve:
        """Make the curve of an `insulin_curve` event, within oref0's limits. A peak of 0 means a bilinear curve."""
        duration_min = min(duration_min, LONGEST_ACTION_MIN)
        if not peak_min:
            return cls("bilinear", max(duration_min, _BILINEAR_ACTION_MIN))
        duration_min = max(duration_min, _OREF0_SHORTEST_ACTION_MIN)
        peak_min = min(max(peak_min, _OREF0_EARLIEST_PEAK_MIN), _OREF0_LATEST_PEAK_MIN)
        return cls("exponential", duration_min, peak_min)

    def on_board(self, age_min: Array) -> Array:
        """Give the fraction of a dose that has yet to act, for ages in minutes of any shape."""
        if self.shape == "two-compartment":
            fraction = _two_compartments(age_min, _INSULIN_RATE_PER_MIN)
        elif self.shape == "bilinear":
            fraction = _bilinear(age_min * _BILINEAR_ACTION_MIN / self.duration_min)
        else:
            fraction = _exponential(age_min, self.duration_min, self.peak_min)
        return np.where(age_min < self.duration_min, fraction, 0.0)


# The curves that a model can be trained with, by name.
CURVES = {
    "rapid-acting": InsulinCurve(),
    "ultra-rapid": InsulinCurve(peak_min=55),
    "bilinear": InsulinCurve("bilinear", _BILINEAR_ACTION_MIN),
    "two-compartment": InsulinCurve("two-compartment", LONGEST_ACTION_MIN),
}


def carbs_on_board(age_min: Array) -> Array:
    """Give the fraction of a meal that has yet to be absorbed, for ages in minutes of any shape."""
    return np.where(age_min < _CARBS_ABSORBED_MIN, _two_compartments(age_min, 1 / _GUT_PEAK_MIN), 0.0)


def _two_compartments(age_min: Array, rate_per_min: float) -> Array:
    return (1 + rate_per_min * age_min) * np.exp(-rate_per_min * age_min)


def _exponential(age_min: Array, duration_min: float, peak_min: float) -> Array:
    tau = peak_min * (1 - peak_min / duration_min) / (1 - 2 * peak_min / duration_min)

    def antiderivative(t: Array | float) -> Array:
        """Integrate the activity, up to a constant factor that the ratio below cancels."""
        return np.exp(-t / tau) * ((t * t + 2 * t * tau + 2 * tau * tau) / duration_min - t - tau)

    at_end = antiderivative(duration_min)
    return (at_end - antiderivative(age_min)) / (at_end - antiderivative(0.0))


def _bilinear(age_min: Array) -> Array:
    """Evaluate the two quadratics that oref0 fitted to the unstretched triangle. They count in 5-minute steps."""
    steps_from_start = age_min / 5 + 1
    steps_from_peak = (age_min - _BILINEAR_PEAK_MIN) / 5
    before_peak = 1 - 0.001852 * steps_from_start * (steps_from_start - 1)
    after_peak = 0.001323 * steps_from_peak**2 - 0.054233 * steps_from_peak + 0.55556
    return np.maximum(np.where(age_min < _BILINEAR_PEAK_MIN, before_peak, after_peak), 0.0)
