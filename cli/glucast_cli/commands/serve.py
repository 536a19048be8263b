"""`glucast serve`, which serves the page for a phone."""

from __future__ import annotations

import signal
from pathlib import Path
from typing import Any

import click

from glucast_cli.commands.run import config_option, state_option, units_option
from glucast_cli.interrupt import EXIT_INTERRUPTED


@click.command()
@config_option
@state_option
@click.option("--listen", metavar="HOST:PORT", help="Any but loopback needs a secret.  [default: 127.0.0.1:8470]")
@click.option(
    "--secret-file",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Ask for the secret that is this file's one line.",
)
@click.option("--page-hosts", metavar="NAME,...", help="More host names under which the page answers.")
@units_option
def command(config: Path | None, **flags: Any) -> None:
    """Serve a live page for a phone at /, and what `status --json` gives at /forecast.json.

    It reads the daemon's state folder, and its only action is to snooze a low. SIGTERM stops it. It exits 1 if the
    address is not this machine's, as may be so only until the network is up.
    """
    from glucast_edge.config import load_config
    from glucast_edge.server.address import AddressNotUp
    from glucast_edge.server.process import serve

    try:
        stop_signal = serve(load_config(config, flags))
    except AddressNotUp as error:  # systemd does not start a service again after exit code 2
        raise click.ClickException(str(error)) from error
    if stop_signal == signal.SIGINT:
        raise SystemExit(EXIT_INTERRUPTED)
