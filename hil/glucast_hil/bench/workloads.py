"""What the benchmark sends over a serial port: a simulated person's events."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

from glucast.events import MINUTE, Event, Kind
from glucast.trace import Trace
from glucast_hil.simulator.person import simulate

READINGS_A_DAY = 288

_START = 1577836800  # 1 January 2020, so that no reading lies ahead of the board's clock
_SPARE_DAYS = 2  # for a part of a day, and for the sensor's dropouts

# Only the size and the shape of these matter.
_TEMP_MG_DL_PER_U_PER_H = 150
_TEMP_MIN = 30


def simulate_past(days: int) -> Trace:
    """Return the trace of a simulated person, dated in the past."""
    return simulate(days, start=_START)


def simulate_looping(days: int) -> list[Event]:
    """Return a simulated person's events with a temp basal at every reading, as a closed loop sets them."""
    events = []
    for event in simulate_past(days).events:
        if event.is_reading:
            rate_u_per_h = round(event.value / _TEMP_MG_DL_PER_U_PER_H, 2)
            events.append(Event(event.time, Kind.TEMP_BASAL, rate_u_per_h, _TEMP_MIN))
        events.append(event)
    return events


def simulate_looping_until_now(readings: int) -> list[Event]:
    """Return a looping person's events with so many readings, of which the last is within a minute of now."""
    events = cut_after_readings(simulate_looping(readings // READINGS_A_DAY + _SPARE_DAYS), readings)
    shift_s = (int(time.time()) - events[-1].time) // MINUTE * MINUTE
    return [replace(event, time=event.time + shift_s) for event in events]


def cut_after_readings(events: Sequence[Event], readings: int) -> Sequence[Event]:
    """Return the first events, which hold so many readings and end with one."""
    positions = [position for position, event in enumerate(events) if event.is_reading]
    return events[: positions[readings - 1] + 1]
