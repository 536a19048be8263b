"""Forecast CSV: one row a reading."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from typing import IO

from glucast.events import local_datetime
from glucast.forecast import STEP_MIN, Forecast


def write_forecasts(forecasts: Iterable[Forecast], file: IO[str], horizon_min: int) -> int:
    """Write the rows as they come, and return their number."""
    minutes = range(STEP_MIN, horizon_min + 1, STEP_MIN)
    blank = ("",) * len(minutes)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(
        [
            *("time", "glucose", "status", "iob", "cob"),
            *(f"forecast_{minute}" for minute in minutes),
            *(f"{edge}_{minute}" for minute in minutes for edge in ("p10", "p90")),
            *("low_probability", "low_warning"),
        ]
    )
    count = 0
    for forecast in forecasts:
        when = local_datetime(forecast.time, forecast.utc_offset_min).isoformat()
        band = zip(forecast.p10 or blank, forecast.p90 or blank)
        writer.writerow(
            [
                *(when, f"{forecast.glucose:g}", forecast.status.value, forecast.iob, forecast.cob),
                *(forecast.values or blank),
                *(edge for pair in band for edge in pair),
                *(forecast.low_probability, None if forecast.low_warning is None else int(forecast.low_warning)),
            ]
        )
        count += 1
    return count
