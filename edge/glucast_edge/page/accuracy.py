"""How right glucast has been for this person, in a layperson's terms."""

from __future__ import annotations

from typing import NamedTuple

from glucast_edge.status.report import Document
from glucast_edge.status.units import format_glucose

_ENOUGH_FORECASTS = 288  # a day's, from a sensor that reads every 5 minutes


class Miss(NamedTuple):
    """The root mean square error at a horizon, of glucast and of a guess that glucose stays as it is."""

    horizon_min: int
    glucast: str
    no_change: str


class Accuracy(NamedTuple):
    """The `misses` of so many `forecasts` in the last `days`. They say little if the forecasts `are_few`."""

    days: int
    forecasts: int
    are_few: bool
    misses: list[Miss]


def describe_accuracy(accuracy: Document, units: str) -> Accuracy:
    """Spell a status's `accuracy` in "mg/dL" or "mmol/L". The comparison with oref0 is left to `glucast status`."""
    rows = [row for row in accuracy["rmse"] if row["oref0_curve"] is None]
    forecasts = max((row["readings"] for row in rows), default=0)
    misses = [
        Miss(row["horizon_min"], format_glucose(row["glucast"], units), format_glucose(row["persistence"], units))
        for row in rows
    ]
    return Accuracy(accuracy["days"], forecasts, forecasts < _ENOUGH_FORECASTS, misses)
