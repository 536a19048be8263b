"""How much basal insulin was delivered.

The rate is a step function of time. It is zero during a suspend, or else the rate of a running temp, or else the
schedule's. Between two times, the units delivered are the integral of that rate, over the time in which it is known.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.inspection.accepted import AcceptedEvents

_SIGNS_OF_PUMP = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND)
_LONGEST_SILENCE_S = DAY  # as in forecasts, the rate of a pump that has been silent for longer is unknown


def delivered_basal_u(accepted: AcceptedEvents, spans: Array) -> list[float | None]:
    """Add up the basal insulin in each of some spans of time.

    Args:
        accepted: The events.
        spans: The start and end of each span in seconds since 1970, of shape (spans, 2).

    Returns:
        The units delivered in each span, or None for a span in which the rate is never known.
    """
    schedule = accepted.by_kind[Kind.BASAL]
    temps = accepted.by_kind[Kind.TEMP_BASAL]
    if not schedule and not temps:
        return [None] * len(spans)
    temp_starts = _times(temps)
    temp_ends = temp_starts + np.array([temp.duration_min * MINUTE for temp in temps])
    state_times = _times(accepted.pump_states)
    is_suspend = np.array([state.kind is Kind.SUSPEND for state in accepted.pump_states])
    pump_times = _times([event for event in accepted.events if event.kind in _SIGNS_OF_PUMP])
    pump_expiries = pump_times + _LONGEST_SILENCE_S

    # The rate is constant from each of these boundaries to the next.
    boundaries = np.unique(np.concatenate([spans.ravel(), pump_times, pump_expiries, state_times, temp_ends]))
    starts = boundaries[:-1]
    scheduled_rates = _in_force(_times(schedule), _values(schedule), starts)
    temp_rates = _in_force(temp_starts, _values(temps), starts)
    is_in_temp = starts < _in_force(temp_starts, temp_ends, starts)
    is_suspended = _in_force(state_times, is_suspend, starts) == 1
    rates_u_per_h = np.where(is_suspended, 0.0, np.where(is_in_temp, temp_rates, scheduled_rates))
    is_known = ~np.isnan(rates_u_per_h) & (starts < _in_force(pump_times, pump_expiries, starts))

    units = _integrate(np.where(is_known, rates_u_per_h / HOUR, 0), boundaries, spans)
    known_s = _integrate(np.where(is_known, 1, 0), boundaries, spans)
    return [float(total) if seconds > 0 else None for total, seconds in zip(units, known_s)]


def _times(events: Sequence[Event]) -> Array:
    return np.array([event.time for event in events], float)


def _values(events: Sequence[Event]) -> Array:
    return np.array([event.value for event in events], float)


def _in_force(times: Array, values: Array, instants: Array) -> Array:
    """Give the newest of `values` at each instant, or NaN before the first."""
    return np.r_[np.nan, values][times.searchsorted(instants, "right")]


def _integrate(per_second: Array, boundaries: Array, spans: Array) -> Array:
    """Integrate over each span a step function that has one value between each two boundaries."""
    running_total = np.r_[0, np.cumsum(per_second * np.diff(boundaries))]
    totals_at_ends = np.interp(spans, boundaries, running_total)
    return totals_at_ends[:, 1] - totals_at_ends[:, 0]
