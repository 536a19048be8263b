"""How the forecasts that this rig has issued turned out, beside persistence and oref0's curves."""

from __future__ import annotations

import math
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glucast.errors import GlucastError
from glucast.events import DAY, MINUTE
from glucast.forecast import CEILING_MG_DL, Status
from glucast.formats.store_format import STORE_ERRORS, Entry, open_to_read
from glucast.readings import Readings
from glucast.state.history import reading_fault

HORIZONS_MIN = (30, 60)


class Past(NamedTuple):
    readings: dict[int, float]
    forecasts: dict[str, dict[int, tuple[float | None, ...]]]  # by name and reading time, a value for each horizon


def read_past(store: Path, until: int, days: int) -> Past:
    span = (until - days * DAY, until)
    past = Past({}, {"glucast": {}})
    try:
        with closing(open_to_read(store)) as database:
            rows = database.execute("SELECT * FROM events WHERE kind = 'glucose' AND time BETWEEN ? AND ?", span)
            for _, reading, status, *values in map(Entry.of_row, rows):
                if reading.withdrawn:
                    past.readings.pop(reading.time, None)
                elif not reading_fault(reading.value) and status != Status.FUTURE_READING:
                    past.readings.setdefault(reading.time, min(reading.value, CEILING_MG_DL))
                    if any(values):
                        past.forecasts["glucast"][reading.time] = tuple(values)
            for time, curve, *values in database.execute("SELECT * FROM oref0_curves WHERE time BETWEEN ? AND ?", span):
                past.forecasts.setdefault(f"oref0 {curve}", {})[time] = tuple(values)
    except STORE_ERRORS as error:
        raise GlucastError(f"{store}: cannot read the store: {error}") from error
    return past


def scores(past: Past) -> list[dict[str, Any]]:
    """RMSE in mg/dL. oref0 has each curve only at times, so each row scores all three on the same readings."""
    times = sorted(past.readings)
    readings = Readings(np.array(times), np.array([past.readings[time] for time in times]))
    own = past.forecasts["glucast"]
    rows = []
    for index, minutes in enumerate(HORIZONS_MIN):
        origins = [time for time, values in own.items() if values[index]]
        truths = dict(zip(origins, readings.near(np.array(origins) + minutes * MINUTE).tolist()))
        for name, theirs in sorted(past.forecasts.items()):
            points = [
                (later, own[time][index], past.readings[time], theirs[time][index])
                for time, later in truths.items()
                if math.isfinite(later) and time in past.readings and time in theirs and theirs[time][index]
            ]
            if points:
                truth, *columns = zip(*points)
                glucast, persistence, peer = (round(math.dist(c, truth) / math.sqrt(len(truth)), 2) for c in columns)
                is_own = theirs is own
                rows.append(
                    {
                        "horizon_min": minutes,
                        "readings": len(points),
                        "glucast": glucast,
                        "persistence": persistence,
                        "oref0_curve": None if is_own else name.split()[-1],
                        "oref0": None if is_own else peer,
                    }
                )
    return rows
