"""How the forecasts that this rig has issued turned out, beside persistence and oref0's curves."""

from __future__ import annotations

import math
from bisect import bisect_left
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.forecast import CEILING_MG_DL, Status
from glucast.history import reading_fault
from glucast.store_format import STORE_ERRORS, Entry, open_to_read

HORIZONS_MIN = (30, 60)
_NEAR_S = 150  # a reading this close to the horizon is the truth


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
    times, own, rows = sorted(past.readings), past.forecasts["glucast"], []
    for index, minutes in enumerate(HORIZONS_MIN):
        truths = {time: _near(times, time + 60 * minutes) for time, values in own.items() if values[index]}
        for name, theirs in sorted(past.forecasts.items()):
            points = [
                (past.readings[later], own[time][index], past.readings[time], theirs[time][index])
                for time, later in truths.items()
                if later and time in past.readings and time in theirs and theirs[time][index]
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


def _near(times: list[int], time: int) -> int | None:
    after = bisect_left(times, time)
    nearest = min(times[max(after - 1, 0) : after + 1], key=lambda other: abs(other - time), default=None)
    return nearest if nearest is not None and abs(nearest - time) <= _NEAR_S else None
