"""Where glucose is heading, from the readings alone. It is the low warning's last resort.

    projected = reading + 15 minutes * the median rate of the last three steps

The median passes over one wild step. Of only two steps, the one that falls less counts. A lone step is never taken for
more than its own change, since nothing confirms it. With no step at all, the projection is the reading.
"""

from __future__ import annotations

from glucast.events import MINUTE
from glucast.readings import GAP_S, SHORTEST_STEP_S
from glucast.series import Series

AHEAD_MIN = 15  # `make search` chooses it

_LOOK_BACK_S = GAP_S  # it holds one step of a 15-minute sensor, and nothing from before a gap
_MOST_STEPS = 3
_AHEAD_S = AHEAD_MIN * MINUTE


def projected_mg_dl(readings: Series, position: int) -> float:
    """Give the glucose in mg/dL that the trend leads to, 15 minutes after the reading at a position."""
    times = readings.times
    values = readings.values
    first = readings.between(times[position] - _LOOK_BACK_S, times[position]).start
    changes = []  # in 15 minutes, at the rate of each step
    end = position
    for start in reversed(range(first, position)):
        step_s = times[end] - times[start]
        if step_s < SHORTEST_STEP_S:  # mostly noise, so a 1-minute sensor is read as a 5-minute one
            continue
        changes.append((values[end] - values[start]) * _AHEAD_S / step_s)
        end = start
        if len(changes) == _MOST_STEPS:
            break

    if not changes:
        return values[position]
    if len(changes) == 1:
        lone_step_s = times[position] - times[end]
        return values[position] + changes[0] * min(lone_step_s / _AHEAD_S, 1)
    return values[position] + sorted(changes)[1]  # the middle one of three, or the higher of two


def rate_mg_dl_per_min(readings: Series, position: int) -> float | None:
    """Give the rate that leads to the projection, or None if the readings before this one span under two steps."""
    time = readings.times[position]
    first = readings.between(time - _LOOK_BACK_S, time).start
    if time - readings.times[first] < 2 * SHORTEST_STEP_S:
        return None
    return (projected_mg_dl(readings, position) - readings.values[position]) * MINUTE / _AHEAD_S


def projected_from(readings: Series, time: int, mg_dl: float) -> float:
    """Give `projected_mg_dl` for the reading of `mg_dl` at a time, or that reading itself if the series lacks any."""
    position = readings.latest(time)
    return mg_dl if position is None else projected_mg_dl(readings, position)
