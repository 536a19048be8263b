"""`glucast notify`, which sends a test alert."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from glucast_cli.commands.run import config_option, notify_file_option, on_alert_option
from glucast_cli.commands.status import load_settings


@click.command()
@config_option
@notify_file_option
@on_alert_option
@click.option("--urgent", is_flag=True, help="Send it as loudly as an urgent low, to try a phone that is silenced.")
def command(config: Path | None, urgent: bool, **flags: Any) -> None:
    """Send a test alert to every receiver in the settings, or to those of the flags alone.

    Exits 0 only if all of them took it.
    """
    from glucast.errors import GlucastError
    from glucast_edge.alerts.alert import Alert, AlertKind
    from glucast_edge.alerts.dispatch import Delivery, dispatch
    from glucast_edge.alerts.receivers import read_receivers
    from glucast_edge.config import make_config

    names_receiver = any(value is not None for value in flags.values())
    settings = make_config(None, {}, flags) if names_receiver else load_settings(config, {})
    receivers = read_receivers(settings)
    if not receivers:
        raise GlucastError("no alerts are set up: give --notify-file or --on-alert, or the daemon's --config")
    alert = Alert(AlertKind.TEST, "test", "glucast test", "This is only a test. Alerts from this rig reach you here.")
    is_loud = urgent and settings.break_quiet
    failures = dispatch(alert, [Delivery(receiver) for receiver in receivers], is_loud=is_loud, shows_output=True)
    for receiver, failure in zip(receivers, failures):
        click.echo(f"{receiver.name}: FAILED, {failure}" if failure else f"{receiver.name}: sent")
    if any(failures):
        raise SystemExit(1)
