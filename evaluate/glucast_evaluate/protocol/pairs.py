"""Pairs each forecast with the real reading that it is scored against.

The reading at which a forecast was made is its origin, and the reading a horizon later is its truth. Such a pair is a
point. Where the model refused or gave no answer, the point is scored as persistence, so refusing cannot flatter it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE
from glucast.forecast import STEP_MIN, Forecast, Status, check_horizon
from glucast.model.outputs import RISKS, Risk
from glucast.readings import Readings

_STATUSES = tuple(Status)
# These answers are not given at their reading's time, so the warning in them may rest on later readings.
_UNTIMELY = (Status.STALE_GLUCOSE, Status.DUPLICATE_READING, Status.FUTURE_READING)


class Pairs(NamedTuple):
    """The scored points of one horizon, in time order. Each array has the shape (points,), and glucose is in mg/dL.

    Attributes:
        horizon_min: How far ahead the forecasts are.
        times: The origins, in seconds since 1970.
        truth: The real reading at the horizon.
        forecast: The model's forecast, or persistence where it gave none.
        persistence: The reading at the origin.
        p10: The lower edge of the 80% band, or NaN where there is no band.
        p90: Its upper edge, or NaN.
        refused: Whether the model gave no forecast.
    """

    horizon_min: int
    times: Array
    truth: Array
    forecast: Array
    persistence: Array
    p10: Array
    p90: Array
    refused: Array

    @property
    def coverage_percent(self) -> float | None:
        """Of the points that have a band, the percent inside it or on its edge. None where none has a band."""
        has_band = np.isfinite(self.p10)
        if not has_band.any():
            return None
        is_inside = (self.p10 <= self.truth) & (self.truth <= self.p90)
        return float(100 * np.mean(is_inside[has_band]))


@dataclass(frozen=True)
class ForecastTable:
    """What a model said at each real reading of a span. NaN stands wherever it said nothing.

    Attributes:
        readings: The span's real readings, one for each row of the arrays.
        horizons_min: The minutes ahead of each column.
        values: The forecasts in mg/dL, of shape (readings, horizons).
        p10: The lower edge of the 80% band in mg/dL, of shape (readings, horizons).
        p90: Its upper edge, likewise.
        low_probability: The probability of a low within 30 minutes, of shape (readings,).
        low_probability_120: That of a low within two hours, likewise.
        very_low_probability: That of a reading under 54 mg/dL within 30 minutes, likewise.
        low_warning: 1 for a warning and 0 for none, of shape (readings,).
        status: The position of each answer's status in `Status`, of shape (readings,).
    """

    readings: Readings
    horizons_min: tuple[int, ...]
    values: Array
    p10: Array
    p90: Array
    low_probability: Array
    low_probability_120: Array
    very_low_probability: Array
    low_warning: Array
    status: Array

    @classmethod
    def collect(cls, forecasts: Iterable[Forecast], readings: Readings, horizons_min: Sequence[int]) -> ForecastTable:
        """Take the forecasts as they come, without keeping them. Only the first answer to each reading counts.

        Args:
            forecasts: Those that answer none of `readings`, by its time and value, are passed over.
            readings: The real readings of the span.
            horizons_min: Which steps of each curve to keep.

        Raises:
            GlucastError: A horizon is not a step of a forecast's curve.
        """
        for minutes in horizons_min:
            check_horizon(minutes)
        steps = [minutes // STEP_MIN - 1 for minutes in horizons_min]
        longest_min = max(horizons_min)
        answers = cls._blank(readings, horizons_min)
        times_and_values = zip(readings.times.tolist(), readings.values.tolist())
        unanswered_rows = {reading: row for row, reading in enumerate(times_and_values)}
        for forecast in forecasts:
            row = unanswered_rows.pop((forecast.time, forecast.glucose), None)
            if row is not None:
                forecast.at(longest_min)  # raises for a horizon beyond the curve's end
                answers._fill_row(row, forecast, steps)
        return answers

    @classmethod
    def _blank(cls, readings: Readings, horizons_min: Sequence[int]) -> ForecastTable:
        rows = len(readings.times)
        shape = (rows, len(horizons_min))
        return cls(
            readings=readings,
            horizons_min=tuple(horizons_min),
            values=np.full(shape, np.nan),
            p10=np.full(shape, np.nan),
            p90=np.full(shape, np.nan),
            low_probability=np.full(rows, np.nan),
            low_probability_120=np.full(rows, np.nan),
            very_low_probability=np.full(rows, np.nan),
            low_warning=np.full(rows, np.nan),
            status=np.full(rows, np.nan),
        )

    def _fill_row(self, row: int, forecast: Forecast, steps: Sequence[int]) -> None:
        if forecast.values:
            self.values[row] = [forecast.values[step] for step in steps]
        if forecast.p10:
            self.p10[row] = [forecast.p10[step] for step in steps]
        if forecast.p90:
            self.p90[row] = [forecast.p90[step] for step in steps]
        for risk in RISKS:
            probability = getattr(forecast, risk.name)
            if probability is not None:
                self.probabilities(risk)[row] = probability
        if forecast.low_warning is not None and forecast.status not in _UNTIMELY:
            self.low_warning[row] = forecast.low_warning
        self.status[row] = _STATUSES.index(forecast.status)

    def probabilities(self, risk: Risk) -> Array:
        """Give the stated probability of one of `RISKS`, of shape (readings,)."""
        return getattr(self, risk.name)

    def since(self, start: int) -> ForecastTable:
        """Give the answers to the readings from `start` on, which is in seconds since 1970."""
        first = self.readings.times.searchsorted(start)
        return ForecastTable(
            readings=self.readings.within(start),
            horizons_min=self.horizons_min,
            values=self.values[first:],
            p10=self.p10[first:],
            p90=self.p90[first:],
            low_probability=self.low_probability[first:],
            low_probability_120=self.low_probability_120[first:],
            very_low_probability=self.very_low_probability[first:],
            low_warning=self.low_warning[first:],
            status=self.status[first:],
        )

    def pairs(self, horizon_min: int) -> Pairs:
        """Give the points of one of `horizons_min`: every reading that has another near that horizon."""
        times = self.readings.times
        truth = self.readings.near(times + horizon_min * MINUTE)
        rows = np.flatnonzero(np.isfinite(truth))
        return self.pair_with(truth[rows], horizon_min, times[rows], rows, self.horizons_min.index(horizon_min))

    def pair_with(self, truth: Array, horizon_min: int, times: Array, rows: Array, columns: Array | int) -> Pairs:
        """Pair chosen forecasts with their truths, and put persistence in the place of each refusal.

        Args:
            truth: The readings to be predicted in mg/dL, of shape (points,).
            horizon_min: The horizon that the points count towards.
            times: Each point's origin, in seconds since 1970.
            rows: The row of each point's forecast.
            columns: The column of each point's forecast, or one column for all.
        """
        persistence = self.readings.values[rows]
        forecast = self.values[rows, columns]
        refused = np.isnan(forecast)
        return Pairs(
            horizon_min=horizon_min,
            times=times,
            truth=truth,
            forecast=np.where(refused, persistence, forecast),
            persistence=persistence,
            p10=self.p10[rows, columns],
            p90=self.p90[rows, columns],
            refused=refused,
        )

    def status_counts(self) -> dict[str, int]:
        """Count the readings by their answer's status, or as "unanswered". A status that never came is absent."""
        counts = {status.value: int((self.status == position).sum()) for position, status in enumerate(_STATUSES)}
        counts["unanswered"] = int(np.isnan(self.status).sum())
        return {name: count for name, count in counts.items() if count}
