"""The sink that turns the report into alerts."""

from __future__ import annotations

from glucast_edge.alerts.outbox import Outbox
from glucast_edge.alerts.policy import AlertPolicy
from glucast_edge.alerts.receivers import read_program, read_receivers, read_urls
from glucast_edge.config import Config
from glucast_edge.health import Health
from glucast_edge.status.report import Document


class AlertSink:
    """The program and the URLs each have an outbox, so that a dead network never delays a buzzer.

    Raises:
        GlucastError: If a receiver cannot work. An unattended daemon reports that instead, and goes on forecasting.
    """

    def __init__(self, config: Config, health: Health) -> None:
        if not config.unattended:
            read_receivers(config)
        self._policy = AlertPolicy(config)
        self._outboxes = []
        if config.on_alert:
            self._outboxes.append(Outbox("on-alert", read_program, config, health))
        if config.notify_file:
            self._outboxes.append(Outbox("alerts", read_urls, config, health))

    def publish(self, document: Document) -> None:
        """Hand the alerts that a report calls for to the outboxes."""
        alerts = self._policy.true_alerts(document)
        for outbox in self._outboxes:
            outbox.post(alerts)

    def close(self) -> None:
        """Let the outboxes' threads end."""
        for outbox in self._outboxes:
            outbox.close()
