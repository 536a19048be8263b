"""Checking that the service will be able to send alerts, which must not first fail in a low."""

from __future__ import annotations

import os
from pathlib import Path

from glucast.errors import GlucastError
from glucast_edge.alerts.dispatch import Delivery, dispatch
from glucast_edge.alerts.receivers import read_receivers
from glucast_edge.config import Config
from glucast_edge.install.permissions import check_readable
from glucast_edge.process.accounts import User, mode_allows


def check_alerts(config: Config, user: User) -> None:
    """Raise `GlucastError` unless a service of this user's can use every receiver. Nothing is sent or run."""
    if config.notify_file:
        check_readable(config.notify_file, user, "--notify-file")
    receivers = read_receivers(config)
    for program in (Path(receiver.command[0]) for receiver in receivers if receiver.command):
        check_readable(program, user, "--on-alert")
        if not mode_allows(user, program, os.X_OK):
            raise GlucastError(f"{program}: the service, which runs as {user.name}, may not run it: use chmod a+x")
    deliveries = [Delivery(receiver) for receiver in receivers if receiver.url]
    if not deliveries:
        return
    for delivery, failure in zip(deliveries, dispatch(None, deliveries)):
        if failure:
            raise GlucastError(f"{config.notify_file}: {delivery.receiver.name}: {failure}")
