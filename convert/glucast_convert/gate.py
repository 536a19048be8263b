"""The gate: a converted model must forecast the validation rows as its original does.

A forecast is the current glucose plus the model's output times `output_scale`, clipped to the sensor's range. With
`original` and `converted` as the two models' forecasts, and `truth` as the readings that followed, there are three
tests:

    RMSE rise   max over horizons of rmse(truth, converted) - rmse(truth, original)
    move        max over all forecasts of |converted - original|
    lows lost   of the forecasts with truth < 70 and original < 70, the share with converted >= 72

calibrated_gate.py has further tests for a bundle with a band and probabilities.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from glucast.arrays import Array, unpack
from glucast.events import LOW_MG_DL
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.model.bundle import Bundle
from glucast_convert.calibrated_gate import CalibratedVerdict
from glucast_convert.limits import Limits
from glucast_convert.probes import Rows
from glucast_evaluate.metrics.accuracy import rmse

_LOW_MARGIN_MG_DL = 2  # any rounding takes some forecast from 69.9 to 70.1


class ValidationRows(NamedTuple):
    """The rows that training held out, and attached to the bundle for the gate.

    Attributes:
        inputs: Scaled rows, `(rows, inputs)`.
        glucose: The reading that each row starts from, in mg/dL, `(rows,)`.
        targets: The readings that followed, in mg/dL, `(rows, horizons)`. NaN is where there was none.
        projected: Where each reading's trend leads, in mg/dL, `(rows,)`. A bundle of format 1 may lack it.
    """

    inputs: Array
    glucose: Array
    targets: Array
    projected: Array | None = None

    @property
    def rows(self) -> Rows:
        """The rows without their targets. An unknown trend is flat."""
        return Rows(self.inputs, self.glucose, self.glucose if self.projected is None else self.projected)


@dataclass(frozen=True)
class Verdict:
    """What the gate found. The names are stored in the bundle, and printed as JSON.

    Attributes:
        rows: How many validation rows were scored.
        rmse_rise: The largest rise of RMSE at any horizon, in mg/dL.
        rmse_rise_at_min: That horizon.
        move: The largest change of any one forecast, in mg/dL.
        move_at_min: The horizon of that forecast.
        lows: How many readings under 70 mg/dL the original forecast under 70.
        lows_lost: How many of those the converted model misses.
        failures: A phrase for each limit that was exceeded. With none, the model has passed.
        calibrated: What the further tests found, or None for a bundle that is not calibrated.
    """

    rows: int
    rmse_rise: float
    rmse_rise_at_min: int
    move: float
    move_at_min: int
    lows: int
    lows_lost: int
    failures: tuple[str, ...]
    calibrated: CalibratedVerdict | None = None

    def as_json(self) -> dict[str, Any]:
        """Give every field by its name."""
        return asdict(self)


def read_validation(bundle: Bundle) -> ValidationRows | None:
    """Unpack the bundle's validation rows, or give None if it has none that a reading followed."""
    if "validation" not in bundle.attachments:
        return None
    arrays = unpack(bundle.attachments["validation"])
    if not np.isfinite(arrays["targets"]).any():
        return None
    return ValidationRows(arrays["inputs"], arrays["glucose"], arrays["targets"], arrays.get("projected"))


def judge(
    bundle: Bundle, validation: ValidationRows, original_outputs: Array, converted_outputs: Array, limits: Limits
) -> Verdict:
    """Apply the three tests to both models' outputs for the validation rows, each finite and `(rows, outputs)`."""
    truth = validation.targets
    original = _forecasts_mg_dl(bundle, validation, original_outputs)
    converted = _forecasts_mg_dl(bundle, validation, converted_outputs)

    rises = []
    for column, minutes in enumerate(bundle.output_min):
        known = np.isfinite(truth[:, column])
        if known.any():
            readings = truth[known, column]
            rise = rmse(readings, converted[known, column]) - rmse(readings, original[known, column])
            rises.append((rise, minutes))
    rise, rise_at_min = max(rises)

    move_by_horizon = np.abs(converted - original).max(axis=0).tolist()
    move, move_at_min = max(zip(move_by_horizon, bundle.output_min))

    is_forecast_low = (truth < LOW_MG_DL) & (original < LOW_MG_DL)
    lows = int(is_forecast_low.sum())
    lows_lost = int((converted[is_forecast_low] >= LOW_MG_DL + _LOW_MARGIN_MG_DL).sum())

    failures = []
    if rise > limits.rmse_rise:
        failures.append(f"RMSE at {rise_at_min} minutes rises by {rise:.3g} mg/dL (limit {limits.rmse_rise:g})")
    if move > limits.move:
        failures.append(f"a {move_at_min}-minute forecast moves by {move:.3g} mg/dL (limit {limits.move:g})")
    if 100 * lows_lost > limits.lows_lost_percent * lows:
        failures.append(f"{lows_lost} of {lows} forecast lows are lost (limit {limits.lows_lost_percent:g}%)")
    return Verdict(
        rows=len(truth),
        rmse_rise=rise,
        rmse_rise_at_min=rise_at_min,
        move=move,
        move_at_min=move_at_min,
        lows=lows,
        lows_lost=lows_lost,
        failures=tuple(failures),
    )


def _forecasts_mg_dl(bundle: Bundle, validation: ValidationRows, outputs: Array) -> Array:
    changes = outputs[:, : len(bundle.output_min)] * bundle.output_scale
    return np.clip(validation.glucose[:, np.newaxis] + changes, FLOOR_MG_DL, CEILING_MG_DL)
