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


def _open_alerts(config: Config, health: Health) -> ReportSink:
    from glucast_edge.sinks.alerts import AlertSink  # a daemon with no receiver does without it

    return AlertSink(config, health)


# The settings of which any turns a sink on, and what opens it.
SINKS = {
    ("post_to",): _open_nightscout,
    ("json_file",): _open_json_file,
    ("state",): _open_state_file,
    ("notify_file", "on_alert"): _open_alerts,  # last, so that whoever is alerted finds the report written
}


def open_sinks(config: Config, health: Health) -> list[ReportSink]:
    """Open the sinks that the settings turn on. They report their problems to `health`.

    Raises:
        GlucastError: If a sink's settings cannot work.
    """
    turned_on = [opener for settings, opener in SINKS.items() if any(getattr(config, key) for key in settings)]
    return [open_sink(config, health) for open_sink in turned_on]
