"""Forecast CSV, which has one row for each reading. A cell is empty where the forecast has no such value."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from typing import IO

from glucast.events import local_datetime
from glucast.forecast import STEP_MIN, Forecast


def write_forecasts(forecasts: Iterable[Forecast], file: IO[str], horizon_min: int) -> int:
    """Write a header, and then each forecast as it comes. Glucose is in mg/dL.

    Args:
        forecasts: The forecasts and refusals.
        file: An open text file.
        horizon_min: How far ahead the forecasts reach. There are columns for each step up to it.

    Returns:
        The number of forecasts that were written.
    """
    steps_min = range(STEP_MIN, horizon_min + 1, STEP_MIN)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(_header(steps_min))
    count = 0
    for forecast in forecasts:
        writer.writerow(_row(forecast, len(steps_min)))
        count += 1
    return count


def _header(steps_min: range) -> list[str]:
    names = ["time", "glucose", "status", "iob", "cob"]
    names += [f"forecast_{minutes}" for minutes in steps_min]
    for minutes in steps_min:
        names += [f"p10_{minutes}", f"p90_{minutes}"]
    names += ["low_probability", "low_warning", "low_probability_120", "very_low_probability"]
    return names


def _row(forecast: Forecast, step_count: int) -> list[object]:
    blanks = (None,) * step_count  # the csv module writes None as an empty cell
    time = local_datetime(forecast.time, forecast.utc_offset_min).isoformat()
    cells: list[object] = [time, f"{forecast.glucose:g}", forecast.status.value, forecast.iob, forecast.cob]
    cells += forecast.values or blanks
    for p10, p90 in zip(forecast.p10 or blanks, forecast.p90 or blanks):
        cells += [p10, p90]
    cells.append(forecast.low_probability)
    cells.append(None if forecast.low_warning is None else int(forecast.low_warning))
    cells += [forecast.low_probability_120, forecast.very_low_probability]
    return cells
