"""The gate: a converted model must forecast the validation rows as its original does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array, unpack
from glucast.errors import GlucastError
from glucast.events import LOW_MG_DL
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.model.bundle import Bundle
from glucast_evaluate.metrics.accuracy import rmse

_LOW_MARGIN_MG_DL = 2  # any rounding takes some forecast from 69.9 to 70.1


@dataclass(frozen=True)
class Limits:
    rmse_rise: float = 0.2  # mg/dL, at any horizon
    move: float = 10.0  # mg/dL, of any one forecast
    lows_lost_percent: float = 2.0

    def __post_init__(self) -> None:
        if not all(0 <= limit < np.inf for limit in (self.rmse_rise, self.move, self.lows_lost_percent)):
            raise GlucastError("each limit of the gate must be a finite number, 0 or more")


class Validation(NamedTuple):
    inputs: Array  # scaled rows
    glucose: Array
    targets: Array  # rows by horizons; NaN where there was no reading


class Verdict(NamedTuple):
    rows: int
    rmse_rise: float  # at the horizon where it is largest
    rmse_rise_at_min: int
    move: float
    move_at_min: int
    lows: int  # readings under 70 that the original forecast under 70
    lows_lost: int
    failures: tuple[str, ...]


def validation_of(bundle: Bundle) -> Validation | None:
    if "validation" in bundle.attachments:
        arrays = unpack(bundle.attachments["validation"])
        if np.isfinite(arrays["targets"]).any():
            return Validation(arrays["inputs"], arrays["glucose"], arrays["targets"])
    return None


def judge(bundle: Bundle, validation: Validation, original: Array, converted: Array, limits: Limits) -> Verdict:
    """From the outputs of both models, which must be finite."""
    truth = validation.targets
    before, after = (
        np.clip(validation.glucose[:, None] + outputs * bundle.output_scale, FLOOR_MG_DL, CEILING_MG_DL)
        for outputs in (original, converted)
    )
    rise, at_min = max(
        (rmse(true[known], new[known]) - rmse(true[known], old[known]), minutes)
        for minutes, true, old, new, known in zip(bundle.output_min, truth.T, before.T, after.T, np.isfinite(truth).T)
        if known.any()
    )
    move, move_at_min = max(zip(np.abs(after - before).max(axis=0).tolist(), bundle.output_min))
    is_low = (truth < LOW_MG_DL) & (before < LOW_MG_DL)
    lows, lost = int(is_low.sum()), int((after[is_low] >= LOW_MG_DL + _LOW_MARGIN_MG_DL).sum())
    failures = []
    if rise > limits.rmse_rise:
        failures.append(f"RMSE at {at_min} minutes rises by {rise:.3g} mg/dL (limit {limits.rmse_rise:g})")
    if move > limits.move:
        failures.append(f"a {move_at_min}-minute forecast moves by {move:.3g} mg/dL (limit {limits.move:g})")
    if 100 * lost > limits.lows_lost_percent * lows:
        failures.append(f"{lost} of {lows} forecast lows are lost (limit {limits.lows_lost_percent:g}%)")
    return Verdict(len(truth), rise, at_min, move, move_at_min, lows, lost, tuple(failures))
