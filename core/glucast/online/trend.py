"""Where glucose is heading, from the readings alone. It is the low warning's last resort."""

from __future__ import annotations

from glucast.events import MINUTE
from glucast.series import Series

_SPAN_S = 20 * MINUTE  # it holds one step of a 15-minute sensor, and nothing from before a gap
_SHORTEST_STEP_S = 4.5 * MINUTE  # a 1-minute sensor is read as a 5-minute one, since shorter steps are mostly noise
_STEPS = 3  # the fewest of which the median passes over a wild one
_AHEAD_S = 15 * MINUTE  # chosen on the days before the test spans


def projected_mg_dl(readings: Series, position: int) -> float:
    """Carry the reading at a position 15 minutes on, at the median rate of the last three steps.

    Of two steps, the one that falls less counts. A lone step is never taken for more than 15 minutes' change, since
    nothing confirms it. With no step, the result is the reading.
    """
    times = readings.times
    values = readings.values
    changes = []
    end = position
    for start in reversed(range(readings.between(times[end] - _SPAN_S, times[end]).start, position)):
        step_s = times[end] - times[start]
        if step_s >= _SHORTEST_STEP_S:
            changes.append((values[end] - values[start]) * _AHEAD_S / step_s)
            end = start
            if len(changes) == _STEPS:
                break
    if not changes:
        return values[position]
    if len(changes) == 1:
        return values[position] + changes[0] * min((times[position] - times[end]) / _AHEAD_S, 1)
    return values[position] + sorted(changes)[1]
