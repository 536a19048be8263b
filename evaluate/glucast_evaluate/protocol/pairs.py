"""Which forecast is held against which reading."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import MINUTE
from glucast.forecast import STEP_MIN, Forecast, Status, check_horizon
from glucast.readings import Readings

STATUSES = tuple(Status)
# These answers are not given at their reading's time, so the warning in them may rest on later readings.
_UNTIMELY = (Status.STALE_GLUCOSE, Status.DUPLICATE_READING, Status.FUTURE_READING)


class Pairs(NamedTuple):
    """The scored points of one horizon, in time order. Only the band may hold NaN."""

    horizon_min: int
    times: Array  # of the origins
    truth: Array
    forecast: Array
    persistence: Array
    p10: Array
    p90: Array
    refused: Array  # and so scored as persistence

    @property
    def coverage_percent(self) -> float | None:
        """Of the points that have a band, those inside it."""
        banded = np.isfinite(self.p10)
        truth, p10, p90 = self.truth[banded], self.p10[banded], self.p90[banded]
        return float(100 * np.mean((p10 <= truth) & (truth <= p90))) if banded.any() else None


@dataclass(frozen=True)
class Answers:
    """What a model said at each real reading of a span: a row a reading, a column a horizon, NaN for nothing."""

    readings: Readings
    horizons_min: tuple[int, ...]
    values: Array
    p10: Array
    p90: Array
    low_probability: Array
    low_warning: Array
    status: Array  # a position in STATUSES; NaN for a reading that got no answer

    @classmethod
    def collect(cls, forecasts: Iterable[Forecast], readings: Readings, horizons_min: Sequence[int]) -> Answers:
        """Take the forecasts as they come. Only the first answer to each of these readings counts."""
        for minutes in horizons_min:
            check_horizon(minutes)
        steps = [minutes // STEP_MIN - 1 for minutes in horizons_min]
        blank, longest_min = [np.nan] * len(steps), max(horizons_min)
        unanswered = {reading: row for row, reading in enumerate(zip(*(column.tolist() for column in readings)))}
        rows, cells = array("q"), array("d")
        for forecast in forecasts:
            row = unanswered.pop((forecast.time, forecast.glucose), None)
            if row is None:
                continue
            forecast.at(longest_min)  # refuses a horizon beyond the forecast's end
            rows.append(row)
            for curve in (forecast.values, forecast.p10, forecast.p90):
                cells.extend([curve[step] for step in steps] if curve else blank)
            warning = None if forecast.status in _UNTIMELY else forecast.low_warning
            cells.extend(np.nan if cell is None else cell for cell in (forecast.low_probability, warning))
            cells.append(STATUSES.index(forecast.status))
        table = np.full((len(readings.times), 3 * len(steps) + 3), np.nan)
        table[np.array(rows, dtype=int)] = np.array(cells).reshape(-1, table.shape[1])
        values, p10, p90 = np.split(table[:, :-3], 3, axis=1)
        return cls(readings, tuple(horizons_min), values, p10, p90, *table[:, -3:].T)

    def since(self, start: int) -> Answers:
        rows = slice(self.readings.times.searchsorted(start), None)
        columns = (self.values, self.p10, self.p90, self.low_probability, self.low_warning, self.status)
        return Answers(self.readings.within(start), self.horizons_min, *(column[rows] for column in columns))

    def pairs(self, horizon_min: int) -> Pairs:
        """Every reading is an origin, and is scored where another lies within 2.5 minutes of the horizon."""
        times, glucose = self.readings
        truth = self.readings.near(times + horizon_min * MINUTE)
        at = np.isfinite(truth), self.horizons_min.index(horizon_min)
        refused, persistence = np.isnan(self.values[at]), glucose[at[0]]
        forecast = np.where(refused, persistence, self.values[at])
        return Pairs(
            horizon_min, times[at[0]], truth[at[0]], forecast, persistence, self.p10[at], self.p90[at], refused
        )

    def status_counts(self) -> dict[str, int]:
        counts = {status.value: int((self.status == position).sum()) for position, status in enumerate(STATUSES)}
        counts["unanswered"] = int(np.isnan(self.status).sum())
        return {name: count for name, count in counts.items() if count}
