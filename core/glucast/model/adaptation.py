"""A bundle's `adaptation`: the JSON that sets up its band, its low warning and its online correction.

    context               how many of the leading inputs the correction learns from, or 0 for `plain_context`
    error_mg_dl           the model's usual error at each horizon
    low_threshold         the `low_probability` at which a warning starts

Format 2 of bundles adds:

    very_low_threshold    the `very_low_probability` at which a warning is urgent
    calibration           the numbers that calibration.py explains
    tuning                the fields of `Tuning`
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from glucast.arrays import Array
from glucast.forecast import LOW_WITHIN_MIN
from glucast.model.calibration import neutral_calibration
from glucast.model.outputs import RISKS, banded_width

PLAIN_CONTEXT_WIDTH = 6

_WIDEST_CONTEXT = 512  # the online correction holds a square matrix of this width
_SMALLEST_ERROR_MG_DL = 0.01  # the online correction divides by the usual error
_LARGEST_ERROR_MG_DL = 1000
_LARGEST_CALIBRATION = 1000
_SMALLEST_TUNING = 1e-6
_LARGEST_TUNING = 1e6


@dataclass(frozen=True)
class Tuning:
    """The constants of the online correction, which online/correction.py explains.

    A bundle of format 2 has its own. The defaults are those of format 1, and so never change. Those that end in
    `_errors` are multiples of the model's usual error.
    """

    memory_forecasts: float = 30 * 288  # a month

    ridge: float = 3300
    constant_input: float = 3.3  # over 1, so that the ridge holds the intercept back less than the other weights
    largest_residual_errors: float = 3.5  # a larger one, such as that of an unlogged meal, counts as this
    largest_correction_errors: float = 1.5

    offset_step_errors: float = 0.006
    most_widening_errors: float = 2  # of the band, on each side
    most_narrowing_errors: float = 0.6
    narrowest_half_band_errors: float = 0.2

    low_ridge: float = 30
    largest_low_shift: float = 1.0  # in log odds


def is_calibrated(settings: Mapping[str, Any] | None) -> bool:
    """Tell whether an adaptation is of format 2, so that the forecasts have a probability of every risk."""
    return settings is not None and "calibration" in settings


def plain_context(glucose: float, projected: float, day_fraction: float) -> Array:
    """Give what the correction learns from where a model's own inputs will not do, of shape (6,).

    That is the level, the trend and two harmonics of the time of day, each with a variance near 1.
    """
    angle = 2 * math.pi * day_fraction
    waves = [math.sqrt(2) * wave(harmonic * angle) for harmonic in (1, 2) for wave in (math.cos, math.sin)]
    return np.array([math.log(glucose / 140) / 0.35, math.tanh((projected - glucose) / 30) * 2, *waves])


def fits(settings: Mapping[str, Any], output_min: Sequence[int], inputs: int, output_widths: set[int]) -> bool:
    """Tell whether an adaptation suits a model with these horizons, this many inputs, and artifacts of these widths."""
    horizons = len(output_min)
    errors_mg_dl = settings["error_mg_dl"]
    narrowest_context = 0 if is_calibrated(settings) else 1  # format 1 has no plain context
    if is_calibrated(settings):
        known_widths = {horizons, banded_width(horizons, risks=1), banded_width(horizons, len(RISKS))}
        suits_outputs = len(output_widths) == 1 and output_widths <= known_widths and _is_sound(settings, horizons)
    else:
        suits_outputs = output_widths == {banded_width(horizons, risks=1)} and LOW_WITHIN_MIN in output_min
    return (
        suits_outputs
        and len(errors_mg_dl) == horizons
        and all(_SMALLEST_ERROR_MG_DL <= error < _LARGEST_ERROR_MG_DL for error in errors_mg_dl)
        and settings["context"] in range(narrowest_context, min(inputs, _WIDEST_CONTEXT) + 1)
        and 0 < settings["low_threshold"] <= 1
        and all(_SMALLEST_TUNING <= value <= _LARGEST_TUNING for value in astuple(tuning_of(settings)))
    )


def tuning_of(settings: Mapping[str, Any]) -> Tuning:
    """Give an adaptation's constants for the online correction."""
    return Tuning(**settings.get("tuning", {}))


def _is_sound(settings: Mapping[str, Any], horizons: int) -> bool:
    fitted = settings["calibration"]
    for name, neutral in neutral_calibration(horizons).items():
        numbers = np.array(fitted[name], dtype=float)
        if numbers.shape != np.shape(neutral) or not (np.abs(numbers) < _LARGEST_CALIBRATION).all():
            return False
    bent_slopes = np.add(fitted["slopes"], fitted["bends"])
    return min(*fitted["slopes"], *bent_slopes) >= 0 and 0 < settings["very_low_threshold"] <= 1
