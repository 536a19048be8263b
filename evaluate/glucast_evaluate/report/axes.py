"""A chart's axes: a range, and ticks at round values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, local_datetime
from glucast_evaluate.report.units import MG_DL, Units

_TIME_STEPS_S = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY)


class Axis(NamedTuple):
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...] = ()
    label: str = ""
    is_log: bool = False

    def share(self, values: Array) -> Array:
        """How far along the axis each value lies; one beyond an end is held at that end."""
        held = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if self.is_log:
            return np.log(held / self.low) / math.log(self.high / self.low)
        return (held - self.low) / (self.high - self.low)


def linear_axis(low: float, high: float, label: str = "", step: float | None = None) -> Axis:
    """The range grows to the nearest ticks."""
    high = high if high > low else low + 1
    step = step or _round_step((high - low) / 6)
    ticks = [count * step for count in range(math.floor(low / step), math.ceil(high / step) + 1)]
    return Axis(ticks[0], ticks[-1], tuple((tick, f"{tick:g}") for tick in ticks), label)


def log_axis(low: float, high: float, label: str = "") -> Axis:
    first = math.floor(math.log10(low))
    ticks = [10.0**power for power in range(first, max(math.ceil(math.log10(high)), first + 1) + 1)]
    return Axis(ticks[0], ticks[-1], tuple((tick, f"{tick:,.10g}") for tick in ticks), label, is_log=True)


def glucose_axis(low_mg_dl: float, high_mg_dl: float, units: Units = MG_DL, label: str = "") -> Axis:
    """Values stay in mg/dL; the ticks are round in `units`."""
    shown = linear_axis(low_mg_dl / units.mg_dl, high_mg_dl / units.mg_dl)
    ticks = ((tick * units.mg_dl, text) for tick, text in shown.ticks)
    inside = tuple(tick for tick in ticks if low_mg_dl <= tick[0] <= high_mg_dl)
    return Axis(low_mg_dl, high_mg_dl, inside, f"{label}, {units.name}" if label else units.name)


def time_axis(start: int, end: int, utc_offset_min: int = 0, label: str = "") -> Axis:
    """Seconds since 1970, with ticks in local time."""
    end = max(end, start + MINUTE)
    step_s = next((step for step in _TIME_STEPS_S if (end - start) / step <= 10), (end - start) // (8 * DAY) * DAY)
    ticks = []
    for time in range(start + -(start + utc_offset_min * MINUTE) % step_s, end + 1, step_s):
        when = local_datetime(time, utc_offset_min)
        ticks.append((time, f"{when:%H:%M}" if when.hour or when.minute else f"{when.day} {when:%b}"))
    return Axis(start, end, tuple(ticks), label)


def _round_step(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.7 * rough)
