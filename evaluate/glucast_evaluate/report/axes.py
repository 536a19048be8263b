"""A chart's axes: a range, and ticks at round values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, local_datetime
from glucast_evaluate.report.units import MG_DL, Units

_LINEAR_STEPS = 6  # about so many between an axis's ends
_SHORTEST_STEP_SHARE = 0.7  # a round step may be this much of the ideal one
_MOST_TIME_STEPS = 10
_TIME_STEPS_S = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY)
_LONG_SPAN_STEPS = 8  # of whole days, for a span too long for any of those


class Tick(NamedTuple):
    """A grid line at a value, and the text beside it."""

    value: float
    text: str


class Axis(NamedTuple):
    """One axis of a chart.

    Attributes:
        low: The value at its left or lower end.
        high: The value at its other end.
        ticks: Its grid lines.
        label: What it measures, with the unit.
        is_log: Whether its scale is logarithmic.
    """

    low: float
    high: float
    ticks: tuple[Tick, ...] = ()
    label: str = ""
    is_log: bool = False

    def fraction(self, values: Array) -> Array:
        """Give how far along the axis each value lies, from 0 to 1. A value beyond an end is held at that end."""
        held = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if self.is_log:
            return np.log(held / self.low) / math.log(self.high / self.low)
        return (held - self.low) / (self.high - self.low)


def linear_axis(low: float, high: float, label: str = "", step: float | None = None) -> Axis:
    """Make an axis that grows from `low` and `high` to the nearest ticks, which are `step` or a round number apart."""
    high = high if high > low else low + 1
    step = step or _round_step((high - low) / _LINEAR_STEPS)
    values = [count * step for count in range(math.floor(low / step), math.ceil(high / step) + 1)]
    ticks = tuple(Tick(value, f"{value:g}") for value in values)
    return Axis(values[0], values[-1], ticks, label)


def log_axis(low: float, high: float, label: str = "") -> Axis:
    """Make a logarithmic axis that grows from `low` and `high`, both above zero, to the nearest powers of ten."""
    first_power = math.floor(math.log10(low))
    last_power = max(math.ceil(math.log10(high)), first_power + 1)
    values = [10.0**power for power in range(first_power, last_power + 1)]
    ticks = tuple(Tick(value, f"{value:,.10g}") for value in values)
    return Axis(values[0], values[-1], ticks, label, is_log=True)


def glucose_axis(low_mg_dl: float, high_mg_dl: float, units: Units = MG_DL, label: str = "") -> Axis:
    """Make an axis whose values are in mg/dL, and whose ticks are round numbers in `units`."""
    in_units = linear_axis(low_mg_dl / units.mg_dl, high_mg_dl / units.mg_dl)
    ticks = [Tick(tick.value * units.mg_dl, tick.text) for tick in in_units.ticks]
    inside = tuple(tick for tick in ticks if low_mg_dl <= tick.value <= high_mg_dl)
    return Axis(low_mg_dl, high_mg_dl, inside, f"{label}, {units.name}" if label else units.name)


def time_axis(start: int, end: int, utc_offset_min: int = 0) -> Axis:
    """Make an axis whose values are seconds since 1970, with ticks at round local times and the date at midnight."""
    end = max(end, start + MINUTE)
    step_s = _time_step_s(end - start)
    local_start = start + utc_offset_min * MINUTE
    first_tick = start + (-local_start) % step_s
    ticks = []
    for time in range(first_tick, end + 1, step_s):
        local = local_datetime(time, utc_offset_min)
        is_midnight = local.hour == 0 and local.minute == 0
        ticks.append(Tick(time, f"{local.day} {local:%b}" if is_midnight else f"{local:%H:%M}"))
    return Axis(start, end, tuple(ticks))


def _round_step(ideal: float) -> float:
    power = 10.0 ** math.floor(math.log10(ideal))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= _SHORTEST_STEP_SHARE * ideal)


def _time_step_s(span_s: int) -> int:
    for step_s in _TIME_STEPS_S:
        if span_s / step_s <= _MOST_TIME_STEPS:
            return step_s
    return span_s // (_LONG_SPAN_STEPS * DAY) * DAY
