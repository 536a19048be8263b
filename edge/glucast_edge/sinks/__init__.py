"""Sinks take the daemon's report out of the process. The serial link, which answers each reading, needs none.

To add one, write a `ReportSink`, and give it a setting in `Config` and an entry in `SINKS`.
"""

from __future__ import annotations

from glucast_edge.config import Config
from glucast_edge.health import Health
from glucast_edge.sinks.json_file import JsonFileSink, StateFileSink
from glucast_edge.sinks.protocol import ReportSink


def _open_nightscout(config: Config, health: Health) -> ReportSink:
    from glucast_edge.sinks.nightscout import NightscoutSink  # a daemon that posts nothing does without HTTP

    return NightscoutSink(config, health)


def _open_json_file(config: Config, health: Health) -> ReportSink:
    return JsonFileSink(config, health)


def _open_state_file(config: Config, health: Health) -> ReportSink:
    return StateFileSink(config, health)


# The setting that turns a sink on, and what opens it.
SINKS = {
    "post_to": _open_nightscout,
    "json_file": _open_json_file,
    "state": _open_state_file,
}


def open_sinks(config: Config, health: Health) -> list[ReportSink]:
    """Open the sinks that the settings turn on. They report their problems to `health`.

    Raises:
        GlucastError: If a sink's settings cannot work.
    """
    return [open_sink(config, health) for setting, open_sink in SINKS.items() if getattr(config, setting)]
