"""`glucast run`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from glucast_cli import options
from glucast_cli.options import PATH

config = click.option("--config", type=PATH, metavar="FILE", help="TOML settings, named as the flags. Flags win.")
state = click.option(
    "--state", type=PATH, metavar="DIR", help="The daemon's folder.  [default: ~/.local/state/glucast]"
)


@click.command()
@config
@click.option("--port", metavar="URL", help="Speak glucast's protocol on a device, a pty or socket://HOST:PORT.")
@click.option("--baud", type=int, help="The speed of --port.  [default: 115200]")
@click.option("--oref0", type=PATH, metavar="DIR", help="Watch oref0's folder, read-only.")
@click.option("--dexcom", metavar="PORT", help="Read a Dexcom receiver that nothing else polls.")
@click.option("--nightscout", metavar="URL", help="Read a Nightscout site.")
@click.option("--token-file", type=PATH, metavar="FILE", help="Holds its token.  [default: $GLUCAST_NIGHTSCOUT_TOKEN]")
@click.option("--tz", metavar="ZONE", help="Your time zone.  [default: the pump's, the profile's or this board's]")
@options.model
@click.option("--horizon", type=int, metavar="MINUTES", help="How far to forecast, up to 240.  [default: 120]")
@options.low_threshold
@state
@click.option("--keep-days", type=int, metavar="N", help="Days of data that the store keeps.  [default: 400]")
@click.option("--json-file", type=PATH, metavar="FILE", help="Keep a copy of the state folder's forecast.json here.")
@click.option("--post-to", metavar="URL", help="Draw the forecast on a Nightscout site where no loop reports.")
@click.option(
    "--post-token-file", type=PATH, metavar="FILE", help="Holds that site's token.  [default: $GLUCAST_POST_TOKEN]"
)
@click.option(
    "--unattended",
    is_flag=True,
    help="Wait for a port or folder that is missing, and use the bundled model if --model is bad.",
)
def command(config: Path | None, unattended: bool, **flags: Any) -> None:
    """Run the daemon: store events from any mix of sources, and forecast from each reading.

    SIGTERM stops it. SIGHUP loads the model again, and keeps the old one if the new one is bad.
    """
    from glucast_edge.config import load_config
    from glucast_edge.loop import run

    run(lambda: load_config(config, {**flags, "unattended": unattended or None}))
