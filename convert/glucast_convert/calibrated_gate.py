"""The gate's further tests for a calibrated bundle: its band, its probabilities and its warnings.

Both models' outputs go through the bundle's calibration, as on a rig that has not adapted yet. On the validation rows:

    band move           max over both edges of |converted - original|
    coverage fall       max over horizons of the fall in the share of readings that lie in the band
    probability move    for each risk, max of |converted - original|
    warnings lost       of the rows in which the original's probability starts a warning, those in which the converted
                        one is under 0.9 of the threshold; and likewise for urgent warnings

On the made-up rows of probes.py:

    flattening          in a steep fall or an overdose, the most that a forecast rises, and that a probability falls
    wrong way           for the default model, the most that added insulin raises a forecast or lowers a probability,
                        or that added carbs do the opposite. The original never does either
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.model.bundle import Bundle
from glucast.model.calibration import Calibration
from glucast.model.outputs import BAND, CHANGE, LOW, P10, P90, RISKS, VERY_LOW, BandedOutputs, Risk
from glucast_convert.limits import Limits
from glucast_convert.probes import Rows, add_doses

_WARNING_MARGIN = 0.9  # of a threshold; any rounding takes some probability from just over it to just under
_COVERAGE_MARGIN_MG_DL = 0.5  # likewise for a reading on the band's edge


class Forecasts(NamedTuple):
    """A model's calibrated forecasts.

    Attributes:
        curves: The forecast and both edges of its band in mg/dL, of shape (rows, 3, horizons).
        probabilities: Of each of `RISKS`, of shape (rows, risks).
    """

    curves: Array
    probabilities: Array


@dataclass(frozen=True)
class Shift:
    """The largest change in a direction that is unsafe, or 0 if there is none.

    Attributes:
        mg_dl: Of any forecast.
        probability: Of any probability.
    """

    mg_dl: float
    probability: float


@dataclass(frozen=True)
class CalibratedVerdict:
    """What the tests at the top of this file found. The names are stored in the bundle, and printed as JSON.

    Attributes:
        band_move: In mg/dL.
        coverage_fall: In percentage points.
        probability_moves: By the name of each risk.
        warnings: In how many rows the original warns, though the reading is not low yet.
        warnings_lost: How many of those the converted model misses.
        urgent_warnings: As `warnings`, for a reading under 54 mg/dL.
        urgent_warnings_lost: How many of those it misses.
        flattening: In steep falls and overdoses.
        wrong_way: When a dose is added. It is None for a model that was never monotone.
    """

    band_move: float
    coverage_fall: float
    probability_moves: dict[str, float]
    warnings: int
    warnings_lost: int
    urgent_warnings: int
    urgent_warnings_lost: int
    flattening: Shift
    wrong_way: Shift | None

    def failures(self, limits: Limits) -> list[str]:
        """Give a phrase for each limit that is exceeded."""
        flattening = self.flattening
        wrong_way = self.wrong_way or Shift(0, 0)
        emergency = "in a steep fall or an overdose"
        tests = [
            ("an edge of the band moves", self.band_move, " mg/dL", limits.move),
            ("the band's coverage falls", self.coverage_fall, " points", limits.coverage_fall),
            *((f"{name} moves", move, "", limits.probability_move) for name, move in self.probability_moves.items()),
            (f"{emergency} a forecast rises", flattening.mg_dl, " mg/dL", limits.move),
            (f"{emergency} a probability falls", flattening.probability, "", limits.probability_move),
            ("a dose moves a forecast the wrong way", wrong_way.mg_dl, " mg/dL", limits.wrong_way),
            ("a dose moves a probability the wrong way", wrong_way.probability, "", limits.wrong_way_probability),
        ]
        failures = [f"{what} by {by:.3g}{unit} (limit {limit:g})" for what, by, unit, limit in tests if by > limit]
        losses = [
            ("warnings", self.warnings_lost, self.warnings),
            ("urgent warnings", self.urgent_warnings_lost, self.urgent_warnings),
        ]
        for what, lost, count in losses:
            if 100 * lost > limits.lows_lost_percent * count:
                failures.append(f"{lost} of {count} {what} are lost (limit {limits.lows_lost_percent:g}%)")
        return failures


def calibrate(bundle: Bundle, rows: Rows, outputs: Array) -> Forecasts:
    """Turn a runtime's outputs for these rows, of shape (rows, outputs), into forecasts."""
    assert bundle.adaptation
    glucose = rows.glucose[:, np.newaxis]
    calibration = Calibration(bundle.adaptation, bundle.output_min)
    flat = calibration.apply(outputs * bundle.output_scale, glucose, rows.projected[:, np.newaxis])
    banded = BandedOutputs.from_flat(flat, len(bundle.output_min))
    curves = np.clip(glucose[..., np.newaxis] + banded.curves, FLOOR_MG_DL, CEILING_MG_DL)
    return Forecasts(curves, banded.probabilities)


def judge_calibrated(
    bundle: Bundle,
    rows: Rows,
    truth: Array,
    original: Forecasts,
    converted: Forecasts,
    flattening: Shift,
    wrong_way: Shift | None,
) -> CalibratedVerdict:
    """Compare two models on the validation rows. `truth` is the readings that followed, `(rows, horizons)` or NaN."""
    assert bundle.adaptation
    covered = _count_covered(original, truth, margin_mg_dl=0)
    still_covered = _count_covered(converted, truth, _COVERAGE_MARGIN_MG_DL)
    coverage_falls = 100 * (covered - still_covered) / np.maximum(np.isfinite(truth).sum(axis=0), 1)
    probability_moves = np.abs(converted.probabilities - original.probabilities).max(axis=0)

    def count_warnings(risk: Risk, threshold: float) -> tuple[int, int]:
        column = RISKS.index(risk)
        warns = (original.probabilities[:, column] >= threshold) & (rows.glucose >= risk.under_mg_dl)
        is_lost = converted.probabilities[warns, column] < _WARNING_MARGIN * threshold
        return int(warns.sum()), int(is_lost.sum())

    warnings, warnings_lost = count_warnings(LOW, bundle.adaptation["low_threshold"])
    urgent_warnings, urgent_warnings_lost = count_warnings(VERY_LOW, bundle.adaptation["very_low_threshold"])
    return CalibratedVerdict(
        band_move=float(np.abs(converted.curves - original.curves)[:, BAND].max()),
        coverage_fall=float(coverage_falls.max(initial=0)),
        probability_moves={risk.name: float(move) for risk, move in zip(RISKS, probability_moves)},
        warnings=warnings,
        warnings_lost=warnings_lost,
        urgent_warnings=urgent_warnings,
        urgent_warnings_lost=urgent_warnings_lost,
        flattening=flattening,
        wrong_way=wrong_way,
    )


def largest_shift(before: Forecasts, after: Forecasts, directions: Array | float = 1) -> Shift:
    """Measure how far any forecast moves towards higher glucose, or towards lower in a row whose direction is -1."""
    signs = np.reshape(directions, (-1, 1))
    rises = signs * (after.curves - before.curves)[:, CHANGE]
    falls = signs * (before.probabilities - after.probabilities)
    return Shift(max(0.0, float(rises.max(initial=0))), max(0.0, float(falls.max(initial=0))))  # and never -0.0


def measure_wrong_way(bundle: Bundle, usual: Rows, run: Callable[[Array], Array]) -> Shift:
    """Add doses to some of the usual rows. `run` gives a form of the default model's outputs for scaled rows."""
    dosed = add_doses(bundle, usual)
    before = calibrate(bundle, dosed.before.take(dosed.origins), run(dosed.before.inputs)[dosed.origins])
    after = calibrate(bundle, dosed.after, run(dosed.after.inputs))
    return largest_shift(before, after, -dosed.directions)


def _count_covered(forecasts: Forecasts, truth: Array, margin_mg_dl: float) -> Array:
    lower = forecasts.curves[:, P10] - margin_mg_dl
    upper = forecasts.curves[:, P90] + margin_mg_dl
    return ((lower <= truth) & (truth <= upper)).sum(axis=0)
