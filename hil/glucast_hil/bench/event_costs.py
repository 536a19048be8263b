"""Timing each event through the daemon's code, in this process and with no port."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

from glucast.events import Event
from glucast_bridge import Answer, DeviceLink
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_hil.bench.setup import BenchSetup


class EventCost(NamedTuple):
    """What one event cost the daemon.

    Attributes:
        cpu_s: The CPU time from the request's bytes in to the reply's bytes out.
        wall_s: The wall time for the same.
        housekeeping_cpu_s: The CPU time for what follows the reply, such as snapshots and the forecast file.
        has_forecast: Whether the reply had a forecast, and not a refusal or nothing.
    """

    cpu_s: float
    wall_s: float
    housekeeping_cpu_s: float
    has_forecast: bool


def time_events(setup: BenchSetup, events: Sequence[Event], *, durable: bool = False) -> list[EventCost]:
    """Feed a new daemon the events, and return the cost of each. Only a `durable` one syncs its store."""
    device = DeviceLink()
    costs = []
    with Daemon(Config(state=setup.make_folder(), model=setup.model), durable=durable) as daemon:
        for event in events:
            request = device.send(event, now_s=0)
            began_wall_s = time.perf_counter()
            began_cpu_s = time.process_time()
            reply = daemon.link.receive(request)
            replied_cpu_s = time.process_time()
            replied_wall_s = time.perf_counter()
            daemon.tick()
            finished_cpu_s = time.process_time()

            answer = device.receive(reply)[0]
            forecast = answer.forecast if isinstance(answer, Answer) else None
            cost = EventCost(
                cpu_s=replied_cpu_s - began_cpu_s,
                wall_s=replied_wall_s - began_wall_s,
                housekeeping_cpu_s=finished_cpu_s - replied_cpu_s,
                has_forecast=bool(forecast and forecast.values),
            )
            costs.append(cost)
    return costs
