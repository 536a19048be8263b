"""What the daemon costs a rig from day to day: at rest, on a serial port, and beside a loop."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from glucast import Event, GlucastError, Kind
from glucast.events import DAY, HOUR, MINUTE
from glucast.state.history import History
from glucast_edge.storage.layout import FORECAST_NAME
from glucast_evaluate.peers.oref0.inputs import Settings, request, timestamp
from glucast_hil.bench.process import FLOOR, floor_memory, running, warm_up
from glucast_hil.bench.rows import Figure, Goal, Row
from glucast_hil.bench.setup import Setup, simulated

_READINGS_A_DAY = 288
_READING_GAP_S = 0.12  # the daemon rewrites its forecast file for each reading only if they are 0.1 s apart
_SETTINGS = Settings((1.0,) * (DAY // HOUR), 50, 10)


def _looping(days: int) -> list[Event]:
    """With a temp basal at every reading, as a closed loop sets them."""
    events = []
    for event in simulated(days).events:
        if event.is_reading:
            events.append(Event(event.time, Kind.TEMP_BASAL, round(event.value / 150, 2), 30))
        events.append(event)
    return events


def _until_now(readings: int) -> list[Event]:
    events = _looping(readings // _READINGS_A_DAY + 2)
    end = [position for position, event in enumerate(events) if event.is_reading][readings - 1]
    shift_s = (int(time.time()) - events[end].time) // MINUTE * MINUTE
    return [replace(event, time=event.time + shift_s) for event in events[: end + 1]]


class _Myopenaps:
    """The files that oref0 would have written for these events."""

    def __init__(self, path: Path, events: Sequence[Event]) -> None:
        self.flag, self._path, self._history = f"--oref0={path}", path, History()
        for event in events:
            self._history.add(event)
        self._write("settings/profile.json", _SETTINGS.profile(0), events[-1])
        for _ in self._loop(events[-1]):
            pass

    def play(self, events: Sequence[Event]) -> Iterator[None]:
        """Pauses after each step of each loop, since on a rig the radio takes seconds between them."""
        for event in events:
            self._history.add(event)
            if event.is_reading:
                yield from self._loop(event)

    def _loop(self, reading: Event) -> Iterator[None]:
        contents = request(self._history, reading, _SETTINGS)
        self._write("monitor/glucose.json", contents["glucose"], reading)
        yield
        self._write("monitor/carbhistory.json", contents["carbs"], reading)
        self._write("monitor/pumphistory-24h-zoned.json", contents["history"], reading)
        yield
        curves = {name: [reading.value] * 48 for name in ("IOB", "COB", "UAM", "ZT")}
        advice = {"bg": reading.value, "deliverAt": timestamp(reading.time), "predBGs": curves}
        self._write("enact/suggested.json", advice, reading)
        yield

    def _write(self, name: str, content: object, reading: Event) -> None:
        path = self._path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(content))
        os.utime(path, (reading.time, reading.time))


def idle(setup: Setup) -> Iterator[Row]:
    """Both daemons have a day of history that ends now, and are watched over the same seconds."""
    events = _until_now(setup.sizes.day_readings)
    with (
        running(setup, setup.folder()) as on_serial,
        running(setup, setup.folder(), _Myopenaps(setup.folder(), events).flag) as on_oref0,
    ):
        for event in events:
            on_serial.send(event)
        on_oref0.wait_until_ready()
        on_oref0.wait_until_still()
        daemons = {"a serial port": on_serial, "oref0's folder": on_oref0}
        before_s = [daemon.cpu_s for daemon in daemons.values()]
        time.sleep(setup.sizes.idle_s)
        shares = [(daemon.cpu_s - cpu_s) / setup.sizes.idle_s for daemon, cpu_s in zip(daemons.values(), before_s)]
    for name, share in zip(daemons, shares):
        yield Row(f"Idle CPU, on {name}", Figure.of([100 * share], "%"), Goal("under", 0.1))


def writes(setup: Setup) -> Iterator[Row]:
    events, count = iter(_looping(4)), setup.sizes.day_readings
    with running(setup, setup.folder()) as daemon:
        for _ in range(count):
            daemon.send_until_forecast(events)
        before_mb = daemon.written_mb
        for _ in range(count):
            daemon.send_until_forecast(events)
            time.sleep(_READING_GAP_S)
        reading_mb = (daemon.written_mb - before_mb) / count
    yield _daily_writes(setup, "a serial port", reading_mb)


def loop(setup: Setup) -> Iterator[Row]:
    """After a day of history, oref0's files are rewritten loop by loop, up to now."""
    count, state = setup.sizes.loops, setup.folder()
    events = _until_now(setup.sizes.day_readings + count)
    first = [position for position, event in enumerate(events, 1) if event.is_reading][-count - 1]
    folder = _Myopenaps(setup.folder(), events[:first])
    warm_up(setup, folder.flag)
    with running(setup, state, folder.flag) as daemon:
        daemon.wait_until_ready()
        daemon.wait_until_still()
        before_s, before_mb = daemon.cpu_s, daemon.written_mb
        for _ in folder.play(events[first:]):
            daemon.wait_until_still()
        loop_s, loop_mb = (daemon.cpu_s - before_s) / count, (daemon.written_mb - before_mb) / count
        peak = Figure.of([daemon.peak_memory_mb], "MB")
    if timestamp(events[-1].time) not in (state / "state" / FORECAST_NAME).read_text():
        raise GlucastError("the daemon did not follow oref0's folder to its last reading")
    yield Row("CPU a loop, on oref0's folder", Figure.of([loop_s]))
    yield _daily_writes(setup, "oref0's folder", loop_mb)
    yield Row("Peak memory, on oref0's folder", peak, Goal("times", 1.4), FLOOR, floor_memory(setup))


def _daily_writes(setup: Setup, source: str, reading_mb: float) -> Row:
    name, target = f"Disk writes a day, on {source}", Goal("under", 20)
    if not reading_mb:
        return Row(name, None, target, note=f"Linux counts no writes to {setup.scratch.parent}: set TMPDIR to a disk")
    return Row(name, Figure.of([reading_mb * _READINGS_A_DAY], "MB"), target)
