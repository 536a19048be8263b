"""Sinks take the daemon's report out of the process. The serial link, which answers each reading, needs none."""

from __future__ import annotations

import importlib
from typing import Protocol

from glucast_edge.config import Config
from glucast_edge.health import Health
from glucast_edge.status.report import Document

# The setting that turns a sink on, and its class, which takes the settings and the daemon's health.
SINKS = {
    "post_to": "nightscout_line:NightscoutLine",
    "json_file": "json_file:JsonFile",
    "state": "json_file:StateFile",
}


class Sink(Protocol):
    def publish(self, document: Document) -> None:
        """Called at every change and every few seconds. It neither raises nor waits for a network."""

    def close(self) -> None: ...


def open_sinks(config: Config, health: Health) -> list[Sink]:
    places = (place.partition(":") for setting, place in SINKS.items() if getattr(config, setting))
    return [
        getattr(importlib.import_module(f"{__name__}.{module}"), name)(config, health) for module, _, name in places
    ]
