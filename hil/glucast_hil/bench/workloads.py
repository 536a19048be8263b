"""What the benchmark feeds the daemon: a simulated person's events, and oref0's files for them."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from glucast.events import DAY, HOUR, MINUTE, Event, Kind
from glucast.state.history import History
from glucast.trace import Trace
from glucast_evaluate.peers.oref0.inputs import Oref0Settings, request, timestamp
from glucast_hil.simulator.person import simulate

READINGS_A_DAY = 288

_START = 1577836800  # 1 January 2020, so that no reading lies ahead of the board's clock
_SPARE_DAYS = 2  # for a part of a day, and for the sensor's dropouts

# Only the size and the shape of these matter.
_TEMP_MG_DL_PER_U_PER_H = 150
_TEMP_MIN = 30
_OREF0_SETTINGS = Oref0Settings((1.0,) * (DAY // HOUR), 50, 10)  # basal in U/h by hour, mg/dL per U, g per U
_OREF0_CURVES = ("IOB", "COB", "UAM", "ZT")
_OREF0_CURVE_STEPS = 48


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


class Oref0Files:
    """A folder with the files that oref0 would have written on a rig.

    Args:
        path: An empty folder.
        events: The history so far, which ends with a reading.

    Attributes:
        flag: The option that makes `glucast run` follow the folder.
    """

    def __init__(self, path: Path, events: Sequence[Event]) -> None:
        self.flag = f"--oref0={path}"
        self._path = path
        self._history = History()
        for event in events:
            self._history.add(event)
        self._write("settings/profile.json", _OREF0_SETTINGS.profile(0), events[-1])
        for _ in self._write_loop(events[-1]):
            pass

    def write_loops(self, events: Sequence[Event]) -> Iterator[None]:
        """Write one loop for each reading. Yield after each step of it, where a rig's radio takes seconds."""
        for event in events:
            self._history.add(event)
            if event.is_reading:
                yield from self._write_loop(event)

    def _write_loop(self, reading: Event) -> Iterator[None]:
        contents = request(self._history, reading, _OREF0_SETTINGS)
        self._write("monitor/glucose.json", contents["glucose"], reading)
        yield
        self._write("monitor/carbhistory.json", contents["carbs"], reading)
        self._write("monitor/pumphistory-24h-zoned.json", contents["history"], reading)
        yield
        curves = {name: [reading.value] * _OREF0_CURVE_STEPS for name in _OREF0_CURVES}
        suggested = {"bg": reading.value, "deliverAt": timestamp(reading.time), "predBGs": curves}
        self._write("enact/suggested.json", suggested, reading)
        yield

    def _write(self, name: str, content: object, reading: Event) -> None:
        """Write a file, and date it as the reading."""
        path = self._path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(content))
        os.utime(path, (reading.time, reading.time))
